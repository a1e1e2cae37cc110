"""meshsift for a notebook: DataFrames in and out, with the fields of docs/records.md and times as UTC timestamps.

A `frame` has the columns of a measurement file. A time is ISO 8601 text or a timestamp. Bad input raises
`meshsift.conf.InputError`. Each function imports what it needs, since every command loads this module.
"""

import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..conf import InputError, Settings
from ..conf.times import now, parse_time

if TYPE_CHECKING:
    from pandas import DataFrame

    from .measurements.mesh import Mesh
    from .records.record import Record
    from .store.store import Store

Location = str | os.PathLike[str]
_MARK_FIELDS = ("incident_id", "mark", "verdict", "by", "at", "note", "place", "peer", "metric", "start", "end")


def _table(rows: Iterable[dict[str, Any]], names: Sequence[str] | None = None) -> "DataFrame":
    import pandas as pd

    from .records.record import TIME_FIELDS

    table, times = pd.DataFrame(list(rows), columns=list(names) if names else None), (*TIME_FIELDS, "at", "tick")
    return table.assign(**{n: pd.to_datetime(table[n], utc=True, format="ISO8601") for n in times if n in table})


def _records(records: Iterable["Record"], kind: type["Record"]) -> "DataFrame":
    return _table((each.to_json() for each in records), [each.name for each in fields(kind)])


def _mesh(frame: "DataFrame", settings: Settings) -> "Mesh":
    from .sources.files import read_frame

    reading = read_frame(frame, settings.input)
    for line in reading.notes.lines():
        logging.getLogger(__name__).info("%s", line)
    return reading.mesh


def _time(given: object) -> int | None:
    return None if given is None else parse_time(given)


def _store(settings: Settings) -> "closing[Store]":
    from .store.store import Store

    if not (settings.state_dir / "results.db").exists():
        raise InputError(f"there are no results in {settings.state_dir}; set state_dir")
    return closing(Store(settings.state_dir))


def read(
    files: Location | Sequence[Location] | None = None,
    settings: Settings | None = None,
    *,
    start: object = None,
    end: object = None,
) -> "DataFrame":
    """Measurements, a row for each link and time: of files, or else of the archive, by default its last three days."""
    from .measurements.mesh import Span
    from .measurements.selection import select_links
    from .sources.archive.reader import ArchiveSource
    from .sources.files import read_files
    from .sources.simulation.events import mesh_frame

    settings, first, last = settings or Settings(), _time(start), _time(end)
    if files is None:
        last = last or now()
        first = first or last - settings.history()
    paths = [files] if isinstance(files, str | os.PathLike) else files
    source = ArchiveSource(settings) if paths is None else read_files([*map(Path, paths)], settings.input).mesh
    span = Span(first or 0, first or 0, last or 2**62)
    return mesh_frame(source.read(select_links(source.list_links(span), settings), span))


def detect(frame: "DataFrame", settings: Settings | None = None, *, incidents: bool = False) -> "DataFrame":
    """One row for each interval, or for each incident."""
    from .records.incident import Incident
    from .records.interval import Interval
    from .replay import replay

    settings = settings or Settings()
    outcome = replay(_mesh(frame, settings), settings)
    for line in outcome.skipped_lines():
        logging.getLogger(__name__).info("%s", line)
    return _records(outcome.incidents, Incident) if incidents else _records(outcome.unmuted, Interval)


def results(
    kind: Literal["intervals", "incidents", "marks"] = "intervals",
    settings: Settings | None = None,
    *,
    start: object = None,
    end: object = None,
) -> "DataFrame":
    """Stored records that overlap the period: from `results.url`, or else from `state_dir`.

    Marks are the acknowledgements and judgements of those incidents, and the faults that were entered as missed.
    """
    from .records.incident import Incident
    from .records.interval import Interval
    from .records.marks import MarkField
    from .sinks.index.index import ResultsIndex
    from .store.kinds import RecordKind

    if kind not in ("intervals", "incidents", "marks"):
        raise InputError(f"there are no results called {kind!r}; choose intervals, incidents or marks")
    settings, first, last = settings or Settings(), _time(start) or 0, _time(end) or 2**53
    wanted = RecordKind.INTERVALS if kind == "intervals" else RecordKind.INCIDENTS
    if settings.results.url:
        index = ResultsIndex(settings.results)
        stored, missed = index.documents(wanted, first, last), index.missed_faults()
    else:
        with _store(settings) as store:
            stored, missed = store.tables[wanted].documents(first, last), store.missed.all()
    stored = sorted((x for x in stored if not x.get("merged_into")), key=lambda x: (x["start"], x["id"]))
    if kind != "marks":
        record = Interval if kind == "intervals" else Incident
        return _records(map(record.from_json, stored), record)
    marks = [x[n] | {"incident_id": x["id"], "mark": n} for x in stored for n in map(str, MarkField) if x.get(n)]
    marks += [fault.to_json() | {"mark": "missed"} for fault in missed if fault.start <= last and fault.end >= first]
    return _table(marks, _MARK_FIELDS)


def scores(
    frame: "DataFrame", settings: Settings | None = None, *, start: object = None, end: object = None
) -> "DataFrame":
    """One row for each tick, series and detector, flagged or not. A series that is constant or too short has none."""
    from ..conf.times import iso
    from .evaluation.every_window import COLUMNS, every_window

    settings = settings or Settings()
    rows = every_window(_mesh(frame, settings), settings, _time(start), _time(end))
    return _table((row | {"tick": iso(row["tick"])} for row in rows), COLUMNS)


def evaluate(
    frame: "DataFrame | None" = None,
    settings: Settings | None = None,
    *,
    labels: "Location | DataFrame | None" = None,
    inject: str | None = None,
    labeller: bool = False,
    events: bool = False,
    seed: int = 0,
) -> "DataFrame":
    """As `meshsift evaluate`: one row for each verdict; or with `events`, for each event."""
    from .evaluation.comparison import compare
    from .evaluation.tables import event_rows, verdict_rows
    from .evaluation.truth import with_truth

    settings, given = settings or Settings(), Path(labels) if isinstance(labels, str | os.PathLike) else labels
    mesh = None if frame is None else _mesh(frame, settings)
    mesh, truth = with_truth(mesh, given, inject, labeller, seed, settings.input)
    points, _ = compare(mesh, truth, settings, False, lambda *_: None)
    return _table((event_rows if events else verdict_rows)(points, truth, settings.sensitivity))


def audit(frame: "DataFrame | None" = None, settings: Settings | None = None, *, at: object = None) -> "DataFrame":
    """The standing problems, worst first: of the measurements, or else of the daily levels in `state_dir`."""
    from .records.problems import Problem
    from .sources.directory.copies import Copies
    from .standing.levels import levels_of_files, midnight
    from .standing.survey import Survey
    from .standing.tracking import changes

    settings, until = settings or Settings(), _time(at)
    if frame is not None:
        levels, known, labels = levels_of_files(_mesh(frame, settings), settings.levels.keep, until), {}, {}
    else:
        with _store(settings) as store:
            known, labels = {} if until else store.problems.by_id(), store.facts.rc_sites()
            until = midnight(until) if until else store.levels.until() or now()
            levels = store.levels.read(until - settings.levels.keep, until)
    survey = Survey(levels, settings, Copies(settings).directory(labels, strict=True))
    return _records((each.problem for each in changes(survey, known) if each.problem.is_open), Problem)
