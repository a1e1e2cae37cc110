"""`meshsift report`: a page from stored results."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import DAY, parse_time
from ...pipeline.measurements.mesh import Link
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.state import as_of
from ...pipeline.replay import Replay, Skipped
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.store.facts import Fact
from ...pipeline.store.kinds import RecordKind
from ...pipeline.store.store import Store
from ..desk.desk import open_desk
from ..pages.report import write_report
from .files import is_page, read_input, require_writable
from .output import note


def _stored(
    records: Callable[[RecordKind, int, int], list[Json]], last: int | None, start: int | None, end: int | None
) -> Replay:
    """Without a tick to count a week back from, as after `detect --store`, everything."""
    until = end or last
    period = (start or (until - 7 * DAY if until else 0), until or 2**53)
    ticks = sorted(records(RecordKind.TICKS, *period), key=lambda each: each["tick"])
    skipped: list[Json] = next((each["skipped"] for each in reversed(ticks) if each["skipped"]), [])
    return Replay(
        intervals=[Interval.from_json(each) for each in records(RecordKind.INTERVALS, *period)],
        incidents=[Incident.from_json(each) for each in records(RecordKind.INCIDENTS, *period)],
        skipped=[
            Skipped(Link(**{name: each[name] for name in Link._fields if name in each}), each["metric"], each["reason"])
            for each in skipped
        ],
        ticks=[parse_time(each["tick"]) for each in ticks],
        link_count=ticks[-1]["links"] if ticks else 0,
    )


def _as_it_was(outcome: Replay, store: Store | None, start: int | None, end: int | None) -> None:
    """A replay keeps the conditions of its ticks, but not their records."""
    if end:
        then = store.history.as_it_was if store else as_of
        outcome.intervals = [then(each, end) for each in outcome.intervals if each.detected_at <= end]
        outcome.incidents = [then(each, end) for each in outcome.incidents if each.detected_at <= end]
    outcome.incidents = [each for each in outcome.incidents if not each.merged_into]
    if store:
        past = store.past
        first = start or (outcome.ticks[-1] - 7 * DAY if outcome.ticks else 0)
        outcome.ticks = sorted({*outcome.ticks, *past.ticks(first, end or 2**53)})
        outcome.link_count = outcome.link_count or len(past.links())


def run_report(settings: Settings, output: Path, start: int | None, end: int | None, data: Sequence[Path]) -> None:
    require_writable(output, is_page)
    if settings.results.url:
        index = ResultsIndex(settings.results)
        outcome = _stored(index.documents, index.last_tick(), start, end)
    elif (settings.state_dir / "results.db").exists():
        with closing(Store(settings.state_dir)) as store:
            outcome = _stored(
                lambda kind, *period: store.tables[kind].documents(*period), store.ticks.last(), start, end
            )
    else:
        raise InputError(f"there are no results in {settings.state_dir}; set state_dir or results.url")
    mesh = read_input(data, settings).mesh if data else None
    with open_desk(settings) as desk:
        past = desk.store.past if desk.store else None
        _as_it_was(outcome, desk.store, start, end)
        outcome.problems = desk.findings.problems if desk.store and desk.store.levels.until() else None
        outcome.experiment_id = desk.store.facts.get(Fact.EXPERIMENT) if desk.store else None
        try:
            write_report(output, outcome, mesh or ArchiveSource(settings), settings, [], past)
        except (InputError, ServiceError) as error:
            note(f"the report has no plots of measurements: {error}")
            write_report(
                output, outcome, None, settings, ["The archive could not be read, so there are no plots."], past
            )
    print(f"Report: {output}")
