"""The service's weekly reviews."""

from contextlib import ExitStack, suppress

from ...conf import InputError, Settings
from ...pipeline.measurements.mesh import Span
from ...pipeline.sinks.notify import weekly
from ...pipeline.sinks.results.store import Store
from ..desk.desk import Desk


def queue_reviews(store: Store, settings: Settings, tick: int) -> None:
    """A channel's messages are stored together with the note that they were, so none is queued twice."""
    for name, week in weekly.owed(store, settings, tick).items():
        with ExitStack() as cleanup, suppress(InputError):  # a week without measurements has no review
            desk = Desk(settings, store, None, cleanup)
            messages = weekly.review_messages(
                desk.review(*week), name, desk.directory.applied_to(settings, [], Span(0, 0, 0))
            )
            store.commit([], deliveries=messages, facts={weekly.fact_of(name): str(week[1])})
