"""One metric across the mesh: which links changed lately, and which are known to be well."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY, HOUR
from ...models import scan, steps
from ...models.compiled import Array
from ..evidence.readings import scale_of
from ..measurements.mesh import METRICS
from ..measurements.mutes import mute_reason
from ..records.findings import Interval
from .topology import Places

_RECENT, _RECENT_SAMPLES = 12 * HOUR, 12  # how old an interval's onset may be, as in the search for a change
_PRIOR_INTERVALS, _PRIOR_TIME = 10, 100 * DAY  # about what the verdict finds on quiet real links; it rules a small mesh
_LEVELS = np.dtype([("baseline", np.float64), ("level", np.float64), ("size", np.float64), ("news", np.bool_)])


class Changes(NamedTuple):
    """Arrays with an entry for every link."""

    metric: str
    table: Array  # models.scan.CHANGE
    levels: Array
    proved: dict[int, Interval]  # the links whose change is an interval of their own

    def end_of(self, link: int) -> int:
        """The table's own `end` lies ahead for an outage, so that the scan takes it as lasting."""
        return self.proved[link].end if link in self.proved else int(self.table["end"][link])


def usual_rate(unblamed: Sequence[Interval], series: Array, tick: int) -> float:
    """How often, per ms, a link of this mesh gets an interval that no place is to blame for."""
    # A first tick finds the changes of the last hours, unless the measurements themselves are younger.
    watched = max(tick - min((each.detected_at for each in unblamed), default=tick), _RECENT)
    exposure = np.minimum(series["samples"] * series["cadence"].astype(float), watched).sum()
    return (len(unblamed) + _PRIOR_INTERVALS) / (float(exposure) + _PRIOR_TIME)


def gather_changes(
    places: Places,
    metric: str,
    intervals: Iterable[Interval],
    unblamed: Sequence[Interval],
    tick: int,
    settings: Settings,
) -> Changes:
    """A link's change is its latest step, or else its latest interval.

    `intervals` are those under way or new; `unblamed` are all the recent ones that no place is blamed for.
    """
    channel, numbers = METRICS.index(metric), places.topology.numbers
    series, scale = places.series[:, channel], scale_of(metric, settings)
    table, levels = np.zeros(len(series), scan.CHANGE), np.zeros(len(series), _LEVELS)
    table["end"], table["cadence"] = series["last_seen"], np.maximum(series["cadence"], 1)
    table["well_at"], table["rate"] = series["well_at"], 1
    if settings.verdict.require_change and settings.host_view.detectors:
        moves = places.moves[(places.moves["channel"] == channel) & places.moves["worse"]]
        for target, names in ((table, ("before", "start", "rate")), (levels, _LEVELS.names or ())):
            for name in names:
                target[name][moves["link"]] = moves[name]

    proved: dict[int, Interval] = {}
    for interval in sorted(intervals, key=lambda each: (-each.start, each.id)):
        if (link := numbers.get(interval.link_key)) is None or link in proved:
            continue
        before, start, _, _, _, cadence = table[link].tolist()
        if start:
            if scan.agrees(before, start, interval.start, settings.incidents.onset_tolerance // 2):
                proved[link], levels["news"][link] = interval, True
        elif interval.start >= tick - max(_RECENT, _RECENT_SAMPLES * cadence) or interval.detected_at == tick:
            size = steps.on_scale(np.array(interval.observed), interval.baseline, scale)
            table[link] = interval.start - cadence, interval.start, interval.end, 0, table["rate"][link], cadence
            proved[link], levels[link] = interval, (interval.baseline, interval.observed, size, True)
    for link, interval in proved.items():  # an outage need not last, to matter
        if interval.kind in ("outage", "intermittent"):
            table["end"][link] = max(table["end"][link], tick + DAY)
    # A change that has passed the link's own verdict is far rarer than a mere step.
    links, rate = list(proved), usual_rate(unblamed, series, tick)
    table["rate"][links] = np.minimum(table["rate"][links], rate * table["cadence"][links])
    table["well_at"][table["start"] > 0] = 0
    for link in np.flatnonzero(table["start"]).tolist() if settings.mutes else ():
        if mute_reason(settings.mutes, places.topology.links[link], metric, table["start"][link], table["end"][link]):
            table["start"][link] = 0
    return Changes(metric, table, levels, proved)
