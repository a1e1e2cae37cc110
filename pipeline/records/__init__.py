"""What ticks write and remember: intervals, faults, incidents, standing problems, and the words for them."""
