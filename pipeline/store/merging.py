"""How two versions of one record become one. Nothing here reads or writes anything.

The newer version wins, and takes along the MLflow run and model of the other if it lacks them. Marks are not merged
here: the store keeps all that either version shows, and works out those fields from them.
So merging a version with itself changes nothing, and it does not matter which of two versions is given first.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, TypeVar

import orjson

from ..records.copying import replace
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.missed import MissedFault
from ..records.mutes import MuteRecord
from ..records.problems import Problem
from .tick_record import TickRecord

SyncedRecord = Interval | Incident | TickRecord | MuteRecord | MissedFault | Problem
Synced = TypeVar("Synced", Interval, Incident, TickRecord, MuteRecord, MissedFault, Problem)

# MLflow sets these fields, which are merged apart from the rest of a record.
_MLFLOW_FIELDS = ("run_id", "model")


class Origin(IntEnum):
    """Where a version comes from. Of two that are equally new, the one with the higher origin wins."""

    SENT = 0  # The store has sent it, so if the index has another, that was written afterwards.
    INDEX = 1
    LOCAL = 2  # It was written here, and the index may not have seen it.


@dataclass(frozen=True)
class Version(Generic[Synced]):
    """A record, and where this copy of it comes from."""

    record: Synced
    origin: Origin


def merge(ours: Version[Synced], theirs: Version[Synced]) -> Version[Synced]:
    """Return the newer of two versions of a record, with what either knows of MLflow."""
    if _rank(ours) != _rank(theirs):
        older, newer = sorted((ours, theirs), key=_rank)
    else:
        older, newer = sorted((ours, theirs), key=_content)
    return Version(_with_mlflow_fields_of(newer.record, older.record), newer.origin)


def _rank(version: Version[Synced]) -> tuple[int, Origin]:
    """Return a key by which the newer of two versions sorts last."""
    record = version.record
    if isinstance(record, MuteRecord):  # A mute only ever changes by being lifted.
        return int(record.lifted is not None), version.origin
    if isinstance(record, MissedFault):
        return 0, version.origin
    return record.updated_at, version.origin


def _content(version: Version[Synced]) -> tuple[bytes, bytes]:
    """Return a key that breaks a tie in the same way everywhere. MLflow's fields count last, as merging moves them."""
    document = version.record.to_json()
    unlinked = {name: value for name, value in document.items() if name not in _MLFLOW_FIELDS}
    return orjson.dumps(unlinked), orjson.dumps(document)


def _with_mlflow_fields_of(record: Synced, other: Synced) -> Synced:
    """Return the record with the run and the model of another version, where it lacks them."""
    if isinstance(record, Interval):
        return _with_run_and_model(record, other)
    if isinstance(record, TickRecord):
        return replace(record, run_id=record.run_id or other.run_id)
    return record


def _with_run_and_model(interval: Interval, other: Interval) -> Interval:
    """Fill in a missing MLflow run from the other version, and a missing model if it has the same scores."""
    model = interval.model
    if not model and (other.subject_end, other.accuracy) == (interval.subject_end, interval.accuracy):
        model = other.model
    return replace(interval, run_id=interval.run_id or other.run_id, model=model)
