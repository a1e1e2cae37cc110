"""The table of standing problems."""

import sqlite3
from collections.abc import Iterable

import orjson

from ...conf.times import iso
from ..records.mark_fields import marked_problem
from ..records.mark_record import MarkKind, MarkRecord
from ..records.problems import Problem, worst_first
from .facts import Fact, Facts
from .mark_table import MarkTable
from .schema import PROBLEM_END

_AUDIT = "meshsift"  # The marks that an audit sets are by this name.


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

    def open_at(self, time: int) -> list[Problem]:
        """Return the problems that were open at that time, with the figures of their last audit."""
        not_yet_ended = [*self.open(), *self.ended_since(time)]
        return sorted((problem for problem in not_yet_ended if problem.start < time), key=worst_first)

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
        """Store the problem in place of whatever version there is."""
        problem = marked_problem(problem, self._marks.of(problem.id))
        row = (problem.id, problem.is_open, orjson.dumps(problem.to_json()).decode())
        self._db.execute("REPLACE INTO problems VALUES (?, ?, ?)", row)
        Facts(self._db).set_to_random(Fact.STANDING_UNSENT)

    def forget(self, ids: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM problems WHERE id = ?", [(id,) for id in ids])

    def _select(self, where: str, *values: object) -> list[Problem]:
        rows = self._db.execute(f"SELECT record FROM problems WHERE {where}", values)
        return sorted((Problem.from_json(orjson.loads(text)) for (text,) in rows), key=worst_first)
