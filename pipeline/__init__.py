"""Sources, windows, the tick, intervals, incidents and sinks. `detect` is the public part."""

from .notebook import detect

__all__ = ["detect"]
