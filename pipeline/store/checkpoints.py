"""The saved states from which a sequence of ticks carries on."""

import sqlite3
from typing import NewType

import orjson

from ..records.state import State
from ..records.vocabulary import Word


class Checkpoint(Word):
    """The checkpoints that have a fixed name."""

    LIVE = "live"  # The state after the service's last tick.
    HANDOVER = "handover"  # What backfills have left for the service to take over.


BackfillCheckpoint = NewType("BackfillCheckpoint", str)  # A backfill names its own after its ticks and settings.
CheckpointName = Checkpoint | BackfillCheckpoint


class Checkpoints:
    """The table of checkpoints. Its column `lane` holds their names."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def get(self, name: CheckpointName) -> State | None:
        row = self._db.execute("SELECT state FROM checkpoints WHERE lane = ?", (name,)).fetchone()
        return State.from_json(orjson.loads(row[0])) if row else None

    def put(self, name: CheckpointName, state: State) -> None:
        self._db.execute("REPLACE INTO checkpoints VALUES (?, ?)", (name, orjson.dumps(state.to_json())))

    def drop(self, name: CheckpointName) -> None:
        self._db.execute("DELETE FROM checkpoints WHERE lane = ?", (name,))

    def drop_all(self) -> None:
        self._db.execute("DELETE FROM checkpoints")
