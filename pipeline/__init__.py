"""Sources, the tick, intervals, incidents and sinks. The functions for a notebook are the public part."""

from .notebook import audit, detect, evaluate, read, results, scores, study

__all__ = ["audit", "detect", "evaluate", "read", "results", "scores", "study"]
