"""A site's or host's links before and after a time, as when a repair is to be proved."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ...conf import InputError, Settings
from ...conf.times import DAY, iso
from ..measurements.mesh import METRICS, Link
from ..records import wording
from ..records.encoding import Json, rounded
from ..standing.levels import midnight, next_midnight
from ..store.levels import StoredLevels
from .hours import Period
from .meter import Meter, how_much_worse, middle
from .sites import SIDES

FIELDS = ("metric", "side", "unit", "before", "after", "link_count", "better", "worse")


def days_around(change: Period, length: int) -> tuple[Period, Period]:
    """Whole days. One that the change reaches into belongs to neither side."""
    if not DAY <= length <= 366 * DAY:
        raise InputError("a comparison needs from 1d to 366d on each side")
    last, first = midnight(change[0]), next_midnight(change[1])
    return (last - midnight(length), last), (first, first + midnight(length))


def _moved(
    links: Sequence[Link], before: np.ndarray, after: np.ndarray, metric: str, settings: Settings
) -> Iterator[list[Json]]:
    """Those that got better, and those that got worse; the largest change first."""
    for low, high in ((after, before), (before, after)):
        sizes = [how_much_worse(x, y, metric, settings) for x, y in zip(high.tolist(), low.tolist(), strict=True)]
        order = sorted((n for n, size in enumerate(sizes) if size >= 1), key=lambda n: -sizes[n])
        yield [
            {**links[n].as_listed.to_json(), "before": rounded(before[n]), "after": rounded(after[n])} for n in order
        ]


def compare(
    levels: StoredLevels, links: Sequence[Link], place: str, periods: tuple[Period, Period], settings: Settings
) -> list[Json]:
    """A row for each metric and side, over the links that were tested in both periods."""
    meter, rows, seen = Meter(levels), [], set()
    for metric, (end, side) in product(reversed(METRICS), enumerate(SIDES)):
        own = [link for link in links if place in (link[end], link[3 + end])]
        before, after = (meter.daily(own, metric, *period) for period in periods)
        seen |= {name for name, x in (("before", before), ("after", after)) if np.isfinite(x).any()}
        if len(both := np.flatnonzero(np.isfinite(before + after))):
            moved = _moved([own[n] for n in both.tolist()], before[both], after[both], metric, settings)
            values = metric, side, wording.UNITS[metric], middle(before[both]), middle(after[both]), len(both), *moved
            rows.append(dict(zip(FIELDS, values, strict=True)))
    if not rows:
        lacking = [
            f"from {iso(x[0])[:10]} to {iso(x[1])[:10]}"
            for n, x in zip(("before", "after"), periods, strict=True)
            if n not in seen
        ]
        what = f"no measurements {' or '.join(lacking)}" if lacking else "no link that was tested both before and after"
        raise InputError(f"{place} has {what}{levels.extent()}")
    return rows


def in_words(row: Json) -> tuple[str, str, str]:
    """Its title, its figures, and what became of its links."""
    before, after = (wording.quantity(row[name], row["metric"]) for name in ("before", "after"))
    counts = (
        f"{len(row['better'])} better and {len(row['worse'])} worse, of {wording.counted(row['link_count'], 'link')}"
    )
    return f"{wording.METRIC_NAMES[row['metric']].capitalize()} {row['side']} it", f"{before} → {after}", counts
