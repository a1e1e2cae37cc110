"""meshsift for a notebook: DataFrames in and out.

They have the fields of docs/reference/records.md, with times as UTC timestamps.

A `frame` has the columns of a measurement file. A time is ISO 8601 text or a timestamp. Bad input raises
`meshsift.conf.InputError`. Each function imports what it needs, since every command loads this module.
"""

import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..conf import InputError, Settings
from ..conf.times import END_OF_TIME, now, parse_time

if TYPE_CHECKING:
    from pandas import DataFrame

    from .measurements.mesh import Mesh
    from .records.encoding import Json
    from .records.record import Record
    from .store.kinds import RecordKind
    from .store.store import Store

Location = str | os.PathLike[str]


def _table(rows: Iterable[dict[str, Any]], columns: Sequence[str] | None = None) -> "DataFrame":
    """Make a table of rows whose times are ISO 8601 text. With `columns`, it has those even if there are no rows."""
    import pandas as pd

    from .records.record import TIME_FIELDS

    table = pd.DataFrame(list(rows), columns=list(columns) if columns else None)
    for name in (*TIME_FIELDS, "at", "tick"):
        if name in table:
            table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601")
    return table


def _records(records: Iterable["Record"], kind: type["Record"]) -> "DataFrame":
    """Make a table with a row for each record, and a column for each field of its kind."""
    return _table((record.to_json() for record in records), [field.name for field in fields(kind)])


def _mesh(frame: "DataFrame", settings: Settings) -> "Mesh":
    """Read a table of measurements, and log what was noticed about it."""
    from .sources.files import read_frame

    reading = read_frame(frame, settings.input)
    for line in reading.notes.lines():
        logging.getLogger(__name__).info("%s", line)
    return reading.mesh


def _time(given: object) -> int | None:
    return None if given is None else parse_time(given)


def _store(settings: Settings) -> "closing[Store]":
    """Open the results in `state_dir`, for a `with` block."""
    from .store.store import Store, has_store

    if not has_store(settings.state_dir):
        raise InputError(f"there are no results in {settings.state_dir}; set state_dir")
    return closing(Store(settings.state_dir))


def read(
    files: Location | Sequence[Location] | None = None,
    settings: Settings | None = None,
    *,
    start: object = None,
    end: object = None,
) -> "DataFrame":
    """Return measurements, with a row for each link and time.

    They come from the files. Without files they come from the archive, by default from its last three days.
    """
    from .measurements.mesh import Source, Span
    from .measurements.selection import select_links
    from .sources.archive.reader import ArchiveSource
    from .sources.files import read_files
    from .sources.simulation.events import mesh_frame

    settings = settings or Settings()
    first = _time(start)
    last = _time(end)
    source: Source
    if files is None:
        last = last or now()
        first = first or last - settings.history()
        source = ArchiveSource(settings)
    else:
        paths = [files] if isinstance(files, str | os.PathLike) else files
        source = read_files([Path(path) for path in paths], settings.input).mesh
    span = Span(start=first or 0, throughput_start=first or 0, end=last or END_OF_TIME)
    return mesh_frame(source.read(select_links(source.list_links(span), settings), span))


def detect(frame: "DataFrame", settings: Settings | None = None, *, incidents: bool = False) -> "DataFrame":
    """Replay the measurements. Returns a row for each interval that is not muted, or else for each incident."""
    from .records.incident import Incident
    from .records.interval import Interval
    from .replay import replay
    from .tick import Extra

    settings = settings or Settings()
    extras = Extra.DESCRIPTIONS if incidents else Extra.GROWING_SCORES
    outcome = replay(_mesh(frame, settings), settings, extras=extras)
    for line in outcome.skipped_lines():
        logging.getLogger(__name__).info("%s", line)
    return _records(outcome.incidents, Incident) if incidents else _records(outcome.unmuted, Interval)


def _stored(kind: "RecordKind", start: int, end: int, settings: Settings) -> list["Json"]:
    """Return the unmerged records of a kind that overlap the period, oldest first."""
    from .sinks.index.index import ResultsIndex

    if settings.results.url:
        documents = ResultsIndex(settings.results).documents(kind, start, end)
    else:
        with _store(settings) as store:
            documents = store.tables[kind].documents(start, end)
    unmerged = [document for document in documents if not document.get("merged_into")]
    return sorted(unmerged, key=lambda document: (document["start"], document["id"]))


def _marks(start: int, end: int, settings: Settings) -> "DataFrame":
    """Make a table of every person's marks on the incidents and the missed faults that overlap the period."""
    from .evaluation.mark_rows import COLUMNS, mark_rows
    from .records.incident import Incident
    from .sinks.index.index import ResultsIndex
    from .store.kinds import RecordKind

    if settings.results.url:
        index = ResultsIndex(settings.results)
        marks = index.marks()
        documents = index.documents(RecordKind.INCIDENTS, start, end)
        missed = index.missed_faults()
    else:
        with _store(settings) as store:
            marks = store.marks.all()
            documents = store.incidents.documents(start, end)
            missed = store.missed.all()
    incidents = [Incident.from_json(document) for document in documents]
    missed = [fault for fault in missed if fault.start <= end and fault.end >= start]
    is_all_time = start == 0 and end == END_OF_TIME
    return _table(mark_rows(marks, incidents, missed, of_any_incident=is_all_time), COLUMNS)


