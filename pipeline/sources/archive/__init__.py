"""Reads perfSONAR archives, keeps a local copy of their recent history, and fills them for trials."""
