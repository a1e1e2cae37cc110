"""One way in for measurement files, as people really have them."""

from .reader import Reading, read_files, read_frame

__all__ = ["Reading", "read_files", "read_frame"]
