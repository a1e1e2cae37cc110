"""Groups links by the site that they come from, and by the site that they go to."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...models.compiled import Array
from ..measurements.mesh import Link
from ..records.vocabulary import Side
from .circumstances import SiteSide


def positions_by_side(links: Sequence[Link]) -> dict[SiteSide, Array]:
    """Return the positions of the links on each side of each site, in the order of the sites' names."""
    positions = defaultdict(list)
    for position, link in enumerate(links):
        source, destination = link.ends
        positions[SiteSide(source, Side.FROM)].append(position)
        positions[SiteSide(destination, Side.TO)].append(position)
    return {place: np.array(positions[place]) for place in sorted(positions)}
