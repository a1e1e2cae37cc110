"""`meshsift study` runs the paper's experiment on one site or host, and prints a row for each window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import now
from ...pipeline.measurements.mesh import Source, Span
from ...pipeline.records.study import StudyWindow
from ...pipeline.sinks.tracking.studies import describe_study
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.sources.files.extra import read_extra
from ...pipeline.store.study_scores import StoredScores
from ...pipeline.studies.configured import question_called
from ...pipeline.studies.question import Question
from ...pipeline.studies.reading import extra_series_start, period_of, read_series
from ...pipeline.studies.series import Series, metrics_named
from ...pipeline.studies.study import Study, ends_within, score_windows, study_of
from .arguments import AskedPeriod, OutputFormat
from .files import is_our_report, read_input, require_writable
from .output import note, progress_bar
from .study_tables import print_study


@dataclass(frozen=True, kw_only=True)
class StudyInput:
    """Where a study's series come from. Without files, the links' series come from the archive."""

    files: Sequence[Path]
    extra_files: Sequence[Path]
    period: AskedPeriod
    name: str | None = None  # This study of the settings adds its extra series, from the archive's cluster.


def asked_question(
    settings: Settings, *, name: str | None, site: str | None, host: str | None, metrics: str | None, cut: float | None
) -> Question:
    """Return the question that the flags ask. `--metrics` and `--cut` win over those of a named study."""
    if name is None:
        return Question(site=site, host=host, metrics=metrics_named(metrics), cut=cut)
    if site or host:
        raise InputError("--name takes its site or host from the settings; leave out --site and --host")
    question = question_called(name, settings)
    if metrics is not None:
        question = replace(question, metrics=metrics_named(metrics))
    if cut is not None:
        question = replace(question, cut=cut)
    return question


def run_study_command(
    settings: Settings, question: Question, given: StudyInput, form: OutputFormat, report: Path | None = None
) -> None:
    """Read the series, score each window of the period unless that has been done before, and print the result."""
    if report:
        require_writable(report, is_our_report)
    extra_series = _read_extra_series(given.extra_files, settings)
    source = _source_of(given.files, settings)
    start, end = period_of(source, given.period.start, given.period.end)
    directory = Copies(settings).directory(strict=True)
    series = read_series(source, question, start, end, settings, directory) + extra_series

    ends = ends_within(series, start, end, settings)
    if given.name is not None:
        series += _read_indexed_series(given.name, series, ends, settings)

    stored = StoredScores(series, ends, settings)
    stored_windows = _stored_windows(stored)
    study = study_of(question, series, stored_windows or _trained_windows(stored, series, ends, settings), settings)
    if report:
        _write_report(study, report)
    print_study(study, form)
    if settings.mlflow.enabled and not stored_windows:
        _log_to_mlflow(study, given.name, report, settings)


def _log_to_mlflow(study: Study, name: str | None, report: Path | None, settings: Settings) -> None:
    """Log the study and its report as one run. If MLflow fails, only say so."""
    tracker = Tracker(settings)
    try:
        run_id = tracker.send(describe_study(study, settings, name), f"study-{now()}", [report] if report else [])
        note(f"MLflow run {run_id} is in {tracker.address}")
    except ServiceError as error:
        note(str(error))


def _write_report(study: Study, path: Path) -> None:
    """Write the report. Only a run that asks for one loads the pages' templates."""
    from ..pages.study_report import write_study_report

    write_study_report(study, path)
    note(f"Report: {path}")


def _read_extra_series(files: Sequence[Path], settings: Settings) -> list[Series]:
    reading = read_extra(files, settings.input)
    for line in reading.notes.lines():
        note(f"note: {line}")
    return reading.series


def _read_indexed_series(name: str, series: Sequence[Series], ends: Sequence[int], settings: Settings) -> list[Series]:
    """Return the extra series of a study of the settings, as far back as its windows may read."""
    from ...pipeline.sources.extra_series import read_extra_series

    span = Span.for_ticks(ends, settings)
    return read_extra_series(settings, name, extra_series_start(series, span), span.end)


def _source_of(files: Sequence[Path], settings: Settings) -> Source:
    if files:
        return read_input(files, settings).mesh
    if not settings.archive.url:
        raise InputError("there is nothing to study: name files of measurements, or set archive.url")
    from ...pipeline.sources.archive.reader import ArchiveSource

    return ArchiveSource(settings)


def _stored_windows(stored: StoredScores) -> list[StudyWindow] | None:
    """Return the stored scores of this very study, if there are any, and say so."""
    windows = stored.read()
    if windows:
        note(f"note: nothing was trained, since these scores are stored in {stored.path}")
    return windows


def _trained_windows(
    stored: StoredScores, series: Sequence[Series], ends: Sequence[int], settings: Settings
) -> list[StudyWindow]:
    """Train, and store the scores for the next time."""
    with progress_bar("windows") as progress:
        windows = score_windows(series, ends, settings, progress)
    try:
        stored.write(windows)
    except OSError as error:
        note(f"note: the scores could not be stored in {stored.path.parent}, so another cut trains again: {error}")
    return windows
