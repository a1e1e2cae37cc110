"""Measurements in fixed units, with their paths; and which links are wanted."""
