"""Past ticks, a block of days at a time. Each block is committed with a checkpoint, so a backfill resumes."""

import logging
import time
from contextlib import nullcontext
from functools import partial

from ...conf import InputError, Settings
from ...conf.times import DAY, iso, now
from ...models.compiled import thread_count
from ...pipeline.evidence.intervals import closed
from ...pipeline.evidence.opinions import Detail
from ...pipeline.evidence.tally import Tally
from ...pipeline.evidence.tasks import Runner, on_threads
from ...pipeline.incidents.status import cut_off
from ...pipeline.measurements.mesh import Source, Span, digest
from ...pipeline.records.copying import replace
from ...pipeline.records.encoding import Json
from ...pipeline.records.identity import without_doubles
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.record import Record
from ...pipeline.records.state import State
from ...pipeline.records.vocabulary import ClosedReason
from ...pipeline.replay import Progress
from ...pipeline.sinks.results import tracking
from ...pipeline.sinks.results.runs import describe_run, parameters_of, scores_of_tick, worst_opened
from ...pipeline.sinks.results.store import HANDOVER, LIVE, Delivery, tick_record
from ...pipeline.snapshot import snapshot_of
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.levels import midnight
from ...pipeline.tick import run_ticks, ticks_between
from .levelling import audit_quietly, fill_from_archive
from .workers import dask_runner
from .workspace import Workspace, too_short

log = logging.getLogger(__name__)
BLOCK = 7 * DAY
MAX_DAYS = 7500


def _joined_to_the_service(ticks: range, live: State | None, settings: Settings) -> range:
    """A stopped service skips what a backfill has run, so ticks that it would have caught up on are run here."""
    if live and live.watermark and 0 < ticks[0] - live.watermark <= settings.schedule.max_catch_up:
        return ticks_between(live.watermark, ticks[-1], settings)
    return ticks


def _cut_off(record: Record, tick: int) -> Record:
    if isinstance(record, Interval):
        return closed(record, tick, ClosedReason.END_OF_REPLAY)
    assert isinstance(record, Incident)
    return replace(cut_off(record), updated_at=tick)


def _to_store(
    workspace: Workspace, records: dict[str, Record], state: State, last: bool
) -> tuple[list[Record], State | None]:
    """What a block adds to the stored results; and after the last block, what the service must take over."""
    store, tick, live = workspace.store, state.watermark or 0, workspace.store.checkpoint(LIVE)
    known = [*({**state.intervals, **state.incidents} | records).values()]
    start, ahead = min((each.start for each in known), default=tick), live and (live.watermark or 0) >= tick
    intervals, incidents = without_doubles(
        ([x for x in known if isinstance(x, Interval)], [x for x in known if isinstance(x, Incident)]),
        (store.intervals(start, tick), store.incidents(start, tick)),
        {*live.intervals, *live.incidents} if live and ahead else (),
    )
    kept: list[Record] = [x for x in (*intervals, *incidents) if x.id in records or x.is_open]
    if not last or (live and (live.watermark or 0) - tick >= workspace.settings.history()):
        # Nothing is sure to follow these any further.
        return [_cut_off(each, tick) if each.is_open else each for each in kept], None
    kept = [replace(each, updated_at=tick) if each.is_open else each for each in kept]
    if not live:
        return kept, None
    # Where a later tick has had the last word on a record, it is not this backfill's to hand over.
    later = {x.id for x in (*store.intervals(start, tick), *store.incidents(start, tick)) if x.updated_at > tick}
    handover = State.of(tick, (x for x in intervals if x.id not in later), (x for x in incidents if x.id not in later))
    if earlier := store.checkpoint(HANDOVER):
        handover.adopt(earlier)
        handover.watermark = max(tick, earlier.watermark or 0)
    return kept, handover


