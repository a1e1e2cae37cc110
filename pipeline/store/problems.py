"""The table of standing problems."""

import sqlite3
from collections.abc import Iterable

import orjson

from ...conf.times import iso
from ..records.problems import Problem, worst_first
from .facts import Fact, Facts
from .merging import Origin, Version, merge


class ProblemTable:
    """Every list that it returns has the worst problem first. Writes are part of the caller's transaction."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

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
        return self._select("NOT is_open AND json_extract(record, '$.end') > ?", iso(time))

    def stamp(self) -> int:
        """Return a number that changes with each audit and each acceptance."""
        (last_row,) = self._db.execute("SELECT max(rowid) FROM problems").fetchone()
        return int(last_row or 0)

    def put(self, problems: Iterable[Problem]) -> None:
        """Store what an audit or an operator has made of the problems. A later audit or acceptance is kept."""
        for problem in problems:
            if stored := self.get(problem.id):
                problem = merge(Version(stored, Origin.SENT), Version(problem, Origin.LOCAL)).record
            self.overwrite(problem)

    def overwrite(self, problem: Problem) -> None:
        """Store the problem in place of whatever version there is."""
        row = (problem.id, problem.is_open, orjson.dumps(problem.to_json()).decode())
        self._db.execute("REPLACE INTO problems VALUES (?, ?, ?)", row)
        Facts(self._db).set_to_random(Fact.STANDING_UNSENT)

    def forget(self, ids: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM problems WHERE id = ?", [(id,) for id in ids])

    def _select(self, where: str, *values: object) -> list[Problem]:
        rows = self._db.execute(f"SELECT record FROM problems WHERE {where}", values)
        return sorted((Problem.from_json(orjson.loads(text)) for (text,) in rows), key=worst_first)
