"""What has changed in a window that the papers' rules have flagged: its level, or only the spread of its delay."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...models.changes.runs import MIN_SAMPLES
from ...models.compiled import Array
from ..records.vocabulary import IntervalKind
from .side_series import DEVIATIONS

# A deviation that is taken from a few samples is rough, so it must have grown or shrunk by this factor.
_PLAIN_FACTOR = 4
_MEDIAN_STEP = 0.954  # Neighbouring samples of Gaussian noise differ by so many deviations, in the median.


class LinkLevels(NamedTuple):
    """A link's level before its trouble, and during it."""

    baseline: float
    level: float


class FlaggedChange(NamedTuple):
    """A shift of a series' level, or a spread of a delay."""

    of_samples: LinkLevels
    of_slow_packets: LinkLevels | None = None  # Only a spread has these: the delay plus two deviations.

    @property
    def kind(self) -> IntervalKind:
        return IntervalKind.SPREAD if self.of_slow_packets else IntervalKind.SHIFT

    @property
    def levels(self) -> LinkLevels:
        """The levels that an interval of its kind records."""
        return self.of_slow_packets or self.of_samples


class Sides(NamedTuple):
    """One series in the referent of a window, and in its subject. A missing value is NaN."""

    referent: Array
    subject: Array

    def finite(self) -> "Sides":
        return Sides(self.referent[np.isfinite(self.referent)], self.subject[np.isfinite(self.subject)])

    @property
    def shorter(self) -> int:
        """How many values the side has that has fewer."""
        return min(len(self.referent), len(self.subject))

    def medians(self) -> LinkLevels:
        return LinkLevels(float(np.median(self.referent)), float(np.median(self.subject)))


def shift_of(samples: Sides) -> FlaggedChange:
    """Return the medians of both sides, or their means where those are equal, as with loss that is mostly zero."""
    samples = samples.finite()
    levels = samples.medians()
    if levels.baseline == levels.level:
        levels = LinkLevels(float(np.mean(samples.referent)), float(np.mean(samples.subject)))
    return FlaggedChange(levels)


def _deviations(delays: Sides, jitter: Sides | None) -> Iterator[LinkLevels]:
    """Yield the deviation on both sides: as the link reports it, and then as its neighbouring delays show it."""
    if jitter and jitter.finite().shorter:
        yield jitter.finite().medians()
    if delays.shorter >= MIN_SAMPLES:
        steps = Sides(np.abs(np.diff(delays.referent)), np.abs(np.diff(delays.subject))).medians()
        yield LinkLevels(steps.baseline / _MEDIAN_STEP, steps.level / _MEDIAN_STEP)


def change_of_delay(delays: Sides, jitter: Sides | None = None) -> FlaggedChange:
    """Return a spread if the deviation has plainly changed, and by more than the median has. Else return a shift."""
    delays = delays.finite()
    medians = delays.medians()
    for deviations in _deviations(delays, jitter):
        is_plain = max(deviations) > _PLAIN_FACTOR * min(deviations)
        outweighs_shift = abs(deviations.level - deviations.baseline) > abs(medians.level - medians.baseline)
        if is_plain and outweighs_shift:
            slow_before = medians.baseline + DEVIATIONS * deviations.baseline
            slow_during = medians.level + DEVIATIONS * deviations.level
            return FlaggedChange(medians, of_slow_packets=LinkLevels(slow_before, slow_during))
    return shift_of(delays)
