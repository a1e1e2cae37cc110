"""`meshsift report` writes an HTML page from stored results."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import DAY, END_OF_TIME
from ...pipeline.facts.muted import with_true_end
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.state import as_of
from ...pipeline.replay import Replay, Skipped
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.store.facts import Fact
from ...pipeline.store.kinds import RecordKind
from ...pipeline.store.store import Store, has_store
from ...pipeline.store.tick_record import TickRecord
from ..desk.desk import Desk, open_desk
from ..pages.report import write_report
from .arguments import AskedPeriod
from .files import is_our_report, read_mesh_if_given, require_writable
from .output import note

# Such a function returns the stored documents of one kind, from a start to an end in ms.
ReadDocuments = Callable[[RecordKind, int, int], list[Json]]

_DEFAULT_LENGTH = 7 * DAY


def run_report(settings: Settings, output: Path, period: AskedPeriod, files: Sequence[Path]) -> None:
    """Write the report of a period. Its plots show the measurements of `files`, or else those of the archive."""
    require_writable(output, is_our_report)
    outcome = _read_results(settings, period)
    mesh = read_mesh_if_given(files, settings)
    with open_desk(settings) as desk:
        store = desk.store
        if period.end:
            _turn_back(outcome, store, period.end)
            desk.time.tick = min(period.end, desk.time.tick)
        outcome.incidents = [
            with_true_end(incident, outcome.intervals) for incident in outcome.incidents if not incident.merged_into
        ]
        if store:
            _add_ticks_of_memos(outcome, store, period)
            outcome.problems = desk.findings.problems if store.levels.until() else None
            outcome.experiment_id = store.facts.get(Fact.EXPERIMENT)
        _require_results_in(period, outcome, desk)

        past = store.past if store else None
        try:
            write_report(output, outcome, mesh or ArchiveSource(settings), settings, [], past)
        except (InputError, ServiceError) as error:
            note(f"the report has no plots of measurements: {error}")
            report_notes = ["The archive could not be read, so there are no plots."]
            write_report(output, outcome, None, settings, report_notes, past)
    print(f"Report: {output}")


def _require_results_in(period: AskedPeriod, outcome: Replay, desk: Desk) -> None:
    """Refuse a period in which no tick ran. Its report would say that nothing was wrong."""
    first = desk.time.first_tick
    last = desk.time.last_tick
    if outcome.ticks or not (period.start or period.end):
        return
    if first and last:
        raise InputError(f"no tick ran in that period; the results run from {wording.period(first, last)}")
    if not outcome.intervals and not outcome.incidents:
        raise InputError("there are no results of that period")


def _read_results(settings: Settings, period: AskedPeriod) -> Replay:
    """Read the period's records from the results index if there is one, and otherwise from the store."""
    if settings.results.url:
        index = ResultsIndex(settings.results)
        return _as_replay(index.documents, index.last_tick(), period)
    if not has_store(settings.state_dir):
        raise InputError(f"there are no results in {settings.state_dir}; set state_dir or results.url")

    with closing(Store(settings.state_dir)) as store:

        def read_documents(kind: RecordKind, start: int, end: int) -> list[Json]:
            return store.tables[kind].documents(start, end)

        return _as_replay(read_documents, store.ticks.last(), period)


def _as_replay(read_documents: ReadDocuments, last_tick: int | None, period: AskedPeriod) -> Replay:
    """Return the period's stored records in the shape of a replay, which is what a report is written from.

    By default the period is the week up to the last tick. With no tick, as after `detect --store`, it is all time.
    """
    end = period.end or last_tick
    if end:
        start = period.start or end - _DEFAULT_LENGTH
    else:
        start = period.start or 0
        end = END_OF_TIME

    ticks = [TickRecord.from_json(document) for document in read_documents(RecordKind.TICKS, start, end)]
    ticks.sort(key=lambda record: record.tick)
    intervals = [Interval.from_json(document) for document in read_documents(RecordKind.INTERVALS, start, end)]
    incidents = [Incident.from_json(document) for document in read_documents(RecordKind.INCIDENTS, start, end)]
    if not ticks:
        return Replay(intervals=intervals, incidents=incidents, unlisted_skipped=None)
    latest = ticks[-1]
    return Replay(
        intervals=intervals,
        incidents=incidents,
        skipped=[Skipped(*series) for series in latest.skipped],
        unlisted_skipped=_unlisted_skipped(latest),
        ticks=[record.tick for record in ticks],
        link_count=latest.links,
    )


def _unlisted_skipped(record: TickRecord) -> int | None:
    """Return how many series a tick skipped beyond those that its record lists, or None if it has no count."""
    count = record.counts.get("series_too_short")
    return None if count is None else max(count - len(record.skipped), 0)


def _turn_back(outcome: Replay, store: Store | None, time: int) -> None:
    """Put each record back as it was at that time, and drop those that were detected later.

    The store has a record's earlier versions. Without a store, its state then is inferred from its last version.
    """
    as_it_was = store.history.interval_as_shown if store else as_of
    outcome.intervals = [as_it_was(interval, time) for interval in outcome.intervals if interval.detected_at <= time]
    as_shown = store.history.as_shown if store else as_of
    outcome.incidents = [as_shown(incident, time) for incident in outcome.incidents if incident.detected_at <= time]


def _add_ticks_of_memos(outcome: Replay, store: Store, period: AskedPeriod) -> None:
    """Add the ticks and links that the store knows only from memos. A replay stores no records of its ticks."""
    default_start = outcome.ticks[-1] - _DEFAULT_LENGTH if outcome.ticks else 0
    memo_ticks = store.past.ticks(period.start or default_start, period.end or END_OF_TIME)
    outcome.ticks = sorted({*outcome.ticks, *memo_ticks})
    if memo_ticks and not outcome.link_count:
        (last_states,) = store.past.states(memo_ticks[-1:], len(store.past.links()))
        outcome.link_count = int(last_states.any(axis=1).sum())
