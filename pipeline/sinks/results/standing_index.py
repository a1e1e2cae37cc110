"""Levels and standing problems in the results cluster. Each side takes what it lacks, so either may be lost."""

from collections.abc import Iterator, Sequence

import numpy as np
import orjson

from ....conf import ServiceError, Settings
from ....conf.times import DAY, iso, parse_time
from ...clients.search import Action
from ...measurements.mesh import Link
from ...records.encoding import Json
from ...records.problems import Problem
from ...records.record import SCHEMA_VERSION
from ...standing.levels import COLUMNS, Levels
from .index import ResultsIndex
from .standing import UNSENT
from .store import Store

LEVELS, PROBLEMS = STANDING_KINDS = "levels", "problems"


def _document(levels: Levels, until: int, tests: int) -> Json:
    """One day."""
    used = np.flatnonzero(levels.table.any(axis=(0, 1)))
    columns = {
        f"{channel}_{field}": orjson.Fragment(orjson.dumps(column[0, used], option=orjson.OPT_SERIALIZE_NUMPY))
        for (channel, field), column in zip(COLUMNS, levels.table, strict=True)
    }
    head = {"id": iso(levels.start), "schema_version": SCHEMA_VERSION, "day": iso(levels.start), "until": iso(until)}
    return head | {"tests": tests, "links": [list(levels.links[n]) for n in used.tolist()], "columns": columns}


def _levels(document: Json) -> Levels:
    table = np.array([[document["columns"][f"{channel}_{field}"]] for channel, field in COLUMNS], np.float32)
    links = [Link(*each) for each in document["links"]]
    return Levels(links, parse_time(document["day"]), parse_time(document["until"]), table)


class StandingIndex:
    def __init__(self, index: ResultsIndex, store: Store, settings: Settings) -> None:
        self._index, self._store, self._keep = index, store, settings.levels.keep

    def _documents(self, kind: str, body: Json, page_size: int = 5000) -> Iterator[Json]:
        pages = self._index.client.scroll(self._index.name(kind), body, page_size)
        return (hit["_source"] for page in pages for hit in page)

    def _send(self, kind: str, documents: Sequence[Json]) -> None:
        actions = [Action({"index": {"_index": self._index.name(kind), "_id": each["id"]}}, each) for each in documents]
        if refused := self._index.client.bulk(actions):
            raise ServiceError(f"the index {self._index.name(kind)} refused a record: {next(iter(refused.values()))}")

    def _exchange_levels(self) -> None:
        stored, heads = self._store.levels, self._documents(LEVELS, {"_source": ["day", "until", "tests"]})
        theirs = {parse_time(each["day"]): (parse_time(each["until"]), each["tests"]) for each in heads}
        own = stored.days()
        if differing := [iso(day) for day, state in theirs.items() if own.get(day, (0, -1))[1] != state[1]]:
            for document in self._documents(LEVELS, {"query": {"terms": {"id": differing}}}, page_size=4):
                stored.add(_levels(document))
        stored.forget(before=(oldest := stored.oldest_kept(self._keep)))
        for day, state in stored.days().items():
            if theirs.get(day) != state and state[1]:
                self._send(LEVELS, [_document(stored.read(day, day + DAY), *state)])
        if min(theirs, default=oldest) < oldest:
            self._index.delete(LEVELS, {"range": {"day": {"lt": iso(oldest)}}})

    def _exchange_problems(self) -> None:
        theirs = {each["id"]: Problem.from_json(each) for each in self._documents(PROBLEMS, {})}
        own = self._store.problems.by_id()
        self._store.commit([], problems=[each for id, each in theirs.items() if own.get(id) != each])
        self._send(PROBLEMS, [x.to_json() for id, x in self._store.problems.by_id().items() if theirs.get(id) != x])

    def exchange(self) -> None:
        with self._index.sending(self._store):
            for kind in STANDING_KINDS:
                self._index.ensure(kind)
            self._index.refresh()
            for _ in range(2):  # what was taken in counts as a change, and so may a mark that was set meanwhile
                change = self._store.fact(UNSENT)
                self._exchange_levels()
                self._exchange_problems()
                self._index.refresh()
                if self._store.drop_fact(UNSENT, change) or not self._store.fact(UNSENT):
                    return

    def forget(self, ids: Sequence[str], after: int | None = None) -> None:
        """Those problems; and the days of levels that reach beyond a time."""
        if ids:
            self._index.delete(PROBLEMS, {"terms": {"id": list(ids)}})
        if after:
            self._index.delete(LEVELS, {"range": {"day": {"gt": iso(after - DAY)}}})
