"""Fitting a backfill's records among the stored ones, and handing what is still open over to the service."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from ...conf import Settings
from ...pipeline.evidence.intervals import closed
from ...pipeline.incidents.status import cut_off
from ...pipeline.records.copying import replace
from ...pipeline.records.identity import without_doubles
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.record import Record
from ...pipeline.records.state import AnyRecord, State
from ...pipeline.records.vocabulary import ClosedReason
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.store import Store


class Contribution(NamedTuple):
    """What one block of a backfill adds to the store."""

    records: list[Interval | Incident]
    kept_ids: set[str]  # The store has these already, and they stay as they are.
    differing_ids: set[str]  # Of those, the backfill gave these other times or another severity.
    added_ids: set[str]  # Ticks that had run before have found these, which the store did not have.
    handover: State | None = None  # The service is to follow these further. Only the last block can have it.


def contribution_of(
    changed: Mapping[str, Interval | Incident],
    state: State,
    store: Store,
    settings: Settings,
    *,
    repeated_ticks: Collection[int],
    is_last_block: bool,
) -> Contribution:
    """Return the records to store of those that a block has `changed` or left open. `state` is as the block left it.

    A fault that is already stored keeps its record, and `repeated_ticks`, which have run before, do not rewrite it.
    An open record that no tick is sure to follow is cut off.
    """
    tick = state.watermark or 0
    live = store.checkpoints.get(Checkpoint.LIVE)
    found: dict[str, Interval | Incident] = {**state.intervals, **state.incidents, **changed}
    start = min((record.start for record in found.values()), default=tick)
    stored_intervals = store.intervals.overlapping(start, tick)
    stored_incidents = store.incidents.overlapping(start, tick)
    stored: list[Record] = [*stored_intervals, *stored_incidents]
    rivals = (_without_own_stubs(stored_intervals, found), _without_own_stubs(stored_incidents, found))
    intervals, incidents = without_doubles(_by_kind(found.values()), rivals, _ids_followed_by_service(live, tick))
    ours: list[Interval | Incident] = [*intervals, *incidents]

    is_followed = is_last_block and not _is_long_before_service(tick, live, settings)
    settle = _touched_if_open if is_followed else _cut_off_if_open
    records = [settle(record, tick) for record in ours if record.id in changed or record.is_open]
    kept = _kept_as_stored(records, stored, repeated_ticks)

    handover = None
    if is_followed and live:
        earlier = store.checkpoints.get(Checkpoint.HANDOVER)
        handover = _handover(tick, _without_ended(ours, kept), stored, earlier)
    new_records = [record for record in records if record.id not in kept]
    added_ids = _added_ids(new_records, stored, repeated_ticks)
    return Contribution(new_records, set(kept), _differing_ids(records, kept), added_ids, handover)


def _without_own_stubs(stored: list[AnyRecord], found: Collection[str]) -> list[AnyRecord]:
    """Leave out what an earlier block cut off of the found faults. Such a fault may since have met a stored one."""
    return [record for record in stored if not (record.id in found and _is_cut_off(record))]


def _is_long_before_service(tick: int, live: State | None, settings: Settings) -> bool:
    return live is not None and (live.watermark or 0) - tick >= settings.history()


def _without_ended(ours: Iterable[Interval | Incident], kept: Mapping[str, Record]) -> list[Interval | Incident]:
    """Leave out those whose kept record is closed, which the service must not open again."""
    return [record for record in ours if record.id not in kept or kept[record.id].is_open]


def _added_ids(ours: Iterable[Record], stored: Iterable[Record], repeated_ticks: Collection[int]) -> set[str]:
    return {record.id for record in ours if record.detected_at in repeated_ticks} - {record.id for record in stored}


def _differing_ids(ours: Iterable[Record], kept: Mapping[str, Record]) -> set[str]:
    return {record.id for record in ours if record.id in kept and _differs(record, kept[record.id])}


def _kept_as_stored(
    records: Iterable[Record], stored: Iterable[Record], repeated_ticks: Collection[int]
) -> dict[str, Record]:
    """Return the stored records that a repeated tick would rewrite, by id. An unfinished one may be taken further."""
    by_a_repeated_tick = {record.id: record for record in records if record.updated_at in repeated_ticks}
    kept = {}
    for record in stored:
        ours = by_a_repeated_tick.get(record.id)
        if ours and not _takes_further(ours, record):
            kept[record.id] = record
    return kept


def _takes_further(ours: Record, stored: Record) -> bool:
    return _is_cut_off(stored) or (stored.is_open and ours.updated_at > stored.updated_at)


def _is_cut_off(record: Record) -> bool:
    return record.closed_reason == ClosedReason.END_OF_REPLAY


def _differs(ours: Record, stored: Record) -> bool:
    """Say whether the backfill saw a fault through to its end, and gave it other times or another severity."""
    if ours.is_open or stored.is_open or _is_cut_off(ours):
        return False
    has_same_times = (ours.start, ours.detected_at, ours.end) == (stored.start, stored.detected_at, stored.end)
    return not has_same_times or ours.severity != stored.severity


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
