"""The service's weekly reviews."""

from contextlib import ExitStack, suppress

from ...conf import InputError, Settings
from ...pipeline.measurements.mesh import Span
from ...pipeline.sinks.notify import weekly
from ...pipeline.store.facts import review_of
from ...pipeline.store.store import Store
from ..desk.desk import Desk
from ..desk.reviewing import review_period


def queue_reviews(store: Store, settings: Settings, tick: int) -> None:
    """Queue the review that each channel is owed, together with the note that says so. So none is queued twice."""
    for channel, (start, end) in weekly.owed(store, settings, tick).items():
        with ExitStack() as cleanup, suppress(InputError):  # A week without measurements has no review.
            desk = Desk(settings, store, None, cleanup)
            review = review_period(desk, start, end)
            with_site_names = desk.links.directory.applied_to(settings, [], Span(0, 0, 0))
            messages = list(weekly.review_messages(review, channel, with_site_names))
            with store.transaction():
                store.facts.set(review_of(channel), str(end))
                store.outbox.add(messages)
