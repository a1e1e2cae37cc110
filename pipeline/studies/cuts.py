"""What each cut on the AUC would flag, worked out from a study's scores alone."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..records.study import StudyWindow

USUAL_CUTS = (0.55, 0.6, 0.7, 0.8, 0.9, 0.95)  # The paper cuts simulated data at 0.55, and real data at 0.8.


@dataclass(frozen=True)
class CutCount:
    """How many of a study's scored windows have an AUC above one cut."""

    cut: float
    flagged: int
    share: float | None  # of the scored windows; None if there are none
    beat_chance: int  # how many of the flagged ones also beat their chance threshold


def count_cuts(windows: Sequence[StudyWindow], asked_cut: float | None = None) -> list[CutCount]:
    """Return a count for each usual cut and for the one that was asked for, from the lowest cut up."""
    cuts = set(USUAL_CUTS)
    if asked_cut is not None:
        cuts.add(asked_cut)
    scored = [window for window in windows if window.is_scored]
    counts = []
    for cut in sorted(cuts):
        flagged = [window for window in scored if window.is_above(cut)]
        share = len(flagged) / len(scored) if scored else None
        beat_chance = sum(window.beats_chance for window in flagged)
        counts.append(CutCount(cut, len(flagged), share, beat_chance))
    return counts
