"""The service's weekly reviews."""

import logging
from contextlib import ExitStack, closing

from ...conf import InputError, ServiceError, Settings
from ...conf.times import iso
from ...pipeline.facts.periods import Period
from ...pipeline.measurements.mesh import Span
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.receipts import recall_receipts, send_receipts
from ...pipeline.sinks.notify import weekly
from ...pipeline.store.outbox import Delivery
from ...pipeline.store.receipts import Receipts, has_receipts
from ...pipeline.store.store import Store
from ..desk.desk import Desk
from ..desk.reviewing import review_period
from .indexing import require_ownership
from .workspace import Workspace

log = logging.getLogger(__name__)


def queue_reviews(store: Store, settings: Settings, tick: int) -> None:
    """Queue the reviews that each channel is owed. The courier leaves out any that it has a receipt for.

    They wait while the results index is down, since after a lost state it alone knows what has been sent.
    """
    channels = [name for name in settings.notify if weekly.owed(store, name, settings, tick, receipts=[]).weeks]
    if not channels:
        return
    since = tick - weekly.RECALLED
    with closing(Receipts(settings.state_dir)) as receipts:
        if settings.results.url:
            try:
                recall_receipts(receipts, ResultsIndex(settings.results.impatient()), since)
            except (InputError, ServiceError) as error:
                log.info("the weekly reviews wait for the results index: %s", error)
                return
        recent_receipts = receipts.since(since)
    for name in channels:
        _queue_weeks(store, name, weekly.owed(store, name, settings, tick, recent_receipts), settings)


def _queue_weeks(store: Store, name: str, owed: weekly.Owed, settings: Settings) -> None:
    """Queue each week's messages together with the note that says so, and log what cannot be sent."""
    if owed.too_old:
        start, end = owed.too_old
        log.warning("notify.%s gets no reviews of %s to %s; `meshsift review` shows them", name, iso(start), iso(end))
    for week in owed.weeks:
        try:
            messages = _messages(store, name, week, settings)
        except InputError as error:
            if week == owed.latest:  # Its measurements may still come.
                continue
            log.warning("notify.%s gets no review, since %s", name, error)
            messages = []
        with store.transaction():
            weekly.note_queued(store, name, week)
            store.outbox.add(messages)


def _messages(store: Store, name: str, week: Period, settings: Settings) -> list[Delivery]:
    with ExitStack() as cleanup:
        desk = Desk(settings, store, None, cleanup)
        review = review_period(desk, *week)
        with_site_names = desk.links.directory.applied_to(settings, [], Span(0, 0, 0))
        return list(weekly.review_messages(review, name, with_site_names))


def share_receipts(workspace: Workspace) -> None:
    """Send the results index the receipts that it is owed, if there are both."""
    state_dir = workspace.settings.state_dir
    if not workspace.index or not has_receipts(state_dir):
        return
    with closing(Receipts(state_dir)) as receipts:
        if receipts.unsent():
            require_ownership(workspace, workspace.index)
            send_receipts(receipts, workspace.index)
