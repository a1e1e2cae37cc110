"""Recognises a host that has been renamed or replaced: it stops as another host of its site starts."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ..measurements.mesh import Link


class _TestedDays(NamedTuple):
    """The first and the last day on which a host was tested."""

    first_day: int
    last_day: int
    host: str


def _tested_days_by_site(links: Sequence[Link], tests: Array) -> dict[str, list[_TestedDays]]:
    """Return when each site's hosts were tested. `tests` counts the links' tests, as days x links."""
    positions_by_host = defaultdict(list)
    for position, link in enumerate(links):
        for host, site in zip((link.src, link.dest), link.ends, strict=True):
            positions_by_host[site, host].append(position)
    hosts_by_site = defaultdict(list)
    for (site, host), positions in positions_by_host.items():
        tested_days = np.flatnonzero(tests[:, positions].any(axis=1)).tolist()
        if tested_days:
            hosts_by_site[site].append(_TestedDays(tested_days[0], tested_days[-1], host))
    return hosts_by_site


def successors_of(links: Sequence[Link], tests: Array, longest_overlap: int) -> dict[str, str]:
    """Return the host that took the place of each host that stopped.

    That is the next host of its site to start, if the two ran side by side for no more days than `longest_overlap`.
    """
    successors: dict[str, str] = {}
    for hosts in _tested_days_by_site(links, tests).values():
        for old in sorted(hosts):
            for new in sorted(hosts):
                follows_it = old.first_day < new.first_day and old.last_day < new.last_day
                overlap = old.last_day - new.first_day + 1
                if follows_it and overlap <= longest_overlap and new.host not in successors.values():
                    successors[old.host] = new.host
                    break
    return successors
