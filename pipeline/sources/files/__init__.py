"""Reads measurement files of every supported kind, in the forms in which people really have them."""

from .reader import Reading, read_files, read_frame

__all__ = ["Reading", "read_files", "read_frame"]