def run_past_ticks(
    workspace: Workspace,
    ticks: range,
    runner: Runner,
    chunks: int = 1,
    progress: Progress | None = None,
    copy: Source | None = None,
) -> str:
    """From the archive, or from a `copy` of it. Nothing here notifies anyone.

    Returns the name of its checkpoint, which is needed until all else is done.
    """
    settings, period = workspace.settings, workspace.settings.windows.tick
    workspace.require_ownership(workspace.index)
    ticks = _joined_to_the_service(ticks, workspace.store.checkpoint(LIVE), settings)
    lane = digest(ticks[0], ticks[-1], parameters_of(settings), settings.results.index)
    state = workspace.store.checkpoint(lane) or workspace.recall(workspace.index, ticks[0] - period)
    settings = workspace.muting(ticks[0], dated=True)
    remaining = ticks_between(state.watermark or ticks[0] - period, ticks[-1], settings)
    if len(remaining) < len(ticks):
        log.info("%d of %d ticks have already run", len(ticks) - len(remaining), len(ticks))
    archive = ArchiveSource(settings)
    for warning in archive.warnings:
        log.warning("%s", warning)
    size = BLOCK // period
    for block in (remaining[first : first + size] for first in range(0, len(remaining), size)):
        if progress:
            progress(len(ticks) - len(remaining) + remaining.index(block[0]), len(ticks))
        records: dict[str, Record] = {}
        summaries, snapshots, tally, started = [], [], Tally(), time.perf_counter()
        over_time, details, most = [], dict[str, Detail](), settings.mlflow.findings if workspace.tracker else 0
        if settings.mutes or settings.links.site or settings.links.exclude or settings.calendars:
            archive.list_links(Span(block[0] - DAY, block[0] - DAY, block[-1]))  # to learn the RC sites
        directory = workspace.directory(archive.rc_sites, strict=True)
        options: Json = {"runner": runner, "details": most, "min_chunks": chunks, "directory": directory}
        for result in run_ticks(copy or archive, list(block), state, settings, **options):
            records |= {each.id: each for each in (*result.intervals, *result.incidents)}
            summaries.append(
                (
                    result.tick,
                    tick_record(result, 0, too_short(result) if result.tick == block[-1] else [], workspace.signature),
                )
            )
            snapshots.append(snapshot_of(result))
            if progress:
                progress(ticks.index(result.tick), len(ticks))
            tally.merge(result.tally)
            worst = worst_opened([*result.intervals, *result.incidents], result.tick)
            over_time.append((result.tick, scores_of_tick(result.tally.metrics() | worst, settings)))
            details |= result.details
            details = {id: details[id] for id in sorted(details, key=lambda id: (-records[id].severity, id))[:most]}
        tally.add("seconds.total", seconds := time.perf_counter() - started)
        if workspace.index:  # or a fault that only the index knows would get a second record
            workspace.attempt("results", partial(workspace.take_in, workspace.index, block[0], block[-1]), quiet=True)
        kept, handover = _to_store(workspace, records, state, last=block[-1] == ticks[-1])
        name = f"backfill {iso(block[0])} to {iso(block[-1])}, {lane[:6]}"
        run = describe_run("backfill", name, settings, tally.metrics_over_ticks(), kept, details, block[0])
        run |= {"ticks": over_time, "tick": iso(block[-1])}
        workspace.store.commit(
            kept,
            [(tick, each | {"seconds": round(seconds / len(block), 3)}) for tick, each in summaries],
            [Delivery(tracking.CHANNEL, digest(lane, block[-1]), run)] if workspace.tracker else [],
            {lane: state} | ({HANDOVER: handover} if handover else {}),
            snapshots=snapshots,
        )
        workspace.send_results(quiet=True)
    if progress:
        progress(len(ticks), len(ticks))
    return lane


def _keep_levels(workspace: Workspace, ticks: range) -> None:
    """Of the days of those ticks. What they add can change the standing problems of today."""
    store, settings = workspace.store, workspace.settings
    workspace.exchange_standing(quiet=True)
    first = max(midnight(ticks[0] - 1), midnight(ticks[-1] - settings.levels.keep))
    fill_from_archive(store, ArchiveSource(settings), list(range(first, ticks[-1], DAY)), ticks[-1])
    audit_quietly(store, settings, workspace.directory(), max(store.levels.until() or 0, ticks[-1]))
    workspace.exchange_standing(quiet=True)


def backfill(settings: Settings, start: int, end: int, workers: int | None, progress: Progress | None = None) -> str:
    """Run the ticks from `start` to `end`, both included. Returns a summary."""
    ticks = ticks_between(start - 1, min(end, now()), settings)
    if not ticks:
        raise InputError(f"no past tick lies between --from {iso(start)} and --to {iso(end)}")
    if ticks[-1] - ticks[0] > MAX_DAYS * DAY:
        raise InputError(f"a backfill may span at most {MAX_DAYS:,} days; check --from")
    workers = workers or thread_count()
    on_dask = dask_runner(settings.scheduler, workers) if settings.scheduler or workers > 1 else nullcontext(None)
    with Workspace(settings, "backfill") as workspace:
        with on_dask as cluster:
            chunks = 2 * cluster.slots() if cluster else 1
            lane = run_past_ticks(workspace, ticks, cluster or on_threads, chunks, progress)
        _keep_levels(workspace, ticks)
        workspace.send_runs()
        workspace.send_results(quiet=True)
        workspace.raise_if_results_are_unsent()
        workspace.store.drop_checkpoint(lane)
        intervals, incidents = (workspace.store.count(kind, ticks[0], ticks[-1]) for kind in ("intervals", "incidents"))
    period = f"from {iso(ticks[0])} to {iso(ticks[-1])}"
    return f"{len(ticks):,} ticks {period}: {intervals:,} intervals, {incidents:,} incidents"
