"""The middle of some levels, chosen so that something near it was really measured."""

from collections.abc import Sequence
from statistics import median

_GAP = 2  # Two changes are far apart if one is over so many times the other.


def worse_side_of_gap(levels: Sequence[float], baseline: float) -> float | None:
    """Return the worse of the two middle levels if their changes from the baseline are far apart, and else None.

    The median of eight hours at 12 ms and eight hours at 120 ms is 66 ms, which no test ever showed.
    """
    if len(levels) % 2:
        return None
    ordered = sorted(levels)
    lower = float(ordered[len(ordered) // 2 - 1])
    upper = float(ordered[len(ordered) // 2])
    milder, worse = sorted((lower, upper), key=lambda level: abs(level - baseline))
    if abs(worse - baseline) > _GAP * abs(milder - baseline):
        return worse
    return None


def measured_middle(changes: Sequence[float]) -> float:
    """Return the median of some links' changes, unless it falls into a gap. Then the worse side of the gap counts."""
    worse = worse_side_of_gap(changes, baseline=0.0)
    return float(median(changes)) if worse is None else worse
