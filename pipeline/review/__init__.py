"""Words what `facts` says in looking back: the review of a period, and what a fault or a repair has changed."""
