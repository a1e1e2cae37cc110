"""When a place's trouble began and ended.

The samples of all its links make one series, in time order. Each sample has a badness, from 0 at its link's baseline
to 1 at its link's bad level. The means of rounds of those samples are judged by the DTA, a sequential test that says
for each whether it is typical.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ...models.changes.steps import on_scale, size_of
from ...models.compiled import Array
from ...models.numeric import range_quantile
from ...models.places import pooling
from ...models.series.dta import DTA
from ..evidence.flagged_levels import LinkLevels
from ..evidence.readings import pooled_scale
from ..measurements.mesh import CHANNELS, METRICS, Link, Source
from ..records.vocabulary import Metric
from ..tuning import POOLED_LINKS, ROUND, SPARSE, UNDILUTED
from .pooled import at_most, read_metric
from .topology import joined_ranges

_LEAST_REFERENT_ROUNDS = 3
_REFERENTS_OF_THROUGHPUT = 7  # Throughput is tested so seldom that it needs a longer referent.
_FLOOR_QUANTILE = 0.1  # No round counts as better than this quantile of the referent's rounds.


class Dates(NamedTuple):
    """The times of a place's first and latest bad samples, and whether its last round was bad."""

    start: int
    end: int
    goes_on: bool


def _start_of_bad_tail(leaning: Array) -> int:
    """Return the position from which the sum of `leaning` up to its end is largest. Bad samples lean above 0."""
    return len(leaning) - 1 - int(np.argmax(np.cumsum(leaning[::-1])))


def _end_of_bad_head(leaning: Array) -> int:
    """Return the position up to which the sum of `leaning` from its start is largest. Bad samples lean above 0."""
    return int(np.argmax(np.cumsum(leaning)))


def _bad_rounds(rounds: Array, ends: Array, referent: int, usual: float, change: float, dta: DTA) -> Array:
    """Return the positions of the rounds that the DTA flags, and that are nearer to the bad level than to the usual."""
    # The rounds do the job of its median filter. A fault's own rules say when trouble is the new normal.
    whole_series_in_days = (ends[-1] - ends[0]) / DAY + 1
    dta = dta.model_copy(update={"taps": 1, "baseline_days": whole_series_in_days, "variance_unit": 0})
    floored = np.maximum(rounds, range_quantile(rounds, 0, referent, _FLOOR_QUANTILE))
    scores = dta.trace(ends, floored, referent, change)
    return np.flatnonzero((scores > dta.cut) & (rounds > usual + change / 2))


def dates_in(times: Array, badness: Array, size: int, since: int, until: int, dta: DTA) -> Dates | None:
    """Date trouble that is thought to lie between `since` and `until`, or return None if the samples show none.

    The DTA judges rounds of `size` samples. Around its first and last bad rounds, single samples give the moments.
    """
    beyond_whole_rounds = len(times) % size
    times = times[beyond_whole_rounds:]
    badness = badness[beyond_whole_rounds:]
    rounds = badness.reshape(-1, size).mean(axis=1)
    round_ends = times[size - 1 :: size].copy()
    referent = int(round_ends.searchsorted(since))
    during = badness[(times >= since) & (times <= until)]
    if referent < _LEAST_REFERENT_ROUNDS or not len(during):
        return None
    usual = rounds[:referent].mean()
    change = during.mean() - usual
    if change <= 0:
        return None
    # Well hours inside the period would water the change down, until strays kept the trouble going for ever.
    change = max(change, UNDILUTED * (1 - usual))
    bad = _bad_rounds(rounds, round_ends, referent, usual, change, dta)
    if not len(bad):
        return None

    leaning = badness - usual - change / 2
    first = _start_of_bad_tail(leaning[: (bad[0] + 1) * size])
    # The end lies between the round before the last bad one and the round after it.
    search_from = max(first, (bad[-1] - 1) * size)
    last = search_from + _end_of_bad_head(leaning[search_from : (bad[-1] + 2) * size])
    return Dates(int(times[first]), int(times[last]), goes_on=bool(bad[-1] == len(rounds) - 1))


class Dater:
    """Reads the samples of places' links, and dates their trouble as of one tick."""

    def __init__(self, source: Source, links: Sequence[Link], settings: Settings, tick: int) -> None:
        self._source = source
        self._links = links
        self._settings = settings
        self._tick = tick

    @property
    def is_enabled(self) -> bool:
        """Whether the DTA is among the detectors in the settings."""
        return "dta" in self._settings.detectors

    def _oldest(self, metric: Metric, since: int) -> int:
        """Return the time to read from: a referent before the trouble, as far as a tick's history reaches."""
        referents = _REFERENTS_OF_THROUGHPUT if metric == "throughput" else 1
        return max(self._tick - self._settings.history(metric), since - self._settings.windows.referent * referents)

    def _badness(self, levels: Mapping[int, LinkLevels], metric: Metric, oldest: int) -> tuple[Array, Array]:
        """Return the time and the badness of every sample of these links, in time order."""
        mesh = read_metric(self._source, [self._links[link] for link in levels], metric, oldest, self._tick)
        scale = pooled_scale(metric, DAY, self._settings)
        series = np.arange(len(levels)) * len(CHANNELS) + METRICS.index(metric)
        lows, highs = pooling.within(mesh.times, mesh.offsets, series, oldest, self._tick)
        counts = highs - lows
        rows = joined_ranges(lows, counts)
        times = mesh.times[rows]

        baselines = np.array([baseline for baseline, _ in levels.values()])
        sizes_of_trouble = np.maximum([size_of(level, baseline, scale) for baseline, level in levels.values()], 1.0)
        worsenings = on_scale(mesh.values[rows], baselines.repeat(counts), scale)
        # It is clipped, so that a stray spike counts for no more than any bad sample.
        badness = np.clip(worsenings / sizes_of_trouble.repeat(counts), 0, 1)
        order = np.argsort(times, kind="stable")
        return times[order], badness[order]

    def dates(self, levels: Mapping[int, LinkLevels], metric: Metric, since: int, until: int) -> Dates | None:
        """Date the trouble of the links in `levels`. It is None where the DTA is off, or sees no trouble."""
        if not self.is_enabled or not levels:
            return None
        dta = self._settings.detector("dta")
        if not isinstance(dta, DTA):
            return None
        links = at_most(np.array(sorted(levels)), POOLED_LINKS).tolist()
        oldest = self._oldest(metric, since)
        times, badness = self._badness({link: levels[link] for link in links}, metric, oldest)
        # Where tests are dense, a round has about one sample of each link.
        is_dense = len(times) * SPARSE >= len(links) * (self._tick - oldest)
        size = max(len(links), ROUND) if is_dense else ROUND
        return dates_in(times, badness, size, since, until, dta)
