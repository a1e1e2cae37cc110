"""`meshsift rewind`: undoing ticks, as after a clock that ran fast."""

from ...conf import InputError, Settings
from ...conf.times import iso, now
from ...pipeline.records import wording
from ...pipeline.records.state import State
from ...pipeline.sinks.notify import events
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from . import removal
from .clock import tick_at_or_before
from .indexing import raise_if_results_are_unsent, rebuild_state, send_results
from .workspace import Job, Workspace


def rewind(settings: Settings, moment: int) -> str:
    """Undo the ticks after that moment, in the store and in the index. Returns a summary."""
    tick = tick_at_or_before(min(moment, now()), settings)
    with Workspace(settings, Job.RUN) as workspace:
        store = workspace.store
        _require_plausible_clock(workspace, moment)
        removal.safeguard_rewind(workspace, tick)
        state = rebuild_state(workspace, workspace.index, tick)
        undone_count = len(store.ticks.created_after(tick))
        _queue_closings(store, state, settings)
        removal.undo_ticks_after(workspace, state)
        send_results(workspace, quiet=True)
        raise_if_results_are_unsent(workspace)
    return f"Undid {wording.counted(undone_count, 'tick')}; the next runs after {iso(tick)}."


def _require_plausible_clock(workspace: Workspace, moment: int) -> None:
    """Raise if the clock is likely slow, since a rewind to the clock's time would then undo sound results.

    It is, if both the operator's time and the last tick lie ahead of it. So it is if the operator asks for its very
    time, and there is no result that old.
    """
    store = workspace.store
    period = workspace.settings.windows.tick
    if moment < now() - period:
        return
    first_replayed, last_replayed = store.past.period()
    last_in_index = workspace.index.last_tick() if workspace.index else None
    last_tick = max(store.ticks.last() or 0, last_replayed or 0, last_in_index or 0)
    if last_tick <= now() + period:
        return

    first_tick = min(store.ticks.first() or last_tick, first_replayed or last_tick)
    if moment > now() + period:
        evidence = f"before both --to and the last tick, {iso(last_tick)}"
    elif first_tick > now():
        evidence = f"before the first stored tick, {iso(first_tick)}"
    else:
        return
    raise InputError(
        f"nothing was undone, since the clock may be wrong: it says {wording.moment(now())} UTC, which is {evidence}."
        " If it is slow, put it right, and the ticks carry on. If it is right, give --to an earlier time"
    )


def _queue_closings(store: Store, state: State, settings: Settings) -> None:
    """Tell the channels of the close of each incident that is undone, and count the rewind."""
    closings, forgotten = events.undone(store, state, settings)
    with store.transaction():
        store.facts.set(Fact.REWINDS, str(store.facts.number(Fact.REWINDS) + 1))
        store.outbox.add(closings)
        if forgotten:
            store.note_announced(forgotten)
