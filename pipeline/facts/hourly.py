"""Reads the hourly levels and routes that were known at a time, and no more of them than a page can wait for."""

import random
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TypeVar

from ...conf.times import HOUR
from ..causes.hours import Hours, hours_of
from ..causes.tuning import WEEKS
from ..measurements.mesh import Link, Mesh, SitePair
from ..measurements.paths import hops_of
from ..store.hours import FILE_NAME, HoursUnavailable, stored_hours
from .periods import A_WEEK

_NONE_KEPT = "No hourly levels are kept here yet. The service fills them in after its first tick."
Item = TypeVar("Item")


class HourReader:
    """Reads from the files' mesh if there is one, and else from `hours.db`. Nothing after the tick is read."""

    def __init__(self, mesh: Mesh | None, state_dir: Path, tick: int) -> None:
        self._mesh = mesh
        self._state_dir = state_dir
        self._tick = tick
        # This sentence says why no hours can be read. It is None as long as they can.
        self.obstacle = None if mesh or (state_dir / FILE_NAME).exists() else _NONE_KEPT

    def read(self, links: Sequence[Link], weeks: int = WEEKS, until: int | None = None) -> Hours:
        """Return the whole weeks up to the tick, or up to an earlier time. With an `obstacle`, all are untested."""
        end = min(until or self._tick, self._tick) // HOUR * HOUR
        start = end - weeks * A_WEEK
        if self._mesh:
            return hours_of(self._mesh, links, start, end)
        try:
            return stored_hours(self._state_dir, links, start, end)
        except HoursUnavailable:
            self.obstacle = f"The hourly levels in {FILE_NAME} could not be read."
            return Hours.empty(links, start, end)


def sample_of(items: Sequence[Item], most: int) -> list[Item]:
    """Return the items, or else a fixed random sample in their order. Every nth link of a mesh might share one site."""
    if len(items) <= most:
        return list(items)
    positions = random.Random(0).sample(range(len(items)), most)
    return [items[position] for position in sorted(positions)]


def links_between(pairs: Collection[SitePair], mesh_links: Sequence[Link]) -> list[Link]:
    """Return every link between these sites. Traceroutes often run between other hosts than the other tests do."""
    return [link for link in mesh_links if link.site_pair in pairs]


def as_number_of(hop: str, hours: Hours) -> int | None:
    """Return the AS number that the traceroutes give for a hop, if they give one."""
    marked = f"{hop}[AS"
    for path in hours.paths:
        if marked in path:
            for named in hops_of(path):
                if named.name == hop and named.asn:
                    return named.asn
    return None
