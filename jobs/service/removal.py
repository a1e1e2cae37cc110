"""The one place that removes stored results, from the store, the results index and MLflow.

It trusts no time that it is given. Old results go only by the time that the service has seen pass. Any other removal,
and a retention that takes more than its daily share, first says what it will remove and leaves a snapshot.

Each removal takes the same steps:

1. Take in what only the index has of the doomed records, so that the snapshot holds those too.
2. Say what will go, and take the snapshot.
3. Delete in the index. It goes first, or it would bring the records back.
4. Delete in the store.

The hourly levels are in no snapshot and no index, since they can be read from the archive again.
"""

import logging
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from shlex import quote
from tempfile import TemporaryDirectory

import orjson

from ...conf import InputError
from ...conf.times import DAY, END_OF_TIME, iso
from ...pipeline.causes.tuning import WEEKS
from ...pipeline.clients.sqlite import connect
from ...pipeline.records.copying import replace
from ...pipeline.records.problems import Problem
from ...pipeline.records.state import State
from ...pipeline.records.vocabulary import Status
from ...pipeline.records.wording import counted, listed
from ...pipeline.sinks.index import deleting
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.recovery import sync_selection
from ...pipeline.sinks.index.standing import take_in_standing
from ...pipeline.sinks.index.studies import take_in_studies
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.standing.levels import midnight
from ...pipeline.store.backups import contents_in_words
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.hours import FILE_NAME as HOURS_FILE
from ...pipeline.store.hours import DamagedHours, HourStore, has_hours
from ...pipeline.store.kinds import TICK_KINDS, RecordKind
from ...pipeline.store.snapshot_folder import Reason, set_aside, take_snapshot
from ...pipeline.store.store import Store, has_store, store_path
from .indexing import index_of_studies, require_ownership
from .workspace import Job, Workspace

log = logging.getLogger(__name__)
_ROUTINE = 2 * DAY  # Retention needs no snapshot for what became too old within this time.


# Retention


def _oldest_kept(store: Store, age: int) -> int:
    """Return the time before which results have reached that age, by the time that the service has seen pass."""
    return store.facts.seen_time().with_earlier_days(_days_with_tests(store)).cut_off(age)


def _oldest_result_kept(workspace: Workspace) -> int:
    """Return the time before which `results.retention` removes results, or 0 if it removes none."""
    settings = workspace.settings
    if not settings.results.retention:
        return 0
    # A lost state is rebuilt from results, so they must outlive the history that ticks read.
    return _oldest_kept(workspace.store, max(settings.results.retention, settings.history()))


def remove_old_results(workspace: Workspace) -> None:
    """Apply `results.retention` to the ticks, their records and flagged windows. What the index is owed stays."""
    store = workspace.store
    index = workspace.index
    oldest_kept = _oldest_result_kept(workspace)
    if not oldest_kept:
        return
    in_the_index = deleting.closed_before(oldest_kept)
    if index:
        require_ownership(workspace, index)
        sync_selection(store, index, in_the_index)
    if studies_index := index_of_studies(workspace):
        take_in_studies(store, studies_index)
        in_the_index |= deleting.studied(lt=oldest_kept)

    ends = {kind: store.tables[kind].ends_before(oldest_kept, keep_unsent=bool(index)) for kind in TICK_KINDS}
    ends[RecordKind.STUDIES] = store.studies.ends_before(oldest_kept, keep_unsent=bool(index))
    if any(end < oldest_kept - _ROUTINE for of_kind in ends.values() for end in of_kind):
        what = _in_words({kind: len(of_kind) for kind, of_kind in ends.items()})
        announcement = f"results.retention removes {what} from before {iso(oldest_kept)}"
        _safeguard_retention(store, Fact.SNAPSHOT_OF_RESULTS, announcement, [oldest_kept])

    if index:
        deleting.delete(index, in_the_index)
    store.forget_before(oldest_kept, keep_unsent=bool(index))
    store.facts.drop(Fact.SNAPSHOT_OF_RESULTS)


def remove_old_standing(workspace: Workspace) -> None:
    """Apply `levels.keep` to the daily levels, and `results.retention` to the standing problems that have ended."""
    store = workspace.store
    index = workspace.index
    first_day_kept = midnight(_oldest_kept(store, workspace.settings.levels.keep))
    oldest_kept = _oldest_result_kept(workspace)
    if not first_day_kept and not oldest_kept:
        return
    if index:
        require_ownership(workspace, index)
        take_in_standing(store, index)

    days = [day for day in _days_with_tests(store) if day < first_day_kept]
    problems = [problem for problem in store.problems.by_id().values() if _ended_before(problem, oldest_kept)]
    has_long_overdue_days = any(day < first_day_kept - _ROUTINE for day in days)
    has_long_overdue_problems = any(problem.end < oldest_kept - _ROUTINE for problem in problems)
    if has_long_overdue_days or has_long_overdue_problems:
        what = _in_words({RecordKind.LEVELS: len(days), RecordKind.PROBLEMS: len(problems)})
        announcement = f"levels.keep and results.retention remove {what}"
        _safeguard_retention(store, Fact.SNAPSHOT_OF_STANDING, announcement, [first_day_kept, oldest_kept])

    _delete_standing(store, index, [day for day in store.levels.days() if day < first_day_kept], problems)
    store.facts.drop(Fact.SNAPSHOT_OF_STANDING)


