"""`meshsift rewind`: undoing ticks, as after a clock that ran fast."""

from ...conf import Settings
from ...conf.times import iso, now
from ...pipeline.records.copying import replace
from ...pipeline.records.state import State
from ...pipeline.records.vocabulary import Status
from ...pipeline.records.wording import counted
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.standing import forget_levels_after, forget_problems
from ...pipeline.sinks.notify import events
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from .clock import tick_at_or_before
from .indexing import raise_if_results_are_unsent, rebuild_state, send_results
from .workspace import Job, Workspace


def rewind(settings: Settings, moment: int) -> str:
    """Undo the ticks after that moment, in the store and in the index. Returns a summary."""
    tick = tick_at_or_before(min(moment, now()), settings)
    with Workspace(settings, Job.RUN) as workspace:
        store = workspace.store
        state = rebuild_state(workspace, workspace.index, tick)
        undone_count = len(store.ticks.created_after(tick))
        if workspace.index:
            workspace.index.forget_after(tick)
        _queue_closings(store, state, settings)
        store.rewind(state)
        _rewind_standing(store, workspace.index, tick)
        send_results(workspace, quiet=True)
        raise_if_results_are_unsent(workspace)
    return f"Undid {counted(undone_count, 'tick')}; the next runs after {iso(tick)}."


def _queue_closings(store: Store, state: State, settings: Settings) -> None:
    """Tell the channels of the close of each incident that is undone, and count the rewind."""
    closings, forgotten = events.undone(store, state, settings)
    with store.transaction():
        store.facts.set(Fact.REWINDS, str(store.facts.number(Fact.REWINDS) + 1))
        store.outbox.add(closings)
        if forgotten:
            store.note_announced(forgotten)


def _rewind_standing(store: Store, index: ResultsIndex | None, tick: int) -> None:
    """Forget later levels and audits, so that those days are read again and the next audit judges anew.

    A problem that was known by then, or has been accepted, stays as an open one.
    """
    changed_later = [problem for problem in store.problems.by_id().values() if problem.updated_at > tick]
    ids = [problem.id for problem in changed_later]
    if index:
        forget_problems(index, ids)
        forget_levels_after(index, tick)
    store.levels.forget(after=tick)
    store.problems.forget(ids)

    kept = [problem for problem in changed_later if problem.detected_at <= tick or problem.accepted]
    reopened = [replace(problem, status=Status.OPEN, closed_reason=None, updated_at=tick, end=tick) for problem in kept]
    with store.transaction():
        store.problems.put(reopened)
        store.facts.set(Fact.AUDITED_AT, "")
