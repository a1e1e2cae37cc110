"""The store as a whole: it owns the connection, and does what spans several tables."""

import logging
from contextlib import AbstractContextManager
from pathlib import Path

from ...conf import ServiceError
from ..clients.sqlite import damage_in, damaged, locked, open_database, transaction
from ..records.interval import Interval
from ..records.missed import MissedFault
from ..records.mutes import MuteRecord
from ..records.state import State
from .announcements import Announced, Announcements
from .backups import drop_checksum
from .batch import TickBatch
from .checkpoints import Checkpoint, Checkpoints
from .facts import Fact, Facts
from .history import History
from .incidents import IncidentTable
from .intervals import IntervalTable
from .kinds import TICK_KINDS, RecordKind
from .levels import StoredLevels
from .mark_table import MarkTable
from .operator_table import OperatorTable
from .outbox import Outbox
from .past import Past
from .problems import ProblemTable
from .schema import FORMAT, MIGRATIONS, SCHEMA
from .snapshot_folder import Reason, take_snapshot
from .standing_unsent import StandingUnsent
from .studies import StudyTable
from .ticks import TickTable

log = logging.getLogger(__name__)
_FILE_NAME = "results.db"
_JOBS_WITH_LOCKS = ("run", "backfill", "detect")
_LOCK_PATIENCE_SECONDS = 0.25
_TABLES_OF_TICKS = (*TICK_KINDS, "history", "links", "conditions", "blamed")


def store_path(state_dir: Path) -> Path:
    return state_dir / _FILE_NAME


def has_store(state_dir: Path) -> bool:
    """Say whether the folder has a store. Opening one where there is none would create it."""
    return store_path(state_dir).exists()


