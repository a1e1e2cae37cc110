"""Words what `facts` says in looking back: the review of a period, and the comparison around a change."""
