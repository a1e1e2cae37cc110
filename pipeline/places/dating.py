"""When a place's trouble began and ended, by the DTA on one series: its links' samples in time order, in rounds."""

from collections.abc import Mapping

import numpy as np

from ...conf.times import DAY
from ...models.changes.steps import on_scale
from ...models.compiled import Array
from ...models.series.dta import DTA
from ..evidence.readings import pooled_scale
from ..measurements.mesh import METRICS
from ..tuning import POOLED_LINKS, ROUND, SPARSE, UNDILUTED
from .claim import Dates, Situation
from .pooled import at_most, read_metric

_REFERENT_ROUNDS = 3


def _edge(lead: Array) -> int:
    """The first of the samples that, up to the last, are most plainly on the bad side."""
    return len(lead) - 1 - int(np.argmax(np.cumsum(lead[::-1])))


def dates_in(times: Array, badness: Array, size: int, since: int, until: int, dta: DTA) -> Dates | None:
    """`badness` runs from 0 to 1, and the trouble is thought to lie between `since` and `until`. None if none shows.

    The DTA judges rounds of `size` samples. Within its first and last bad round, the samples give the moment.
    """
    skipped = len(times) % size
    times, badness = times[skipped:], badness[skipped:]
    rounds, ends = badness.reshape(-1, size).mean(axis=1), times[size - 1 :: size].copy()
    referent, during = int(ends.searchsorted(since)), badness[(times >= since) & (times <= until)]
    if (
        referent < _REFERENT_ROUNDS
        or not len(during)
        or (change := during.mean() - (usual := rounds[:referent].mean())) <= 0
    ):
        return None
    # Well hours inside the period would water the change down, until strays kept the trouble going for ever.
    change = max(change, UNDILUTED * (1 - usual))
    # The rounds do the filter's job, and an incident's own rules say when it is the new normal.
    dta = dta.model_copy(update={"taps": 1, "baseline_days": (ends[-1] - ends[0]) / DAY + 1, "variance_unit": 0})
    scores = dta.trace(ends, np.maximum(rounds, np.quantile(rounds[:referent], 0.1)), referent, change)
    if not len(bad := np.flatnonzero((scores > dta.cut) & (rounds > usual + change / 2))):
        return None
    lead = badness - usual - change / 2
    first = _edge(lead[: (bad[0] + 1) * size])
    tail = lead[max(first, (bad[-1] - 1) * size) : (bad[-1] + 2) * size]
    last = max(first, (bad[-1] - 1) * size) + len(tail) - 1 - _edge(tail[::-1])
    return Dates(int(times[first]), int(times[last]), bool(bad[-1] == len(rounds) - 1))


def dates_of(
    levels: Mapping[int, tuple[float, float]], metric: str, since: int, until: int, now: Situation
) -> Dates | None:
    """`levels` has each unwell link's baseline and bad level. None where the DTA is off, or sees no trouble."""
    settings, tick = now.settings, now.tick
    if "dta" not in settings.detectors or not levels or not isinstance(dta := settings.detector("dta"), DTA):
        return None
    numbers, oldest = at_most(np.array(sorted(levels)), POOLED_LINKS).tolist(), tick - settings.history(metric)
    oldest = max(oldest, since - settings.windows.referent * (7 if metric == "throughput" else 1))
    mesh = read_metric(now.source, [now.places.topology.links[n] for n in numbers], metric, oldest, tick)
    scale, parts = pooled_scale(metric, DAY, settings), []
    for at, number in enumerate(numbers):
        (times, values), (baseline, level) = mesh.series(at, METRICS.index(metric), oldest, tick), levels[number]
        # A stray spike counts for no more than any bad sample.
        excess, size = on_scale(values, baseline, scale), max(on_scale(np.array(level), baseline, scale), 1)
        parts.append((times, np.clip(excess / size, 0, 1)))
    times, badness = (np.concatenate(column) for column in zip(*parts, strict=True))
    order, is_dense = np.argsort(times, kind="stable"), len(times) * SPARSE >= len(numbers) * (tick - oldest)
    size = max(len(numbers) * is_dense, ROUND)
    return dates_in(times[order], badness[order].astype(float), size, since, until, dta)
