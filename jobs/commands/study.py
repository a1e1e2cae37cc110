"""`meshsift study` runs the paper's experiment on one site or host, and prints a row for each window."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...conf import InputError, Settings
from ...pipeline.measurements.mesh import Source
from ...pipeline.records.study import StudyWindow
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.sources.files.extra import read_extra
from ...pipeline.store.study_scores import StoredScores
from ...pipeline.studies.question import Question
from ...pipeline.studies.reading import period_of, read_series
from ...pipeline.studies.series import Series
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
    study = study_of(question, series, _scored_windows(series, ends, settings), settings)
    if report:
        _write_report(study, report)
    print_study(study, form)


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


def _source_of(files: Sequence[Path], settings: Settings) -> Source:
    if files:
        return read_input(files, settings).mesh
    if not settings.archive.url:
        raise InputError("there is nothing to study: name files of measurements, or set archive.url")
    from ...pipeline.sources.archive.reader import ArchiveSource

    return ArchiveSource(settings)


def _scored_windows(series: Sequence[Series], ends: Sequence[int], settings: Settings) -> list[StudyWindow]:
    """Return the stored scores of this very study, or else train, and store the scores for the next time."""
    stored = StoredScores(series, ends, settings)
    if windows := stored.read():
        note(f"note: nothing was trained, since these scores are stored in {stored.path}")
        return windows
    with progress_bar("windows") as progress:
        windows = score_windows(series, ends, settings, progress)
    try:
        stored.write(windows)
    except OSError as error:
        note(f"note: the scores could not be stored in {stored.path.parent}, so another cut trains again: {error}")
    return windows
