"""The faults of a simulated mesh: at a site or on a shared hop, and often two at a time."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from ....conf.times import HOUR, MINUTE
from ....models.compiled import Array
from .backbone import Backbone

SITE_FAULTS = ("congestion", "loss", "route_change", "clock_offset", "outage", "no_data")
HOP_FAULTS = ("congestion", "route_change", "loss")
_FIRST_FAULT = 30 * HOUR
_FAULT_SPACING = 10 * HOUR


class Fault(NamedTuple):
    kind: str
    site: int | None
    hops: frozenset[str]  # the shared hop, or the site's own; a route change avoids them
    pairs: frozenset[tuple[int, int]]  # the sources and destinations that it hits
    start: int
    end: int
    size: float  # 0 to 1

    def during(self, times: Array) -> Array:
        return np.asarray((times >= self.start) & (times < self.end))


def _timed(kind: str, begin: int, random: np.random.Generator) -> tuple[int, int, float]:
    return begin, begin + int(random.integers(270 if kind == "no_data" else 180, 420)) * MINUTE, float(random.random())


def _at_a_site(backbone: Backbone, site: int, kind: str, begin: int, random: np.random.Generator) -> Fault:
    ways = ([True], [False], [True, False])[2 if kind in ("clock_offset", "no_data") else random.integers(3)]
    others = [other for other in range(len(backbone.names)) if other != site]
    pairs = frozenset((site, other) if outbound else (other, site) for outbound in ways for other in others)
    return Fault(kind, site, frozenset(backbone.uplink(site, way) for way in ways), pairs, *_timed(kind, begin, random))


def plan_faults(backbone: Backbone, start: int, end: int, random: np.random.Generator) -> list[Fault]:
    """A site has one every ten hours. Every other time a shared hop has one too, within the same hour."""
    faults: list[Fault] = []
    site_kinds, hop_kinds, site, hop = cycle(random.permutation(SITE_FAULTS).tolist()), cycle(HOP_FAULTS), -1, ""
    for number, slot in enumerate(range(start + _FIRST_FAULT, end - 6 * HOUR, _FAULT_SPACING)):
        # The same place twice in a row would be one fault that comes back.
        site = int(random.choice([each for each in range(len(backbone.names)) if each != site]))
        begin = slot + int(random.integers(120)) * MINUTE
        faults.append(first := _at_a_site(backbone, site, next(site_kinds), begin, random))
        visible = [x for x in backbone.shared_hops() if x != hop and len(backbone.pairs_through[x] - first.pairs) >= 4]
        if number % 2 and visible:
            hop, kind = str(random.choice(visible)), next(hop_kinds)
            period = _timed(kind, begin + int(random.integers(60)) * MINUTE, random)
            faults.append(Fault(kind, None, frozenset([hop]), frozenset(backbone.pairs_through[hop]), *period))
    return faults
