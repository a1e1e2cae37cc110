"""One metric as it is measured, from each site to each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....models.compiled import Array
from ....pipeline.measurements.mesh import Link
from ....pipeline.records import wording
from ....pipeline.records.vocabulary import Metric
from ....pipeline.standing.floors import breaks
from .sites import NumberedSites

IMPOSSIBLE = -1  # This is the shade of a delay below zero, which only a wrong clock can give.


@dataclass(frozen=True, kw_only=True)
class _Scale:
    """How one metric's values are shaded and written."""

    edges: tuple[float, ...]  # These lie between the shades, from good to bad.
    unit: str
    to_unit: float  # A value times this is in that unit.
    more_is_worse: bool = True

    def badness(self, values: Array) -> Array:
        """Return numbers that grow as the values get worse."""
        return values if self.more_is_worse else -values

    def shades(self, values: Array) -> Array:
        shades = np.searchsorted(self.badness(np.array(self.edges)), self.badness(values))
        return np.where(values < 0, IMPOSSIBLE, shades)

    def shade_names(self) -> list[str]:
        better = "under" if self.more_is_worse else "over"
        worse = "over" if self.more_is_worse else "under"
        edges = [f"{edge * self.to_unit:g}" for edge in self.edges]
        return [f"{better} {edges[0]}", *(f"{worse} {edge}" for edge in edges)]

    def number(self, value: float) -> str:
        """Write a value in the few digits that a cell has room for. Only a true zero is written as 0."""
        in_unit = value * self.to_unit
        if 0 < in_unit < 0.005:
            return "<.01"
        if abs(in_unit) >= 10:
            return f"{in_unit:.0f}"
        decimals = 1 if abs(in_unit) >= 1 else 2
        return f"{round(in_unit, decimals):g}"


_SCALES: dict[Metric, _Scale] = {
    "delay": _Scale(edges=(10, 30, 80, 150), unit="ms", to_unit=1),
    "packet_loss": _Scale(edges=(1e-5, 1e-4, 1e-3, 1e-2), unit="%", to_unit=100),
    "throughput": _Scale(edges=(5e9, 2e9, 8e8, 2e8), unit="Gbit/s", to_unit=1e-9, more_is_worse=False),
}


@dataclass(frozen=True, kw_only=True)
class ValueCell:
    """The worst link from one site to another."""

    source: int
    destination: int
    text: str
    shade: int
    is_outside_floor: bool
    number: str  # This is the value in the grid's unit.
    floor: str | None

    def to_json(self) -> list[int | str | None]:
        """Return a list, since a large mesh has ten thousand cells."""
        is_outside_floor = int(self.is_outside_floor)
        return [self.source, self.destination, self.text, self.shade, is_outside_floor, self.number, self.floor]


@dataclass(frozen=True, kw_only=True)
class ValueGrid:
    """The cells of one metric and IP version. They number the sites as the mesh's other pictures do."""

    metric: Metric
    name: str  # This is the metric's name for people.
    ip: int
    until: int  # The values are those of the week up to this time.
    unit: str
    shades: list[str]
    floors: list[str]  # These are the floors that hold for any of the cells, from the least to the greatest.
    cells: list[ValueCell]

    @property
    def has_impossible_values(self) -> bool:
        return any(cell.shade == IMPOSSIBLE for cell in self.cells)


def _worst_link_of_each_pair(sites: NumberedSites, badness: Array, is_impossible: Array, is_broken: Array) -> Array:
    """Return the links' numbers. A broken floor comes before an impossible value, and that before a bad one."""
    best_first = np.lexsort((badness, is_impossible, is_broken))
    worst_first = best_first[np.isfinite(badness[best_first])][::-1]
    pairs = sites.sources * len(sites.names) + sites.destinations
    _, first_of_pair = np.unique(pairs[worst_first], return_index=True)
    return np.asarray(worst_first[first_of_pair])


def value_grid(
    links: Sequence[Link], values: Array, limits: Array, *, metric: Metric, ip: int, until: int
) -> ValueGrid:
    """Return the grid of the links' values. A link that has no value, or no floor, has NaN there."""
    scale = _SCALES[metric]
    sites = NumberedSites(links)
    shades = scale.shades(values)
    is_broken = breaks(values, limits, metric)
    shown = _worst_link_of_each_pair(sites, scale.badness(values), shades == IMPOSSIBLE, is_broken)
    shown_limits = np.unique(limits[shown][np.isfinite(limits[shown])]).tolist()
    floor_texts = {limit: wording.quantity(limit, metric) for limit in shown_limits}
    cells = [
        ValueCell(
            source=int(sites.sources[link]),
            destination=int(sites.destinations[link]),
            text=wording.quantity(value, metric),
            shade=int(shades[link]),
            is_outside_floor=bool(is_broken[link]),
            number=scale.number(value),
            floor=floor_texts.get(limits[link]),
        )
        for link, value in zip(shown.tolist(), values[shown].tolist(), strict=True)
    ]
    return ValueGrid(
        metric=metric,
        name=wording.METRIC_NAMES[metric],
        ip=ip,
        until=until,
        unit=scale.unit,
        shades=scale.shade_names(),
        floors=list(floor_texts.values()),
        cells=cells,
    )
