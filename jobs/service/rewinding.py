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
    """Raise if the operator's time and the stored results both lie ahead of the clock, which is then likely slow."""
    ahead_of_the_clock = now() + workspace.settings.windows.tick
    if moment <= ahead_of_the_clock:
        return
    _, last_replayed = workspace.store.past.period()
    last_in_index = workspace.index.last_tick() if workspace.index else None
    last_tick = max(workspace.store.ticks.last() or 0, last_replayed or 0, last_in_index or 0)
    if last_tick > ahead_of_the_clock:
        raise InputError(
            f"nothing was undone, since the clock may be wrong: it says {wording.moment(now())} UTC, which is"
            f" before both --to and the last tick, {iso(last_tick)}. If it is slow, put it right, and the ticks"
            " carry on. If it is right, give --to a time that has passed"
        )


def _queue_closings(store: Store, state: State, settings: Settings) -> None:
    """Tell the channels of the close of each incident that is undone, and count the rewind."""
    closings, forgotten = events.undone(store, state, settings)
    with store.transaction():
        store.facts.set(Fact.REWINDS, str(store.facts.number(Fact.REWINDS) + 1))
        store.outbox.add(closings)
        if forgotten:
            store.note_announced(forgotten)
