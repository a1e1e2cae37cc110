"""Past ticks, a block of days at a time. Each block is committed with a checkpoint, so a backfill resumes."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ...conf import InputError, Settings
from ...conf.times import DAY, iso, now
from ...models.compiled import thread_count
from ...pipeline.evidence.opinions import Detail
from ...pipeline.evidence.tally import Tally
from ...pipeline.evidence.tasks import Runner, on_threads
from ...pipeline.measurements.mesh import Source, Span, digest
from ...pipeline.measurements.ticks import ticks_between
from ...pipeline.memo import memo_of
from ...pipeline.records.copying import replace
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.state import State
from ...pipeline.records.wording import counted
from ...pipeline.replay import Progress
from ...pipeline.sinks.index.recovery import sync_period
from ...pipeline.sinks.tracking.runs import describe_run, parameters_of, scores_of_tick, worst_found
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.archive.stored_names import stored_names
from ...pipeline.standing.levels import midnight
from ...pipeline.store.batch import TickBatch
from ...pipeline.store.checkpoints import BackfillCheckpoint, Checkpoint, CheckpointName
from ...pipeline.store.facts import Fact
from ...pipeline.store.memos import TickMemo
from ...pipeline.store.outbox import MLFLOW_QUEUE, Delivery
from ...pipeline.store.owed_hours import owed_hours
from ...pipeline.store.tick_record import Signature, TickRecord
from ...pipeline.tick import PatternsAt, TickResult, run_ticks
from . import hourly
from .failures import Part
from .handover import contribution_of
from .indexing import raise_if_results_are_unsent, rebuild_state, require_ownership, send_results, share_standing
from .levelling import audit_quietly, fill_from_archive
from .past_patterns import PastPatterns
from .patterns import with_sound_hours
from .tick_records import record_of, short_series
from .tracking import send_runs
from .workers import dask_runner
from .workspace import Job, Workspace, scope_of

log = logging.getLogger(__name__)
BLOCK = 7 * DAY
MAX_DAYS = 7500
_CHUNKS_PER_SLOT = 2  # With more chunks than workers, a slow chunk does not leave the others idle.


def backfill(settings: Settings, start: int, end: int, workers: int | None, progress: Progress | None = None) -> str:
    """Run the ticks from `start` to `end`, both included, and keep their days' levels. Returns a summary."""
    ticks = ticks_between(start - 1, min(end, now()), settings)
    if not ticks:
        raise InputError(f"no past tick lies between --from {iso(start)} and --to {iso(end)}")
    first = ticks[0]
    last = ticks[-1]
    if last - first > MAX_DAYS * DAY:
        raise InputError(f"a backfill may span at most {MAX_DAYS:,} days; check --from")

    with Workspace(settings, Job.BACKFILL) as workspace:
        workspace.store.facts.drop(Fact.TRIAL)  # These results are not the next `meshsift try`'s to replace.
        checkpoint = _run_on_workers(workspace, ticks, workers or thread_count(), progress)
        _keep_levels(workspace, ticks)
        send_runs(workspace)
        send_results(workspace, quiet=True)
        raise_if_results_are_unsent(workspace)
        workspace.store.checkpoints.drop(checkpoint)
        intervals = workspace.store.intervals.count(first, last)
        incidents = workspace.store.incidents.count(first, last)
    found = f"{counted(intervals, 'interval')}, {counted(incidents, 'incident')}"
    return f"{counted(len(ticks), 'tick')} from {iso(first)} to {iso(last)}: {found}"


def _run_on_workers(workspace: Workspace, ticks: range, workers: int, progress: Progress | None) -> BackfillCheckpoint:
    """Run the ticks on the Dask cluster of the settings, or on local processes, or with one worker in this one."""
    scheduler = workspace.settings.scheduler
    patterns_at = PastPatterns(workspace, ticks).at
    if not scheduler and workers <= 1:
        return run_past_ticks(workspace, ticks, on_threads, progress=progress, patterns_at=patterns_at)
    with dask_runner(scheduler, workers) as cluster:
        return run_past_ticks(
            workspace, ticks, cluster, _CHUNKS_PER_SLOT * cluster.slots(), progress, patterns_at=patterns_at
        )


def _keep_levels(workspace: Workspace, ticks: range) -> None:
    """Store the levels and hours of the ticks' days, and audit again, since they change today's standing problems."""
    store = workspace.store
    settings = workspace.settings
    last = ticks[-1]
    share_standing(workspace, quiet=True)
    first_day = max(midnight(ticks[0] - 1), midnight(last - settings.levels.keep))
    archive = ArchiveSource(settings)
    days = range(first_day, last, DAY)
    fill_from_archive(store, archive, list(days), last, scope_of(settings))
    audit_time = max(store.levels.until() or 0, last)

    def fill_hours() -> None:
        owed = owed_hours(store, audit_time)
        hourly.fill_from_archive(store, archive, {day: wanted for day, wanted in owed.items() if day in days})

    with_sound_hours(workspace, fill_hours)
    audit_quietly(store, settings, workspace.directory(), audit_time)
    share_standing(workspace, quiet=True)


