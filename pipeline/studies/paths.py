"""Turns a link's traceroutes into a feature: whether its path has changed.

Hops are judged one by one. A silent hop or a load balancer changes the whole path with almost every traceroute, but
not how often each hop is seen.
"""

from collections import defaultdict

import numpy as np

from ...conf.times import DAY
from ...models.compiled import Array, offsets_of
from ..measurements.paths import SILENT, Paths, hops_of

LOOKBACK = DAY
_RARE_SHARE = 0.2  # A hop is rare if it was on less than this share of the traceroutes of the day before.
_FEWEST_EARLIER = 6  # With fewer traceroutes in that day, no hop can be called rare.


def path_changes(times: Array, codes: Array, paths: Paths) -> tuple[Array, Array]:
    """Return the times of the traceroutes that can be judged, with 1 for each that crosses a rare hop, and else 0."""
    positions = np.arange(len(times))
    day_before = np.searchsorted(times, times - LOOKBACK)
    earlier_count = positions - day_before

    has_changed = np.zeros(len(times), bool)
    for crossing_codes in _codes_by_hop(codes, paths).values():
        crosses = np.isin(codes, crossing_codes)
        crossings_before = offsets_of(crosses)
        earlier_crossings = crossings_before[positions] - crossings_before[day_before]
        has_changed |= crosses & (earlier_crossings < _RARE_SHARE * earlier_count)

    can_be_judged = earlier_count >= _FEWEST_EARLIER
    return times[can_be_judged], has_changed[can_be_judged].astype(np.float32)


def _codes_by_hop(codes: Array, paths: Paths) -> dict[str, list[int]]:
    """Return for each hop that replied the codes of the paths that cross it."""
    codes_by_hop = defaultdict(list)
    for code in np.unique(codes).astype(int).tolist():
        for hop in hops_of(paths[code]):
            if hop.name != SILENT:
                codes_by_hop[hop.name].append(code)
    return codes_by_hop