class Store:
    """An open `results.db`. Each of its parts reads and writes its own tables, through the one connection."""

    def __init__(self, state_dir: Path, read_only: bool = False) -> None:
        self.path = store_path(state_dir)
        migrations = None if read_only else MIGRATIONS
        self._db = open_database(self.path, SCHEMA, FORMAT, read_only, migrations, self._keep_earlier_format)
        if not read_only:
            drop_checksum(self._db)  # Someone may have copied a backup here by hand.

        self.past = Past(self._db)
        self.marks = MarkTable(self._db)
        self.history = History(self._db, self.marks)
        self.intervals = IntervalTable(self._db)
        self.incidents = IncidentTable(self._db, self.marks)
        self.ticks = TickTable(self._db)
        self.tables: dict[RecordKind, IntervalTable | IncidentTable | TickTable] = {
            RecordKind.INTERVALS: self.intervals,
            RecordKind.INCIDENTS: self.incidents,
            RecordKind.TICKS: self.ticks,
        }

        self.mutes = OperatorTable(self._db, RecordKind.MUTES, MuteRecord.from_json)
        self.missed = OperatorTable(self._db, RecordKind.MISSED, MissedFault.from_json)
        self.levels = StoredLevels(self._db)
        self.problems = ProblemTable(self._db, self.marks)
        self.standing_unsent = StandingUnsent(self._db)
        self.studies = StudyTable(self._db, read_only)

        self.checkpoints = Checkpoints(self._db)
        self.outbox = Outbox(self._db)
        self.announcements = Announcements(self._db)
        self.facts = Facts(self._db)

    def _keep_earlier_format(self, version: int) -> None:
        """Take a snapshot before a migration, since an earlier release cannot open what that leaves."""
        self._require_no_running_job()
        snapshot = take_snapshot(self.path, Reason.UPGRADE)
        log.warning(
            "Upgrading %s from format %d to %d. The snapshot %s has it as it was.", self.path, version, FORMAT, snapshot
        )

    def _require_no_running_job(self) -> None:
        """Raise if a job holds its lock. It is of an earlier release, since this one would have migrated the store."""
        for job in _JOBS_WITH_LOCKS:
            with self.path.with_name(f"{job}.lock").open("a") as lock:
                if not locked(lock, _LOCK_PATIENCE_SECONDS):
                    raise ServiceError(
                        f"an earlier release's `meshsift {job}` is running on {self.path.parent};"
                        " stop it before this release upgrades the results"
                    )

    def close(self) -> None:
        self._db.close()

    def check(self) -> None:
        """Raise an `InputError` if the file is damaged."""
        if damage := damage_in(self._db):
            raise damaged(self.path, damage)

    def transaction(self) -> AbstractContextManager[None]:
        """Store all that the block writes, or none of it. Transactions cannot be nested."""
        return transaction(self._db)

    def commit(self, batch: TickBatch) -> None:
        """Store what ticks have left: their records, state and pending deliveries, together or not at all."""
        with self.transaction():
            for record in batch.records:
                if isinstance(record, Interval):
                    self.intervals.put(record)
                else:
                    self.incidents.put(record)
            for tick in batch.ticks:
                self.ticks.put(tick)
            self.past.add(batch.memos)
            self.history.add_versions(batch.memos)
            self.facts.set_all(batch.facts)
            self.outbox.add(batch.deliveries)
            if batch.announced is not None:
                self.note_announced(batch.announced)
            for name, state in batch.checkpoints.items():
                self.checkpoints.put(name, state)
            # A backfill may have left a newer handover meanwhile, and that one stays.
            if batch.taken_handover and batch.taken_handover == self.checkpoints.get(Checkpoint.HANDOVER):
                self.checkpoints.drop(Checkpoint.HANDOVER)

    def note_announced(self, changes: Announced) -> None:
        """Note what the channels will have heard, in the caller's transaction.

        This also drops the fact that release 0.1 told them things without noting it, since `changes` makes up for that.
        """
        self.facts.drop(Fact.UNTRACKED)
        self.announcements.update(changes)

    def state_at(self, tick: int, start: int) -> State:
        """Rebuild the state just after a tick, from the records that reach past `start`."""
        intervals = self.intervals.overlapping(start, tick)
        incidents = self.incidents.overlapping(start, tick)
        return State.rebuilt(tick, intervals, incidents, self.history.as_it_was)

    def rewind(self, state: State) -> None:
        """Forget every tick after the state's last, and make the state the one that the service carries on from."""
        tick = state.watermark or 0
        with self.transaction():
            self.intervals.rewind(tick, state.intervals.values())
            self.incidents.rewind(tick, state.incidents.values())
            self.ticks.rewind(tick, ())
            self.past.forget_after(tick)
            self.history.forget_after(tick)
            self.problems.forget_past_after(tick)
            self.studies.forget_after(tick)
            self.checkpoints.drop_all()
            self.checkpoints.put(Checkpoint.LIVE, state)

    def forget_before(self, time: int, keep_unsent: bool) -> None:
        """Delete the ticks before that time, and the records that were closed by then."""
        with self.transaction():
            for table in self.tables.values():
                table.forget_before(time, keep_unsent)
            self.studies.forget_before(time, keep_unsent)
            self.past.forget_before(time)
            self.history.forget_before(time)
            self.problems.forget_past_before(time)

    def count_unsent(self) -> int:
        """Count the records of ticks and of operators that the results index is owed."""
        of_ticks = sum(table.unsent.count() for table in self.tables.values())
        of_operators = sum(len(table.documents(only_unsent=True)) for table in (self.mutes, self.missed))
        return of_ticks + of_operators + self.marks.count(only_unsent=True)

    def backlog(self, with_index: bool) -> dict[str, int]:
        """Count what is waiting, by destination. `results` stands for the results index."""
        if with_index:
            unsent = self.count_unsent() + self.standing_unsent.count() + self.studies.unsent.count()
            return self.outbox.counts() | {"results": unsent}
        return self.outbox.counts()

    def replace_ticks_by(self, other: "Store") -> None:
        """Put the other store's ticks and their records in place of this one's, all at once. All marks stay."""
        self._db.execute("ATTACH ? AS other", (str(other.path),))
        try:
            with self.transaction():
                for table in _TABLES_OF_TICKS:
                    self._db.execute(f"DELETE FROM main.{table}")
                    self._db.execute(f"INSERT INTO main.{table} SELECT * FROM other.{table}")
                for subject in {mark.subject for mark in self.marks.all()}:
                    self.incidents.show_marks(subject)
        finally:
            self._db.execute("DETACH other")

    def copy_over(self, other: "Store") -> None:
        """Replace the other store's content by this one's. Its readers see all of the old, or all of the new."""
        self._db.backup(other._db)