def _ended_before(problem: Problem, time: int) -> bool:
    return not problem.is_open and problem.end < time


def remove_old_hours(store: Store) -> None:
    """Delete the weeks of hourly levels that are older than those which are searched."""
    folder = store.path.parent
    oldest_kept = _oldest_kept(store, WEEKS * 7 * DAY)
    if not oldest_kept or not has_hours(folder):
        return
    with closing(HourStore(folder)) as hour_store:
        weeks = hour_store.weeks_before(oldest_kept)
        if len(weeks) > 1:
            log.warning("Removing %d weeks of hourly levels from before %s.", len(weeks), iso(oldest_kept))
        hour_store.forget(weeks)


def remove_old_runs(store: Store, tracker: Tracker, retention: int) -> None:
    """Apply `mlflow.retention`. MLflow only marks a run as deleted, and can itself bring it back."""
    oldest_kept = _oldest_kept(store, retention)
    if oldest_kept:
        tracker.forget_before(oldest_kept)


# Rewinding


def safeguard_rewind(workspace: Workspace, tick: int) -> None:
    """Say what a rewind to this tick will undo, and take a snapshot, unless nothing came later."""
    store = workspace.store
    index = workspace.index
    if index:
        index.refresh()
        require_ownership(workspace, index)
        sync_selection(store, index, deleting.changed_after(tick))
        take_in_standing(store, index)
    if studies_index := index_of_studies(workspace):
        take_in_studies(store, studies_index)

    counts = {kind: store.tables[kind].count_changed_after(tick) for kind in TICK_KINDS}
    replayed_ticks = store.past.ticks(tick + 1, END_OF_TIME)  # `detect --store` leaves these, but no record of a tick.
    counts[RecordKind.TICKS] = max(counts[RecordKind.TICKS], len(replayed_ticks))
    counts[RecordKind.LEVELS] = len(set(store.levels.days_reaching_beyond(tick)) & _days_with_tests(store))
    counts[RecordKind.PROBLEMS] = len(_problems_changed_after(store, tick))
    counts[RecordKind.STUDIES] = store.studies.count_changed_after(tick)
    if any(counts.values()):
        _safeguard(store, Reason.REWIND, f"The rewind undoes what came after {iso(tick)}: {_in_words(counts)}")


def undo_ticks_after(workspace: Workspace, state: State) -> None:
    """Remove what came after the state's last tick. `safeguard_rewind` must have run.

    Later levels and hours go too, so those days are read again. A problem that was known by then is as it was then.
    One that was found later stays only if it has been accepted, as an open one, until the next audit judges it anew.
    """
    store = workspace.store
    index = workspace.index
    tick = state.watermark or 0
    if index:
        deleting.delete(index, deleting.created_after(tick))
    if studies_index := index_of_studies(workspace):
        deleting.delete(studies_index, deleting.studied(gt=tick))
    store.rewind(state)

    days = store.levels.days_reaching_beyond(tick)
    if days:
        _forget_hours_after(store.path.parent, min(days))
    problems = _problems_changed_after(store, tick)
    earlier_problems = [_rewound(store, problem, tick) for problem in problems]
    _delete_standing(store, index, days, problems, instead=[problem for problem in earlier_problems if problem])

    seen = store.facts.seen_time().until(tick)
    newest = min(store.facts.number(Fact.NEWEST_MEASUREMENT), tick)
    store.facts.set_all({Fact.AUDITED_AT: "", Fact.SEEN_TIME: seen.to_text(), Fact.NEWEST_MEASUREMENT: str(newest)})


def _forget_hours_after(folder: Path, day: int) -> None:
    try:
        if has_hours(folder):
            with closing(HourStore(folder)) as hour_store:
                hour_store.forget_after(day)
    except DamagedHours:
        discard_hours(folder)


def _rewound(store: Store, problem: Problem, tick: int) -> Problem | None:
    """Return what is left of a problem after a rewind to the tick, if anything is."""
    then = store.problems.as_it_was(problem, tick)
    if then and then.updated_at <= tick:
        return then
    if then or problem.accepted:
        return replace(then or problem, status=Status.OPEN, closed_reason=None, updated_at=tick, end=tick)
    return None


def _problems_changed_after(store: Store, tick: int) -> list[Problem]:
    return [problem for problem in store.problems.by_id().values() if problem.updated_at > tick]


# Whole stores


