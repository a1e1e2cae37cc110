"""Fitting a backfill's records among the stored ones, and handing what is still open over to the service."""

from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from typing import NamedTuple

from ...conf import Settings
from ...pipeline.evidence.intervals import closed
from ...pipeline.incidents.status import cut_off
from ...pipeline.records.copying import replace
from ...pipeline.records.identity import without_doubles
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.record import Record
from ...pipeline.records.state import State
from ...pipeline.records.vocabulary import ClosedReason
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.store import Store


class Contribution(NamedTuple):
    """What one block of a backfill adds to the store."""

    records: list[Interval | Incident]
    handover: State | None = None  # The service is to follow these further. Only the last block can have it.


def contribution_of(
    changed: Mapping[str, Interval | Incident], state: State, store: Store, settings: Settings, is_last_block: bool
) -> Contribution:
    """Return the records to store of those that a block has `changed` or left open. `state` is as the block left it.

    A fault that is already stored keeps its record. An open record that no tick is sure to follow is cut off.
    """
    tick = state.watermark or 0
    live = store.checkpoints.get(Checkpoint.LIVE)
    found: dict[str, Interval | Incident] = {**state.intervals, **state.incidents, **changed}
    start = min((record.start for record in found.values()), default=tick)
    stored = (store.intervals.overlapping(start, tick), store.incidents.overlapping(start, tick))
    intervals, incidents = without_doubles(_by_kind(found.values()), stored, _ids_followed_by_service(live, tick))
    ours: list[Interval | Incident] = [*intervals, *incidents]
    records = [record for record in ours if record.id in changed or record.is_open]

    is_long_before_service = live is not None and (live.watermark or 0) - tick >= settings.history()
    if not is_last_block or is_long_before_service:
        return Contribution([_cut_off_if_open(record, tick) for record in records])
    records = [_touched_if_open(record, tick) for record in records]
    if not live:
        return Contribution(records)
    earlier = store.checkpoints.get(Checkpoint.HANDOVER)
    return Contribution(records, _handover(tick, ours, chain(*stored), earlier))


def _handover(tick: int, ours: Iterable[Interval | Incident], stored: Iterable[Record], earlier: State | None) -> State:
    """Return the state for the service to take over, joined with an `earlier` one that it has not taken yet.

    Where a later tick has had the last word on a record, it is not this backfill's to hand over. Where both
    handovers have a record, this backfill's version counts.
    """
    settled_ids = {record.id for record in stored if record.updated_at > tick}
    intervals, incidents = _by_kind([record for record in ours if record.id not in settled_ids])
    handover = State.of(tick, intervals, incidents)
    if earlier:
        handover.adopt(earlier)
        handover.watermark = max(tick, earlier.watermark or 0)
    return handover


def _by_kind(records: Collection[Interval | Incident]) -> tuple[list[Interval], list[Incident]]:
    intervals = [record for record in records if isinstance(record, Interval)]
    incidents = [record for record in records if isinstance(record, Incident)]
    return intervals, incidents


def _ids_followed_by_service(live: State | None, tick: int) -> set[str]:
    """Return the ids in the service's state, if it has got at least as far as the tick."""
    if not live or (live.watermark or 0) < tick:
        return set()
    return {*live.intervals, *live.incidents}


def _cut_off_if_open(record: Interval | Incident, tick: int) -> Interval | Incident:
    """Close an open record, with the reason that the replay has ended."""
    if not record.is_open:
        return record
    if isinstance(record, Interval):
        return closed(record, tick, ClosedReason.END_OF_REPLAY)
    return replace(cut_off(record), updated_at=tick)


def _touched_if_open(record: Interval | Incident, tick: int) -> Interval | Incident:
    """Date an open record to the tick, so that it replaces a version that an earlier block has cut off."""
    return replace(record, updated_at=tick) if record.is_open else record
