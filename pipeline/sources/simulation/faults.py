"""Plans the faults of a simulated mesh: at a site or on a shared hop, and often two at a time."""

from enum import StrEnum
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ....conf.times import HOUR, MINUTE
from ....models.compiled import Array
from .backbone import Backbone, SitePair


class PlantedKind(StrEnum):
    """What a planted fault does. A site can have any of these."""

    CONGESTION = "congestion"
    LOSS = "loss"
    ROUTE_CHANGE = "route_change"
    CLOCK_OFFSET = "clock_offset"
    OUTAGE = "outage"
    NO_DATA = "no_data"


HOST_KINDS = (PlantedKind.CLOCK_OFFSET, PlantedKind.NO_DATA)  # of a site's latency host, and not of its network
_HOP_KINDS = (PlantedKind.CONGESTION, PlantedKind.ROUTE_CHANGE, PlantedKind.LOSS)

_QUIET_AT_START = 30 * HOUR
_QUIET_AT_END = 6 * HOUR
_FAULT_SPACING = 10 * HOUR
_SHORTEST_MINUTES = 180
_SHORTEST_SILENCE_MINUTES = 270  # a silence takes longer to be noticed
_LONGEST_MINUTES = 420
_FEWEST_TELLING_PAIRS = 4  # that a fault on a hop hits, and the site's fault of the same time does not


class _Direction(StrEnum):
    """Which of a site's traffic a fault hits."""

    OUTBOUND = "outbound"
    INBOUND = "inbound"
    BOTH = "both"


class PlantedFault(NamedTuple):
    """A fault that the simulation puts into the measurements."""

    kind: PlantedKind
    site: int | None  # None for a fault on a shared hop
    hops: frozenset[str]  # the shared hop, or the site's own; a route change avoids them
    pairs: frozenset[SitePair]  # the sources and destinations that it hits
    start: int
    end: int
    size: float  # 0 to 1

    def during(self, times: Array) -> Array:
        """Mark the times at which the fault lasts."""
        return np.asarray((times >= self.start) & (times < self.end))


def _draw_end(kind: PlantedKind, start: int, random: np.random.Generator) -> int:
    shortest = _SHORTEST_SILENCE_MINUTES if kind is PlantedKind.NO_DATA else _SHORTEST_MINUTES
    return start + int(random.integers(shortest, _LONGEST_MINUTES)) * MINUTE


def _draw_direction(kind: PlantedKind, random: np.random.Generator) -> _Direction:
    if kind in HOST_KINDS:
        return _Direction.BOTH
    return list(_Direction)[int(random.integers(len(_Direction)))]


def _at_a_site(
    backbone: Backbone, site: int, kind: PlantedKind, start: int, random: np.random.Generator
) -> PlantedFault:
    """Return a fault on a site's traffic to or from all others, of a random direction, length and size."""
    direction = _draw_direction(kind, random)
    others = [other for other in range(len(backbone.names)) if other != site]
    hops = []
    pairs: list[SitePair] = []
    if direction is not _Direction.INBOUND:
        hops.append(backbone.uplink(site, outbound=True))
        pairs += [(site, other) for other in others]
    if direction is not _Direction.OUTBOUND:
        hops.append(backbone.uplink(site, outbound=False))
        pairs += [(other, site) for other in others]
    end = _draw_end(kind, start, random)
    return PlantedFault(kind, site, frozenset(hops), frozenset(pairs), start, end, size=float(random.random()))


def _on_a_hop(backbone: Backbone, hop: str, kind: PlantedKind, start: int, random: np.random.Generator) -> PlantedFault:
    """Return a fault on all traffic through a shared hop, of a random length and size."""
    pairs = frozenset(backbone.pairs_through[hop])
    end = _draw_end(kind, start, random)
    return PlantedFault(kind, None, frozenset([hop]), pairs, start, end, size=float(random.random()))


def _hops_visible_beside(site_fault: PlantedFault, backbone: Backbone) -> list[str]:
    """Return the shared hops whose fault could be told from this fault of a site."""
    return [
        hop
        for hop in backbone.shared_hops()
        if len(backbone.pairs_through[hop] - site_fault.pairs) >= _FEWEST_TELLING_PAIRS
    ]


def plan_faults(backbone: Backbone, start: int, end: int, random: np.random.Generator) -> list[PlantedFault]:
    """Return a fault at some site every ten hours. Every other time a shared hop has one too, within the same hour.

    No place has two in a row, since that would look like one fault that comes back.
    """
    shuffled_kinds = random.permutation([kind.value for kind in PlantedKind]).tolist()
    site_kinds = cycle(map(PlantedKind, shuffled_kinds))
    hop_kinds = cycle(_HOP_KINDS)
    last_site: int | None = None
    last_hop: str | None = None
    faults = []
    for number, slot in enumerate(range(start + _QUIET_AT_START, end - _QUIET_AT_END, _FAULT_SPACING)):
        sites = [site for site in range(len(backbone.names)) if site != last_site]
        last_site = int(random.choice(sites))
        site_start = slot + int(random.integers(120)) * MINUTE
        site_fault = _at_a_site(backbone, last_site, next(site_kinds), site_start, random)
        faults.append(site_fault)

        hops = [hop for hop in _hops_visible_beside(site_fault, backbone) if hop != last_hop]
        if number % 2 == 1 and hops:
            last_hop = str(random.choice(hops))
            hop_start = site_start + int(random.integers(60)) * MINUTE
            faults.append(_on_a_hop(backbone, last_hop, next(hop_kinds), hop_start, random))
    return faults
