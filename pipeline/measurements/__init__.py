"""Holds measurements in fixed units with their paths, and says which links are wanted."""
