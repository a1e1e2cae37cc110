"""What several pages show."""

from collections.abc import Sequence

from ...conf.times import DAY
from ...pipeline.measurements.mesh import Link
from ...pipeline.records.findings import Incident, Json
from ...pipeline.sinks.report.parts import incident_part
from ...pipeline.sinks.report.pictures import Conditions, conditions_in, state_in_words
from ..desk import Desk, NotFound

View = tuple[str, Json]  # the title and the data
MOST_LISTED = 200
MONTH = 31  # days


def lists(incidents: Sequence[Incident]) -> Json:
    groups = {
        "places": [each for each in incidents if each.is_open and not each.is_lone],
        "lone": [each for each in incidents if each.is_open and each.is_lone],
        "closed": [each for each in incidents if not each.is_open],
    }
    return {name: {"rows": [*map(incident_part, some[:MOST_LISTED])], "of": len(some)} for name, some in groups.items()}


def link_row(link: Link, **more: str) -> Json:
    query = {"src": link.src, "dest": link.dest, "ip": link.ip_version, "test": link.key[3]}
    return {"link": link.name, "query": query | more}


def conditions(desk: Desk, days: int) -> Conditions:
    """Of the days before the shown tick."""
    if not (store := desk.store) or not desk.tick:
        raise NotFound("no tick has run yet")
    period = max(desk.tick - days * DAY + 1, desk.first_tick or 0), desk.tick
    return conditions_in(
        store.past, desk.known_links, period, desk.settings.windows.tick, lambda: store.intervals(*period)
    )


def link_states(shown: Conditions) -> list[Json]:
    """At the last of its ticks, the worst first."""
    rows = []
    for link, states in zip(shown.links, shown.states[-1], strict=True):
        letter, words = state_in_words(states)
        rows.append(link_row(link) | {"letter": letter, "state": words})
    return sorted(rows, key=lambda row: ("buM?mw ".index(row["letter"]), row["link"]))