def run_past_ticks(
    workspace: Workspace,
    ticks: range,
    runner: Runner,
    min_chunks: int = 1,
    progress: Progress | None = None,
    copy: Source | None = None,
    patterns_at: PatternsAt | None = None,
) -> BackfillCheckpoint:
    """Run and commit the ticks that an earlier try has not, from the archive or a `copy` of it. Nobody is notified.

    Without `patterns_at`, a tick knows the patterns that the stored audits had listed by then.
    Returns the name of its checkpoint. The caller drops that once all else is done, so that a retry skips the ticks.
    """
    store = workspace.store
    period = workspace.settings.windows.tick
    require_ownership(workspace, workspace.index)
    ticks = _joined_to_the_service(ticks, store.checkpoints.get(Checkpoint.LIVE), workspace.settings)
    checkpoint = _checkpoint_name(ticks, workspace.settings)
    tick_before = ticks[0] - period
    state = store.checkpoints.get(checkpoint) or rebuild_state(workspace, workspace.index, tick_before)
    settings = workspace.settings_with_mutes(ticks[0], only_dated=True)

    remaining = ticks_between(state.watermark or tick_before, ticks[-1], settings)
    already_run = len(ticks) - len(remaining)
    if already_run > 0:
        log.info("%d of %d ticks have already run", already_run, len(ticks))
    archive = ArchiveSource(settings)
    for warning in archive.warnings:
        log.warning("%s", warning)

    def report(done: int) -> None:
        if progress:
            progress(done, len(ticks))

    patterns_at = patterns_at or store.problems.patterns_at
    source = copy or archive
    blocks = _BlockRunner(workspace, settings, state, checkpoint, archive, source, runner, min_chunks, patterns_at)
    block_length = BLOCK // period
    for offset in range(0, len(remaining), block_length):
        block = remaining[offset : offset + block_length]
        report(already_run + offset)
        findings = blocks.run(block, after_each=lambda tick: report(ticks.index(tick)))
        blocks.commit(block, findings, is_last=block[-1] == ticks[-1])
        send_results(workspace, quiet=True)
    report(len(ticks))
    if blocks.differing_ids or blocks.added_ids:
        log.warning(
            "Some of these ticks had run before. Their stored records stay, though %d came out otherwise; %s added."
            " To compare settings, backfill into a place of their own: --set state_dir=FOLDER --set results.url=null",
            len(blocks.differing_ids),
            counted(len(blocks.added_ids), "new one"),
        )
    return checkpoint


def _joined_to_the_service(ticks: range, live: State | None, settings: Settings) -> range:
    """Begin right after a stopped service's last tick, if it would have caught up on those between.

    The service skips all ticks up to the last that a backfill has run, so otherwise those would never run.
    """
    if live and live.watermark and 0 < ticks[0] - live.watermark <= settings.schedule.max_catch_up:
        return ticks_between(live.watermark, ticks[-1], settings)
    return ticks


def _checkpoint_name(ticks: range, settings: Settings) -> BackfillCheckpoint:
    """Return a name that is the same only for a backfill that would give the same results."""
    return BackfillCheckpoint(digest(ticks[0], ticks[-1], parameters_of(settings), settings.results.index))


def _without_versions(memo: TickMemo, kept_ids: set[str], repeated_ticks: set[int]) -> TickMemo:
    """Leave out what a repeated tick made of the kept records, or their past would not fit them."""
    if memo.tick not in repeated_ticks:
        return memo
    return memo._replace(versions=[(id, fields) for id, fields in memo.versions if id not in kept_ids])


@dataclass
class _BlockFindings:
    """What the ticks of one block have found so far."""

    most_details: int
    changed: dict[str, Interval | Incident] = field(default_factory=dict)  # This is the last version of each.
    tick_records: list[TickRecord] = field(default_factory=list)
    memos: list[TickMemo] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    scores_by_tick: list[tuple[int, dict[str, float | None]]] = field(default_factory=list)  # MLflow plots these.
    details: dict[str, Detail] = field(default_factory=dict)  # This is the data behind the worst intervals.
    seconds: float = 0

    def add(self, result: TickResult, settings: Settings, signature: Signature, is_last: bool) -> None:
        """Take in a tick. Only the block's last lists its short series, and none knows its seconds yet."""
        records: list[Interval | Incident] = [*result.intervals, *result.incidents]
        self.changed |= {record.id: record for record in records}
        skipped = short_series(result) if is_last else []
        self.tick_records.append(record_of(result, signature, seconds=0, skipped=skipped))
        self.memos.append(memo_of(result))
        self.tally.merge(result.tally)

        metrics = result.tally.metrics() | worst_found(records, since=result.tick, finding_ids=result.details)
        self.scores_by_tick.append((result.tick, scores_of_tick(metrics, settings)))
        details = self.details | dict(result.details)
        worst_first = sorted(details, key=lambda id: (-self.changed[id].severity, id))
        self.details = {id: details[id] for id in worst_first[: self.most_details]}


