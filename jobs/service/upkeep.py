"""The service's upkeep of its results: keeping the index equal to the store, and deleting what is too old."""

from functools import partial

from ...pipeline.sinks.index.recovery import sync_after_divergence, sync_after_loss
from ...pipeline.sinks.index.sending import send_unsent
from ...pipeline.store.checkpoints import Checkpoint
from . import removal
from .background import Background
from .failures import Part
from .indexing import send_results, share_studies
from .workspace import Workspace


class ResultsUpkeep:
    """Does that work in the thread `results`. With `quiet`, failures of the index are noted but not logged."""

    def __init__(self, workspace: Workspace, background: Background, quiet: bool) -> None:
        self.has_diverged = False  # Another store has written the index, or this one has since its backup was made.
        self.is_caught_up = False  # The ticks have reached the present at least once.
        self._workspace = workspace
        self._background = background
        self._quiet = quiet
        self._has_taken_in_lost = False  # What the store had lost has been taken in from the index.
        self._studies_shared_at: int | None = None  # The flagged windows were last compared after this tick.
        self._expired_at: int | None = None  # Old results were last deleted after this tick.

    def start(self) -> None:
        self._background.start(Part.RESULTS, self._run)

    def _run(self) -> None:
        workspace = self._workspace
        failures = workspace.failures
        if self.has_diverged and workspace.index:
            take_in_all = partial(sync_after_divergence, workspace.store, workspace.index)
            if not failures.attempt(Part.RESULTS, take_in_all, self._quiet):
                return
            self.has_diverged = False

        if self._needs_sending():
            send_results(workspace, self._quiet)
        if Part.RESULTS in failures:
            return
        if self.is_caught_up and not self._has_taken_in_lost:
            self._has_taken_in_lost = failures.attempt(Part.RESULTS, self._take_in_lost, self._quiet)
        self._share_studies()
        failures.attempt(Part.RETENTION, self._delete_old_results)

    def _needs_sending(self) -> bool:
        """Say whether to send. Even with nothing owed, sending finds a lost index at the start, and ends a failure."""
        workspace = self._workspace
        if not workspace.index:
            return False
        is_owed_anything = workspace.store.count_unsent() > 0
        return is_owed_anything or Part.RESULTS in workspace.failures or not self._has_taken_in_lost

    def _take_in_lost(self) -> None:
        """Take in what the store has lost, and send back the records that had to be closed."""
        index = self._workspace.index
        store = self._workspace.store
        if not index:
            return
        live = store.checkpoints.get(Checkpoint.LIVE)
        if not live:
            return
        sync_after_loss(store, index, last_tick=live.watermark or 0)
        if store.count_unsent():
            send_unsent(store, index)

    def _share_studies(self) -> None:
        """Compare the flagged windows with the index's once for each tick, and whenever it is owed any."""
        workspace = self._workspace
        last_tick = workspace.store.ticks.last()
        is_owed_any = workspace.store.studies.unsent.count() > 0
        if is_owed_any or last_tick != self._studies_shared_at or Part.STUDIES_INDEX in workspace.failures:
            share_studies(workspace)
            self._studies_shared_at = last_tick

    def _delete_old_results(self) -> None:
        """Apply `results.retention`, once for each tick."""
        last_tick = self._workspace.store.ticks.last()
        if last_tick and last_tick != self._expired_at:
            removal.remove_old_results(self._workspace)
            self._expired_at = last_tick
