"""A series' measurements, thinned for a plot."""

from dataclasses import dataclass, field

import numpy as np

from ....conf.times import SECOND
from ....models.compiled import Array
from ....pipeline.measurements.mesh import Link
from ..json_form import called


@dataclass(frozen=True, kw_only=True)
class Samples:
    link: str
    steps: list[int]  # Each time is given in seconds since the one before, which is shorter to write.
    values: list[float]
    total: int = field(metadata=called("of"))  # There were so many before they were thinned.


def thinned(link: Link, times: Array, values: Array, most: int) -> Samples:
    """Return at most so many real samples, evenly picked."""
    kept = np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).astype(int))
    return Samples(
        link=link.name,
        steps=np.diff(times[kept] // SECOND, prepend=0).tolist(),
        values=[float(f"{value:.5g}") for value in values[kept].tolist()],
        total=len(times),
    )
