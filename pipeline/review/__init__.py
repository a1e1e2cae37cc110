"""Looking back: the hours and levels of a period, and what a fault or a repair has changed."""
