"""The registry of sites and the calendars of downtimes, from files or URLs."""
