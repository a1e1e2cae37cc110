"""Daily levels and standing problems in the results cluster. Each side takes what it lacks, so either may be lost."""

from collections.abc import Iterator, Sequence

import numpy as np
import orjson

from ....conf import ServiceError
from ....conf.times import DAY, iso, parse_time
from ...measurements.mesh import Link
from ...records.encoding import Json
from ...records.problems import Problem
from ...records.record import SCHEMA_VERSION
from ...standing.days import DayRead, DaySource
from ...standing.levels import COLUMNS, Levels
from ...store.kinds import STANDING_KINDS, RecordKind
from ...store.levels import StoredLevels
from ...store.store import Store
from ...store.sync import sync
from .index import ResultsIndex
from .layout import create_if_missing, upgrade_once
from .marks import share_marks
from .sending import sending_alone

_SMALL_DOCUMENTS_PER_PAGE = 5000
_DAYS_PER_PAGE = 4  # A day of a large mesh takes megabytes.
_ROUNDS = 2  # What is taken in counts as a change of the store, and so does an acceptance that comes meanwhile.


def mirror_standing(store: Store, index: ResultsIndex) -> None:
    """Give the store and the index the same levels and standing problems. Neither loses any."""
    with sending_alone(store, index):
        for kind in STANDING_KINDS:
            create_if_missing(index, kind)
        upgrade_once(index, RecordKind.PROBLEMS, store)
        index.refresh()
        for _ in range(_ROUNDS):
            last_change = store.standing_unsent.last_change()
            _mirror_levels(store.levels, index)
            _mirror_problems(store, index)
            index.refresh()
            store.standing_unsent.note_sent(last_change)
            if not store.standing_unsent.last_change():
                return


def take_in_standing(store: Store, index: ResultsIndex) -> None:
    """Give the store the index's levels and standing problems, and send nothing."""
    sync(store, index.marks())  # These go first, or a problem's acceptance would be taken for a mark of its own.
    if index.exists(RecordKind.LEVELS):
        _take_in_days(store.levels, index, _days_in(index))
    sync(store, [Problem.from_json(document) for document in index.search(RecordKind.PROBLEMS)])


def _mirror_problems(store: Store, index: ResultsIndex) -> None:
    """Take in the index's problems, and send it those that then differ. Their marks go first."""
    if refusals := share_marks(store, index):
        raise ServiceError(f"the index {index.name(RecordKind.MARKS)} refused a record: {refusals[0]}")
    theirs = {document["id"]: Problem.from_json(document) for document in _search(index, RecordKind.PROBLEMS, {})}
    sync(store, theirs.values())
    owed = [problem for id, problem in store.problems.by_id().items() if theirs.get(id) != problem]
    _write(index, RecordKind.PROBLEMS, [problem.to_json() for problem in owed])


def _mirror_levels(stored: StoredLevels, index: ResultsIndex) -> None:
    """Take in the days that differ, and send the days that then differ."""
    their_days = _days_in(index)
    _take_in_days(stored, index, their_days)
    for day, read in stored.days().items():
        if read.tests and their_days.get(day) != read:
            _write(index, RecordKind.LEVELS, [_day_to_json(stored.read(day, day + DAY), read)])


def _days_in(index: ResultsIndex) -> dict[int, DayRead]:
    """Return how much has been read of each day in the index, without fetching its levels."""
    days = {}
    for header in _search(index, RecordKind.LEVELS, {"_source": ["day", "until", "tests", "source"]}):
        source = DaySource.from_json(header["source"]) if header.get("source") else None
        days[parse_time(header["day"])] = DayRead(parse_time(header["until"]), header["tests"], source)
    return days


def _take_in_days(stored: StoredLevels, index: ResultsIndex, their_days: dict[int, DayRead]) -> None:
    """Add the index's days that the store lacks, or has with another number of tests."""
    our_tests = {day: read.tests for day, read in stored.days().items()}
    differing_ids = [iso(day) for day, read in their_days.items() if our_tests.get(day) != read.tests]
    if not differing_ids:
        return
    for document in _search(index, RecordKind.LEVELS, {"query": {"terms": {"id": differing_ids}}}, _DAYS_PER_PAGE):
        levels = _day_from_json(document)
        their_read = their_days[levels.start]
        is_fuller = their_read.tests > our_tests.get(levels.start, 0)
        stored.add(levels, their_read.source if is_fuller else None)


def _day_to_json(levels: Levels, read: DayRead) -> Json:
    """Return the document for the levels of one day. It lists only the links that were measured."""
    measured = np.flatnonzero(levels.table.any(axis=(0, 1)))
    columns = {}
    for (channel, field), column in zip(COLUMNS, levels.table, strict=True):
        # Written from the array, a float32 takes fewer digits than it would as a Python float.
        text = orjson.dumps(column[0, measured], option=orjson.OPT_SERIALIZE_NUMPY)
        columns[f"{channel}_{field}"] = orjson.Fragment(text)
    return {
        "id": iso(levels.start),
        "schema_version": SCHEMA_VERSION,
        "day": iso(levels.start),
        "until": iso(read.until),
        "tests": read.tests,
        "source": read.source.to_json() if read.source else None,
        "links": [list(levels.links[number]) for number in measured.tolist()],
        "columns": columns,
    }


def _day_from_json(document: Json) -> Levels:
    table = np.array([[document["columns"][f"{channel}_{field}"]] for channel, field in COLUMNS], np.float32)
    links = [Link(*fields) for fields in document["links"]]
    return Levels(links, parse_time(document["day"]), parse_time(document["until"]), table)


def _search(
    index: ResultsIndex, kind: RecordKind, body: Json, page_size: int = _SMALL_DOCUMENTS_PER_PAGE
) -> Iterator[Json]:
    """Yield the documents that a search finds, in an index that is known to exist."""
    for page in index.client.scroll(index.name(kind), body, page_size):
        for hit in page:
            yield hit["_source"]


def _write(index: ResultsIndex, kind: RecordKind, documents: Sequence[Json]) -> None:
    if refused := index.write(kind, documents):
        raise ServiceError(f"the index {index.name(kind)} refused a record: {next(iter(refused.values()))}")
