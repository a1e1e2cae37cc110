"""Looks back on a period: each site's hours and levels, and what a fault or a repair has changed."""
