"""The levels that several pages show."""

from collections.abc import Mapping, Sequence

import numpy as np

from ....conf.times import DAY
from ....models.compiled import Array
from ....pipeline.measurements.mesh import METRICS, Link
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.standing.floors import breaks, limits_of
from ....pipeline.standing.levels import Levels
from ....pipeline.standing.survey import present_level
from ....pipeline.standing.tuning import WEEK
from ...desk.desk import Desk
from ...desk.names import NotFound
from ..pictures import value_grid


class Measured:
    """Each link's levels in the week up to the shown tick."""

    def __init__(self, desk: Desk) -> None:
        self._desk, stored = desk, desk.store.levels.until() if desk.store else None
        self.until = min(stored or 0, desk.time.tick if desk.time.tick < (desk.time.last_tick or 0) else stored or 0)
        week = (
            desk.store.levels.read(self.until - 1 - (WEEK - 1) * DAY, self.until) if desk.store and self.until else None
        )
        self._levels = week or Levels.empty([], 0, 0)
        self._now: dict[str, Array] = {
            metric: np.append(present_level(self._levels, metric), np.nan) for metric in METRICS
        }

    def of(self, links: Sequence[Link], metric: str) -> Array:
        numbers = [self._levels.numbers.get(link.key, -1) for link in links]
        return np.asarray(self._now[metric][numbers])

    def medians(self, groups: Mapping[str, Sequence[Link]]) -> Json:
        """A table of metrics by groups of links."""
        table = {
            m: [self.of([x for x in links if not x.key[3] or len(links) == 1], m) for links in groups.values()]
            for m in METRICS
        }
        rows = [
            [
                wording.METRIC_NAMES[m],
                *(wording.quantity(np.nanmedian(x), m) if np.isfinite(x).any() else "-" for x in own),
            ]
            for m, own in table.items()
            if any(np.isfinite(x).any() for x in own)
        ]
        return {"until": self.until, "columns": [*groups], "rows": rows}

    def grid(self, links: Sequence[Link], metric: str, version: int) -> Json:
        if metric not in METRICS:
            raise NotFound(f"values must be one of {', '.join(METRICS)}", metric, METRICS)
        values = np.where(
            [x.ip_version == version and x.key[3] != "udp" for x in links], self.of(links, metric), np.nan
        )
        limits = limits_of(links, self._desk.settings.floors, metric, self._desk.links.directory)
        return value_grid(links, values, breaks(values, limits, metric), metric) | {"until": self.until, "ip": version}
