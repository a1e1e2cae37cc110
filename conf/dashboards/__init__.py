"""Dashboards: one definition, and the saved objects made from it."""
