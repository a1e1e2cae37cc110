"""Reading and filling perfSONAR archives."""