def empty_store(store: Store, reason: Reason) -> None:
    """Remove all results, to make room for those of another trial or demo."""
    counts = {kind: store.tables[kind].size() for kind in TICK_KINDS}
    counts[RecordKind.LEVELS] = len(_days_with_tests(store))
    counts[RecordKind.MARKS] = store.marks.count()
    if any(counts.values()):
        _safeguard(store, reason, f"`meshsift {reason}` replaces the {_in_words(counts)} in {store.path.parent}")
    with TemporaryDirectory() as folder, closing(Store(Path(folder))) as empty:
        empty.copy_over(store)
    discard_hours(store.path.parent)


def discard_hours(folder: Path) -> None:
    """Delete all hourly levels, because their file is damaged or belongs to other results."""
    for ending in ("", "-wal", "-shm"):
        (folder / f"{HOURS_FILE}{ending}").unlink(missing_ok=True)


@contextmanager
def replacing_ticks(workspace: Workspace) -> Iterator[Workspace]:
    """Yield a copy of a trial's store without its ticks. The ticks that are run there then replace the trial's own.

    This takes no snapshot, since the new ticks include all the old ones.
    """
    with TemporaryDirectory(dir=workspace.settings.state_dir) as folder:
        settings = workspace.settings.model_copy(update={"state_dir": Path(folder)})
        with Workspace(settings, Job.RUN) as scratch:
            workspace.store.copy_over(scratch.store)
            scratch.store.rewind(State())
            scratch.store.checkpoints.drop(Checkpoint.LIVE)
            yield scratch
            workspace.store.replace_ticks_by(scratch.store)


def replace_store(state_dir: Path, content: sqlite3.Connection) -> Path | None:
    """Put the content in place of the folder's store, whatever state that is in. Returns the snapshot of it, if any."""
    path = store_path(state_dir)
    snapshot = None
    if has_store(state_dir):
        try:
            with closing(connect(path, read_only=True)) as present:
                log.warning("The restore replaces %s, which has %s.", path, contents_in_words(present))
            snapshot = take_snapshot(path, Reason.RESTORE)
        except (InputError, sqlite3.DatabaseError) as error:  # Damage is a common reason to restore.
            log.warning("The restore moves %s aside, since it cannot be read (%s).", path, error)
            snapshot = set_aside(path, Reason.RESTORE)
    with closing(connect(path)) as target:
        content.backup(target)  # This is one transaction, so an open page sees all of the old or all of the new.
    return snapshot


# The steps that removals share


def _safeguard(store: Store, reason: Reason, announcement: str) -> Path:
    """Say what is about to be removed, and take a snapshot. If that fails it raises, and nothing is removed."""
    log.warning("%s.", announcement)
    snapshot = take_snapshot(store.path, reason).resolve()
    state_dir = store.path.parent.resolve()
    log.warning("To undo that: meshsift restore %s --set %s", quote(str(snapshot)), quote(f"state_dir={state_dir}"))
    return snapshot


def _safeguard_retention(store: Store, fact: Fact, announcement: str, cut_offs: list[int]) -> None:
    """Do as `_safeguard`, unless this is a retry of a removal that failed after its snapshot.

    Retries would push out the older snapshots. It is no retry if a cut-off has since moved more than is routine.
    """
    if noted := store.facts.get(fact):
        last_snapshot, last_cut_offs = orjson.loads(noted)
        has_moved = any(now - then > _ROUTINE for now, then in zip(cut_offs, last_cut_offs, strict=True))
        if not has_moved and Path(last_snapshot).exists():
            return
    snapshot = _safeguard(store, Reason.RETENTION, announcement)
    store.facts.set(fact, orjson.dumps([str(snapshot), cut_offs]).decode())


def _days_with_tests(store: Store) -> set[int]:
    return {day for day, read in store.levels.days().items() if read.tests}


def _in_words(counts: Mapping[RecordKind, int]) -> str:
    """Write counts like "3 intervals, 1 incident and 48 ticks"."""
    phrases = []
    for kind, count in counts.items():
        if not count:
            continue
        if kind == RecordKind.LEVELS:
            phrases.append(f"{counted(count, 'day')} of levels")
        elif kind == RecordKind.PROBLEMS:
            phrases.append(counted(count, "standing problem"))
        elif kind == RecordKind.STUDIES:
            phrases.append(counted(count, "flagged window"))
        else:
            phrases.append(counted(count, kind.removesuffix("s")))
    return listed(phrases, most=len(phrases))


def _delete_standing(
    store: Store, index: ResultsIndex | None, days: list[int], problems: list[Problem], instead: Sequence[Problem] = ()
) -> None:
    """Delete days of levels and standing problems. The problems `instead` are stored in the same transaction."""
    problem_ids = [problem.id for problem in problems]
    if index:
        deleting.delete(index, deleting.with_ids(RecordKind.LEVELS, [iso(day) for day in days]))
        deleting.delete(index, deleting.with_ids(RecordKind.PROBLEMS, problem_ids))
    with store.transaction():
        store.levels.forget(days)
        store.problems.forget(problem_ids)
        store.problems.put(instead)
