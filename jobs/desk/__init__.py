"""What operators ask of stored results, and do to them, by a command or on a page."""
