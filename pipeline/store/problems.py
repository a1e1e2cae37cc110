"""The tables of standing problems: each as it is now, its earlier versions, and the audits that made them."""

import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import orjson

from ...conf.times import iso
from ..records.copying import replace
from ..records.mark_fields import marked_problem
from ..records.mark_record import MarkKind, MarkRecord
from ..records.problems import PATTERN_KINDS, Problem, worst_first
from ..records.vocabulary import Status
from .facts import Fact, Facts
from .mark_table import MarkTable
from .schema import PROBLEM_END

_AUDIT = "meshsift"  # The marks that an audit sets are by this name.


class Audit(NamedTuple):
    """One run of the audit."""

    time: int
    notes: list[str]  # Each says what it could not tell.


class ProblemTable:
    """Whoever writes a problem, its fields `accepted` and `marked_at` are worked out from the stored marks.

    Every list that it returns has the worst problem first. Writes are part of the caller's transaction.
    """

    def __init__(self, db: sqlite3.Connection, marks: MarkTable) -> None:
        self._db = db
        self._marks = marks

    def get(self, id: str) -> Problem | None:
        problems = self._select("id = ?", id)
        return problems[0] if problems else None

    def by_id(self) -> dict[str, Problem]:
        """Return every problem, open or ended."""
        return {problem.id: problem for problem in self._select("TRUE")}

    def open(self) -> list[Problem]:
        return self._select("is_open")

    def patterns_at(self, time: int) -> list[Problem]:
        """Return the problems that follow the clock or a route and were open at that time, the accepted ones too."""
        kinds = ", ".join("?" for _ in PATTERN_KINDS)
        where = f"(is_open OR {PROBLEM_END} > ?) AND json_extract(record, '$.kind') IN ({kinds})"
        versions = (self.as_it_was(problem, time) for problem in self._select(where, iso(time), *PATTERN_KINDS))
        return [version for version in versions if version and version.is_open]

    def as_it_was(self, problem: Problem, time: int) -> Problem | None:
        """Return a stored problem as the audits and marks up to that time left it, or None if it was found later."""
        version = problem if problem.updated_at <= time else self._earlier_version(problem, time)
        return marked_problem(version, self._marks.of(problem.id, time)) if version else None

    def _earlier_version(self, problem: Problem, time: int) -> Problem | None:
        """Return the last version up to that time.

        After an upgrade or a lost state, the versions begin later than the problem. The oldest then stands in.
        """
        last_by_then = "SELECT record FROM problem_versions WHERE id = ? AND time <= ? ORDER BY time DESC LIMIT 1"
        if version := self._select_version(last_by_then, problem.id, time):
            return version
        first = "SELECT record FROM problem_versions WHERE id = ? ORDER BY time LIMIT 1"
        oldest = self._select_version(first, problem.id) or problem
        if oldest.detected_at > time:
            return None
        return replace(oldest, status=Status.OPEN, closed_reason=None)

    def _select_version(self, query: str, *values: object) -> Problem | None:
        row = self._db.execute(query, values).fetchone()
        if not row:
            return None
        try:
            return Problem.from_json(orjson.loads(zlib.decompress(row[0])))
        except zlib.error:
            raise sqlite3.DatabaseError("a version of a standing problem is malformed") from None

    def note_audit(self, time: int, notes: Sequence[str]) -> None:
        self._db.execute("REPLACE INTO audits VALUES (?, ?)", (time, "\n".join(notes)))

    def last_audit(self, until: int) -> Audit | None:
        """Return the last audit up to that time. Earlier releases noted none."""
        query = "SELECT time, notes FROM audits WHERE time <= ? ORDER BY time DESC LIMIT 1"
        row = self._db.execute(query, (until,)).fetchone()
        if not row:
            return None
        time, notes = row
        return Audit(time, notes.splitlines())

    def ended_since(self, time: int) -> list[Problem]:
        return self._select(f"NOT is_open AND {PROBLEM_END} > ?", iso(time))

    def stamp(self) -> int:
        """Return a number that changes with each audit and each acceptance."""
        (last_row,) = self._db.execute("SELECT max(rowid) FROM problems").fetchone()
        return int(last_row or 0)

    def put(self, problems: Iterable[Problem]) -> None:
        """Store what an audit has made of the problems. What a later audit has found is kept."""
        for problem in problems:
            self._note_if_outgrown(problem)
            stored = self.get(problem.id)
            if stored and stored.updated_at > problem.updated_at:
                problem = stored
            self.overwrite(problem)

    def _note_if_outgrown(self, problem: Problem) -> None:
        """Add a mark if the audit has ended the problem's acceptance, which it shows by a new `marked_at`."""
        if problem.accepted or not problem.marked_at:
            return
        if any(mark.marked_at == problem.marked_at for mark in self._marks.of(problem.id)):
            return
        mark = MarkRecord(
            kind=MarkKind.UNACCEPTED,
            subject=problem.id,
            by=_AUDIT,
            at=max(problem.updated_at, problem.marked_at),
            note="it has got worse",
            marked_at=problem.marked_at,
        )
        self._marks.add([mark])

    def show_marks(self, id: str) -> None:
        """Bring a stored problem's fields up to date with its marks."""
        if stored := self.get(id):
            self.overwrite(stored)

    def overwrite(self, problem: Problem) -> None:
        """Store the problem in place of whatever version there is. That of an earlier audit is kept as a version."""
        stored = self.get(problem.id)
        if stored and stored.updated_at < problem.updated_at:
            self._keep_version(stored)
        problem = marked_problem(problem, self._marks.of(problem.id))
        row = (problem.id, problem.is_open, orjson.dumps(problem.to_json()).decode())
        self._db.execute("REPLACE INTO problems VALUES (?, ?, ?)", row)
        Facts(self._db).set_to_random(Fact.STANDING_UNSENT)

    def _keep_version(self, problem: Problem) -> None:
        packed = zlib.compress(orjson.dumps(problem.to_json()))
        self._db.execute("REPLACE INTO problem_versions VALUES (?, ?, ?)", (problem.id, problem.updated_at, packed))

    def forget(self, ids: Iterable[str]) -> None:
        """Delete the problems. Their earlier versions stay, since a rewind stores some of them anew."""
        self._db.executemany("DELETE FROM problems WHERE id = ?", [(id,) for id in ids])

    def forget_past_before(self, time: int) -> None:
        """Delete the audits and versions that no question about that time, or a later one, needs."""
        self._db.execute("DELETE FROM audits WHERE time < (SELECT max(time) FROM audits WHERE time <= ?)", (time,))
        self._db.execute(
            """DELETE FROM problem_versions AS old WHERE time < :time AND (
                id NOT IN (SELECT id FROM problems)
                OR time < (SELECT max(time) FROM problem_versions WHERE id = old.id AND time <= :time))""",
            {"time": time},
        )

    def forget_past_after(self, time: int) -> None:
        """Delete the audits and versions of later times."""
        self._db.execute("DELETE FROM audits WHERE time > ?", (time,))
        self._db.execute("DELETE FROM problem_versions WHERE time > ?", (time,))

    def _select(self, where: str, *values: object) -> list[Problem]:
        rows = self._db.execute(f"SELECT record FROM problems WHERE {where}", values)
        return sorted((Problem.from_json(orjson.loads(text)) for (text,) in rows), key=worst_first)
