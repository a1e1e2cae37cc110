"""A job's dealings with the results index: making sure that it is ours, sending to it, and resuming from it."""

from ...conf import InputError, ServiceError, Settings
from ...pipeline.measurements.mesh import METRICS
from ...pipeline.records.state import State
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.recovery import sync_period
from ...pipeline.sinks.index.sending import send_unsent
from ...pipeline.sinks.index.standing import mirror_standing
from ...pipeline.sinks.index.studies import mirror_studies
from ...pipeline.store.store import Store
from ...pipeline.store.sync import sync
from .failures import Part
from .workspace import Job, Workspace, signature_of


def require_own_index(store: Store, settings: Settings, index: ResultsIndex) -> None:
    """Raise unless the index's latest tick was written by this store, or for the same archive and choice of links.

    `results.take_over` overrides that.
    """
    latest = index.latest_tick()
    if not latest or not latest.signature:
        return
    ours = signature_of(store, settings)
    is_ours = latest.signature.owner == ours.owner or latest.signature.scope == ours.scope
    results = settings.results
    if not is_ours and not results.take_over:
        raise InputError(
            f"the index {results.index} is written by another meshsift, which watches other links;"
            " choose another results.index, or set results.take_over if that one is gone"
        )


def require_ownership(workspace: Workspace, index: ResultsIndex | None) -> None:
    """Do as `require_own_index` for a job. `detect --store` writes no ticks, so it may add its records to any index."""
    if index and workspace.job != Job.DETECT:
        require_own_index(workspace.store, workspace.settings, index)


def rebuild_state(workspace: Workspace, index: ResultsIndex | None, tick: int | None = None) -> State:
    """Rebuild the state just after `tick` from the records of the store and the index. By default it is their last."""
    store = workspace.store
    settings = workspace.settings
    if index:
        index.refresh()  # A process that died while sending has left records that no search finds yet.
        require_ownership(workspace, index)
        sync(store, index.mutes())
    if tick is None:
        last_in_index = index.last_tick() if index else None
        tick = max(store.ticks.last() or 0, last_in_index or 0)
    if not tick:
        return State()

    start = tick - settings.history("throughput")
    if index:
        sync_period(store, index, start, tick)
    state = store.state_at(tick, start)
    # This drops the closed records that are too old for a tick to have kept them.
    history = {metric: settings.history(metric) for metric in METRICS}
    state.advance(tick, faults={}, incidents={}, history=history, aged_ids=list(state.intervals))
    return state


def send_results(workspace: Workspace, quiet: bool = False) -> None:
    """Send the index what it is owed, if there is one. A failure is only noted, and logged unless `quiet`."""
    index = workspace.index
    if not index:
        return

    def send() -> None:
        require_ownership(workspace, index)
        send_unsent(workspace.store, index)

    workspace.failures.attempt(Part.RESULTS, send, quiet)


def share_standing(workspace: Workspace, quiet: bool = False) -> None:
    """Give the store and the index the same levels and standing problems. A failure is noted as in `send_results`."""
    index = workspace.index
    if not index:
        return

    def mirror() -> None:
        require_ownership(workspace, index)
        mirror_standing(workspace.store, index)

    workspace.failures.attempt(Part.STANDING_INDEX, mirror, quiet)


def index_of_studies(workspace: Workspace) -> ResultsIndex | None:
    """Return the results index, unless there never was a study. Then the account needs no right to their index."""
    store = workspace.store
    has_studies = workspace.settings.studies or store.studies.studied_until() or store.studies.size()
    return workspace.index if has_studies else None


def share_studies(workspace: Workspace) -> None:
    """Give the store and the index the same flagged windows. A failure is only noted and logged."""
    index = index_of_studies(workspace)
    if not index:
        workspace.failures.clear(Part.STUDIES_INDEX)
        return

    def mirror() -> None:
        require_ownership(workspace, index)
        mirror_studies(workspace.store, index)

    workspace.failures.attempt(Part.STUDIES_INDEX, mirror)


def raise_if_results_are_unsent(workspace: Workspace) -> None:
    """Raise the failure that `send_results` has noted, for a job that is about to end."""
    failure = workspace.failures.by_part().get(Part.RESULTS)
    if not failure:
        return
    message = f"{failure}; the results are kept in {workspace.settings.state_dir} and sent on the next run"
    if isinstance(failure, InputError):
        raise InputError(message)
    raise ServiceError(message)
