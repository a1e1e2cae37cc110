"""Tells channels of standing problems. The news waits for their daily digest, and pages nobody."""

from collections.abc import Sequence

from ....conf import Settings
from ....conf.connections import Channel
from ....conf.times import iso
from ...records.copying import replace
from ...records.problems import Problem
from ...standing.tracking import ProblemChange, ProblemEvent
from ...store.outbox import Delivery
from .channels import ChannelEvent, Queue, asks_for, wants_sites
from .payloads import StandingEntry

_MOST_LINKS = 500  # A message lists at most so many of a problem's links, as it does of an incident's.


def _wants_problem(channel: Channel, problem: Problem) -> bool:
    """Say whether the channel asks for standing problems, and this one is severe enough and concerns its sites."""
    if not asks_for(channel, ChannelEvent.STANDING) or problem.severity < channel.min_severity:
        return False
    return wants_sites(channel, *problem.concerned)


def _delivery(channel_name: str, event: ProblemEvent, problem: Problem) -> Delivery:
    entry = StandingEntry(event, replace(problem, links=problem.links[:_MOST_LINKS]))
    key = f"{problem.id}-{event}-{problem.updated_at}"
    return Delivery(Queue.DAILY.of(channel_name), key, {"tick": iso(problem.updated_at)} | entry.to_json())


def digest_entries(changes: Sequence[ProblemChange], settings: Settings) -> list[Delivery]:
    """Return an entry in each interested channel's daily queue for each problem that is new, worse or ended."""
    deliveries = []
    for name, channel in settings.notify.items():
        for event, problem in changes:
            if event and _wants_problem(channel, problem):
                deliveries.append(_delivery(name, event, problem))
    return deliveries
