"""What ticks write and remember: intervals, incidents, and the words for them."""
