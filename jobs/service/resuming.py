"""Finding the state from which the service's ticks carry on."""

from functools import cached_property
from typing import NamedTuple

from ...conf import ServiceError
from ...pipeline.records.state import State
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.tick_record import TickRecord
from .indexing import rebuild_state, require_ownership
from .upkeep import ResultsUpkeep
from .workspace import Workspace


class Resumed(NamedTuple):
    """A state to run ticks from."""

    state: State
    handover: State | None  # The state has taken in this work of backfills, so the next commit drops it.


class _IndexAnswer(NamedTuple):
    """What the results index says of its ticks."""

    is_reachable: bool
    latest: TickRecord | None = None


class Resumer:
    """Usually the state is the live checkpoint. If that is lost or out of date, it is rebuilt from records."""

    def __init__(self, workspace: Workspace, upkeep: ResultsUpkeep) -> None:
        self._workspace = workspace
        self._upkeep = upkeep

    def resume(self) -> Resumed:
        """Return the live state, with what backfills have handed over since.

        If a backfill has run past the live state, the state is rebuilt from the records at that backfill's last tick.
        """
        workspace = self._workspace
        state = self._live_state()
        handover = workspace.store.checkpoints.get(Checkpoint.HANDOVER)
        if not handover:
            return Resumed(state, None)
        if (handover.watermark or 0) > (state.watermark or 0):
            index = workspace.index if self._ask_index().is_reachable else None
            return Resumed(rebuild_state(workspace, index, handover.watermark), handover)
        state.adopt(handover)
        return Resumed(state, handover)

    def check_index(self) -> None:
        """Ask the index now, so that one that is another's, or wrongly set up, is refused at the start."""
        self._first_answer  # noqa: B018

    def _live_state(self) -> State:
        workspace = self._workspace
        answer = self._first_answer
        live = workspace.store.checkpoints.get(Checkpoint.LIVE)
        if live and not self._is_from_a_backup(answer.latest) and not self._is_behind_the_records(live):
            return live
        state = rebuild_state(workspace, workspace.index if answer.is_reachable else None)
        if live:
            workspace.store.checkpoints.put(Checkpoint.LIVE, state)
        return state

    def _is_from_a_backup(self, latest_in_index: TickRecord | None) -> bool:
        """Say whether the index has a tick that this very store once wrote, and now lacks."""
        if not latest_in_index or not latest_in_index.signature:
            return False
        is_ours = latest_in_index.signature.owner == self._workspace.signature.owner
        return is_ours and latest_in_index.tick > (self._workspace.store.ticks.last() or 0)

    def _is_behind_the_records(self, live: State) -> bool:
        """Say whether the store has taken in later ticks of the service from the index, as one from a backup may."""
        ticks = self._workspace.store.ticks
        last = ticks.at(ticks.last() or 0)
        return last is not None and last.is_live and last.tick > (live.watermark or 0)

    @cached_property
    def _first_answer(self) -> _IndexAnswer:
        """What the index said at the start. If it has diverged from the store, the upkeep is told to mend that."""
        answer = self._ask_index()
        our_last_tick = self._workspace.store.ticks.last()
        if answer.latest and our_last_tick:
            signature = answer.latest.signature
            is_anothers = signature is not None and signature.owner != self._workspace.signature.owner
            self._upkeep.has_diverged = is_anothers or answer.latest.tick > our_last_tick
        return answer

    def _ask_index(self) -> _IndexAnswer:
        """Fetch the index's latest tick, or raise an `InputError` if the index is another installation's.

        The timeout is short, so that a slow cluster delays no alarm. Its records can be taken in later.
        """
        workspace = self._workspace
        if not workspace.index:
            return _IndexAnswer(is_reachable=False)
        try:
            index = ResultsIndex(workspace.settings.results.impatient())
            require_ownership(workspace, index)
            latest = index.latest_tick()
            if not latest and (last_tick := index.last_tick()):
                # It has results but no ticks. They are taken to be ours, so that a store that is behind is rebuilt.
                latest = TickRecord(tick=last_tick, signature=workspace.signature)
        except ServiceError:
            return _IndexAnswer(is_reachable=False)
        return _IndexAnswer(is_reachable=True, latest=latest)
