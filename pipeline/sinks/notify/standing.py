"""What channels hear of standing problems. It waits for their daily digest, and pages nobody."""

from collections.abc import Sequence

from ....conf import Settings
from ....conf.connections import Channel
from ....conf.times import iso
from ...measurements.selection import any_site
from ...records.copying import replace
from ...records.problems import Problem
from ...standing.tracking import ProblemChange
from ...store.outbox import Delivery

_MOST_LINKS = 500  # as for an incident


def _routed(problem: Problem, channel: Channel) -> bool:
    wanted = (names for names in (channel.sites, channel.own_sites) if names)
    return problem.severity >= channel.min_severity and all(any_site(each, *problem.concerned) for each in wanted)


def digest_entries(changes: Sequence[ProblemChange], settings: Settings) -> list[Delivery]:
    return [
        Delivery(
            f"daily:{name}",
            f"{problem.id}-{event}-{problem.updated_at}",
            {
                "tick": iso(problem.updated_at),
                "event": event,
                "problem": replace(problem, links=problem.links[:_MOST_LINKS]).to_json(),
            },
        )
        for name, channel in settings.notify.items()
        for event, problem in changes
        if event and "standing" in channel.events and _routed(problem, channel)
    ]
