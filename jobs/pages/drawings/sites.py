"""The numbers by which the drawings name sites."""

from collections.abc import Sequence

import numpy as np

from ....pipeline.measurements.mesh import Link


class NumberedSites:
    """The sites of some links, in the order of their names. A host without a site stands for itself."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links = links
        ends = [link.ends for link in links]
        self.names = sorted({site for both in ends for site in both})
        self._numbers = {name: number for number, name in enumerate(self.names)}
        self.sources = np.array([self._numbers[source] for source, _ in ends], np.int64)
        self.destinations = np.array([self._numbers[destination] for _, destination in ends], np.int64)

    def numbers_by_name(self) -> dict[str, int]:
        """Return the number of each site, under its own name and under those of its hosts."""
        senders = zip((link.src for link in self._links), self.sources.tolist(), strict=True)
        receivers = zip((link.dest for link in self._links), self.destinations.tolist(), strict=True)
        return dict(senders) | dict(receivers) | self._numbers