@dataclass
class _BlockRunner:
    """What the blocks of one backfill share. Running a block brings `state` up to date."""

    workspace: Workspace
    settings: Settings  # These include the operators' mutes.
    state: State
    checkpoint: BackfillCheckpoint
    archive: ArchiveSource
    source: Source  # This is the archive, or a copy of it.
    runner: Runner
    min_chunks: int
    patterns_at: PatternsAt
    differing_ids: set[str] = field(default_factory=set)  # These stored records came out otherwise, and were kept.
    added_ids: set[str] = field(default_factory=set)  # Ticks that had run before have now found these too.

    def run(self, block: range, after_each: Callable[[int], None]) -> _BlockFindings:
        """Run the block's ticks, and call `after_each` with each one that is done."""
        settings = self.settings
        started = time.perf_counter()
        findings = _BlockFindings(most_details=settings.mlflow.findings if self.workspace.tracker else 0)
        may_name_rc_sites = settings.mutes or settings.links.site or settings.links.exclude or settings.calendars
        if may_name_rc_sites:  # The archive learns its RC sites as it lists links.
            self.archive.list_links(Span(block[0] - DAY, block[0] - DAY, block[-1]))
        self.workspace.copies.refresh(strict=True)
        self.workspace.copies.look_up_addresses(partial(stored_names, self.archive), block[-1])
        results = run_ticks(
            self.source,
            list(block),
            self.state,
            settings,
            runner=self.runner,
            details=findings.most_details,
            min_chunks=self.min_chunks,
            directory=self.workspace.directory(self.archive.rc_sites),
            patterns_at=self.patterns_at,
        )
        signature = self.workspace.signature
        for result in results:
            findings.add(result, settings, signature, is_last=result.tick == block[-1])
            after_each(result.tick)
        findings.seconds = time.perf_counter() - started
        findings.tally.add("seconds.total", findings.seconds)
        return findings

    def commit(self, block: range, findings: _BlockFindings, is_last: bool) -> None:
        """Store what the block adds to the results, with the checkpoint to resume from."""
        workspace = self.workspace
        store = workspace.store
        if workspace.index:  # Otherwise a fault that only the index knows would get a second record.
            take_in = partial(sync_period, store, workspace.index, block[0], block[-1])
            workspace.failures.attempt(Part.RESULTS, take_in, quiet=True)
        recorded_ticks = {tick for tick in block if store.ticks.at(tick)}
        repeated_ticks = recorded_ticks | set(store.past.ticks(block[0], block[-1]))  # `detect --store` records none.
        records, kept_ids, differing_ids, added_ids, handover = contribution_of(
            findings.changed, self.state, store, self.settings, repeated_ticks=repeated_ticks, is_last_block=is_last
        )
        self.differing_ids |= differing_ids
        self.added_ids |= added_ids

        checkpoints: dict[CheckpointName, State] = {self.checkpoint: self.state}
        if handover:
            checkpoints[Checkpoint.HANDOVER] = handover
        seconds_per_tick = findings.seconds / len(block)
        new_ticks = [record for record in findings.tick_records if record.tick not in recorded_ticks]
        batch = TickBatch(
            records=records,
            memos=[_without_versions(memo, kept_ids, repeated_ticks) for memo in findings.memos],
            ticks=[replace(record, seconds=seconds_per_tick) for record in new_ticks],
            checkpoints=checkpoints,
            deliveries=[self._mlflow_run(block, findings, records)] if workspace.tracker else [],
        )
        store.commit(batch)

    def _mlflow_run(self, block: range, findings: _BlockFindings, records: list[Interval | Incident]) -> Delivery:
        """Return the block's run, which has a step for each tick."""
        name = f"backfill {iso(block[0])} to {iso(block[-1])}, {self.checkpoint[:6]}"
        metrics = findings.tally.metrics_over_ticks()
        run = describe_run("backfill", name, self.settings, metrics, records, findings.details, since=block[0])
        run["ticks"] = findings.scores_by_tick
        run["tick"] = iso(block[-1])
        return Delivery(MLFLOW_QUEUE, digest(self.checkpoint, block[-1]), run)
