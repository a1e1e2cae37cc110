"""A link as a row of a list: its name, where its page is, and its levels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ....pipeline.facts.conditions import LinkCondition
from ....pipeline.facts.figures import Figure
from ....pipeline.measurements.mesh import METRICS, Link
from ....pipeline.records import wording
from ....pipeline.records.series import variant_of
from ..json_form import INLINE, UNWRITTEN, called

_COLUMN_NAMES = {"delay": "Delay", "packet_loss": "Loss", "throughput": "Throughput"}


@dataclass(frozen=True)
class LinkRow:
    name: str = field(metadata=called("link"))
    query: dict[str, str | int]  # These are the fields in the address of its page.


def link_row(link: Link, interval_id: str | None = None) -> LinkRow:
    """Return the link's row. With an interval, its page opens on that interval."""
    query: dict[str, str | int] = {
        "src": link.src,
        "dest": link.dest,
        "ip": link.ip_version,
        "test": variant_of(link.test),
    }
    if interval_id:
        query["interval"] = interval_id
    return LinkRow(link.name, query)


@dataclass(frozen=True)
class FigureCell:
    figure: Figure = field(metadata=INLINE)
    text: str

    @property
    def value(self) -> float:
        return self.figure.value


def latest_cell(figure: Figure) -> FigureCell:
    return FigureCell(figure, figure.as_latest_in_words())


def usual_cell(figure: Figure) -> FigureCell:
    return FigureCell(figure, wording.quantity(figure.value, figure.metric))


class LevelCell(NamedTuple):
    value: float
    text: str


@dataclass(frozen=True, kw_only=True)
class LinkStateRow:
    """A link with its condition and its levels. Each kind of level is by metric."""

    link: LinkRow = field(metadata=INLINE)
    condition: LinkCondition = field(metadata=UNWRITTEN)
    letter: str  # The drawings know a condition by this.
    state: str
    of_week: dict[str, LevelCell] = field(metadata=called("levels"))
    latest: dict[str, FigureCell] = field(default_factory=dict)
    usual: dict[str, FigureCell] = field(default_factory=dict)


class LevelColumn(NamedTuple):
    """A column of levels. Its title says what period they are of."""

    title: str
    cells: Sequence[FigureCell | LevelCell | None]  # There is one for each row.


def level_columns(rows: Sequence[LinkStateRow]) -> list[LevelColumn]:
    """Return the columns that have any cell. The week's level stands in where the usual one is not known."""
    columns = []
    for metric in METRICS:
        name = _COLUMN_NAMES[metric]
        latest = LevelColumn(f"{name}, latest", [row.latest.get(metric) for row in rows])
        usual = LevelColumn(f"{name}, usual", [row.usual.get(metric) for row in rows])
        of_week = LevelColumn(f"{name}, week's median", [row.of_week.get(metric) for row in rows])
        columns += [latest, usual if any(usual.cells) else of_week]
    return [column for column in columns if any(column.cells)]


@dataclass(frozen=True)
class MovedRow:
    """A link whose level has changed."""

    link: LinkRow = field(metadata=INLINE)
    metric: str
    change: str
