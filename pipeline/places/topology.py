"""Which links each host and site has, and which of them are measuring."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...models.compiled import Array
from ..measurements.mesh import METRICS, Link

SIDES = ("src", "dest")


class Topology:
    def __init__(self, links: Sequence[Link]) -> None:
        self.links = links
        hosts: dict[tuple[str, str], list[int]] = defaultdict(list)
        sites: dict[tuple[str, str], list[int]] = defaultdict(list)
        self.site_of: dict[str, str] = {}
        for number, link in enumerate(links):
            for side, host, site in (("src", link.src, link.src_site), ("dest", link.dest, link.dest_site)):
                hosts[host, side].append(number)
                if site:
                    sites[site, side].append(number)
                    self.site_of[host] = site
        self.by_host = {key: np.array(numbers) for key, numbers in hosts.items()}
        self.by_site = {key: np.array(numbers) for key, numbers in sites.items()}
        self.last_seen = np.zeros((len(links), len(METRICS)), np.int64)  # set at every tick
        self.cadence = np.zeros_like(self.last_seen)

    def measuring(self, numbers: Array, metrics: Iterable[str], since: int) -> Array:
        """Those of the links that have measured any of the metrics since about then."""
        cells = np.ix_(numbers, np.array([METRICS.index(metric) for metric in metrics]))
        return np.asarray(numbers[(self.last_seen[cells] >= since - self.cadence[cells]).any(axis=1)])
