"""What is kept of a tick so that pages can show it later. `pipeline.memo` makes it from the tick's result."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...models.compiled import Array
from ..measurements.mesh import Link
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.interval import Interval

# These fields move at nearly every tick. They go with each version of a record, but make no version by themselves.
DRIFT: dict[type, set[str]] = {
    Incident: {"end", "updated_at"},
    Interval: {"end", "updated_at", "observed", "severity", "summary", "tcp_limit"},
}
# This one does make a version. So an interval's kept level is never far from the one that it had at any tick.
NOTABLE_DRIFT = {"severity"}


class TickMemo(NamedTuple):
    """The state of every series at one tick, the sites that it blamed, and what it changed in each record."""

    tick: int
    links: Sequence[Link]
    states: Array  # It has a `SeriesState` for each link and metric, as uint8, perhaps with `MUTED`.
    versions: list[tuple[str, Json]]  # Each is a record's id, with the fields that have changed.
    blamed: Mapping[str, int] = {}  # For each site on the open list, it has the `SeriesState` of its worst incident.