def _flagged_windows(start: int, end: int, settings: Settings) -> "DataFrame":
    """Make a table of the flagged windows that overlap the period, oldest first."""
    from .records.flagged_window import FLAGGED_WINDOW_FIELDS
    from .sinks.index.index import ResultsIndex
    from .store.kinds import RecordKind

    if settings.results.url:
        documents = ResultsIndex(settings.results).documents(RecordKind.STUDIES, start, end)
    else:
        with _store(settings) as store:
            documents = store.studies.documents(start, end)
    documents.sort(key=lambda document: (document["end"], document["study"]))
    return _table(documents, FLAGGED_WINDOW_FIELDS)


def results(
    kind: Literal["intervals", "incidents", "marks", "studies"] = "intervals",
    settings: Settings | None = None,
    *,
    start: object = None,
    end: object = None,
) -> "DataFrame":
    """Return the stored records that overlap the period: from `results.url`, or else from `state_dir`.

    Marks are every person's acknowledgements and judgements of those incidents, and the faults entered as missed.
    Studies are the windows that the service's studies have flagged.
    """
    from .records.incident import Incident
    from .records.interval import Interval
    from .store.kinds import RecordKind

    if kind not in ("intervals", "incidents", "marks", "studies"):
        raise InputError(f"there are no results called {kind!r}; choose intervals, incidents, marks or studies")
    settings = settings or Settings()
    first = _time(start) or 0
    last = _time(end) or END_OF_TIME
    if kind == "marks":
        return _marks(first, last, settings)
    if kind == "studies":
        return _flagged_windows(first, last, settings)
    if kind == "intervals":
        return _records(map(Interval.from_json, _stored(RecordKind.INTERVALS, first, last, settings)), Interval)
    return _records(map(Incident.from_json, _stored(RecordKind.INCIDENTS, first, last, settings)), Incident)


def scores(
    frame: "DataFrame", settings: Settings | None = None, *, start: object = None, end: object = None
) -> "DataFrame":
    """Return a row for each tick, series and detector, flagged or not. A constant or short series has none."""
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
    """Do as `meshsift evaluate`. Returns a row for each verdict, or with `events` for each event."""
    from .evaluation.comparison import compare
    from .evaluation.tables import event_rows, verdict_rows
    from .evaluation.truth import with_truth

    settings = settings or Settings()
    given_labels = Path(labels) if isinstance(labels, str | os.PathLike) else labels
    given_mesh = None if frame is None else _mesh(frame, settings)
    mesh, truth = with_truth(given_mesh, given_labels, inject, labeller, seed, settings.input)
    points, _ = compare(mesh, truth, settings, False, lambda *_: None)
    make_rows = event_rows if events else verdict_rows
    return _table(make_rows(points, truth, settings.sensitivity))


def audit(frame: "DataFrame | None" = None, settings: Settings | None = None, *, at: object = None) -> "DataFrame":
    """Return the standing problems, worst first. Without a frame, they come from the daily levels in `state_dir`."""
    from .causes.hours import hours_of
    from .facts.auditing import full_audit
    from .records.problems import Problem
    from .sources.directory.copies import Copies
    from .standing.levels import levels_of_files, midnight
    from .standing.survey import LevelSurvey
    from .store.owed_hours import hours_to_search

    settings = settings or Settings()
    until = _time(at)
    known: dict[str, Problem] = {}
    labels: dict[str, str] = {}
    if frame is not None:
        mesh = _mesh(frame, settings)
        levels = levels_of_files(mesh, settings.levels.keep, until)
        read_hours = partial(hours_of, mesh)
    else:
        read_hours = partial(hours_to_search, settings.state_dir)
        with _store(settings) as store:
            labels = store.facts.rc_sites()
            if not until:  # The stored problems are those of today, so an audit of the past does without them.
                known = store.problems.by_id()
            until = midnight(until) if until else store.levels.until() or now()
            levels = store.levels.read(until - settings.levels.keep, until)
    survey = LevelSurvey(levels, settings, Copies(settings).directory(labels, strict=True))
    return _records(full_audit(survey, known, read_hours).open_problems, Problem)


def study(
    frame: "DataFrame | None" = None,
    settings: Settings | None = None,
    *,
    site: str | None = None,
    host: str | None = None,
    start: object = None,
    end: object = None,
    metrics: Sequence[str] | None = None,
    extra: "DataFrame | Location | None" = None,
    cut: float | None = None,
) -> "DataFrame":
    """Do as `meshsift study`, and return a row for each window. Without a frame, the archive is read."""
    from .measurements.mesh import Source
    from .records.encoding import field_names
    from .records.study import StudyWindow
    from .sources.archive.reader import ArchiveSource
    from .sources.directory.copies import Copies
    from .sources.files.extra import read_extra
    from .studies.question import Question
    from .studies.reading import period_of, read_series
    from .studies.series import metrics_named
    from .studies.study import ends_within, run_study

    settings = settings or Settings()
    question = Question(site=site, host=host, metrics=metrics_named(metrics), cut=cut)
    source: Source = ArchiveSource(settings) if frame is None else _mesh(frame, settings)
    first, last = period_of(source, _time(start), _time(end))
    series = read_series(source, question, first, last, settings, Copies(settings).directory(strict=True))
    if extra is not None:
        extra_table = Path(extra) if isinstance(extra, str | os.PathLike) else extra
        series += read_extra([extra_table], settings.input).series

    outcome = run_study(question, series, ends_within(series, first, last, settings), settings)
    for sentence in outcome.notes:
        logging.getLogger(__name__).info("%s", sentence)
    return _table((window.to_json() for window in outcome.windows), field_names(StudyWindow))
