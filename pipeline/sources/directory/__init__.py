"""Reads the registry of sites, the calendars of downtimes and the pSConfig templates, from files or URLs."""
