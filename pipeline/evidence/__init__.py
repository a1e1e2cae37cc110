"""What each link shows on its own. Links are judged in chunks, which know nothing of each other."""
