"""The overview, and a site's page."""

from itertools import compress

import numpy as np

from ....conf.times import DAY
from ....pipeline.records.encoding import Json
from ....pipeline.store.facts import Fact
from ...desk.desk import Desk
from ...desk.findings import RecentIncidents
from ..parts import incident_part
from ..pictures import mesh_pictures, peers_picture, tally
from .common import (
    MONTH,
    MOST_LISTED,
    View,
    conditions,
    link_states,
    lists,
    problem_rows,
    with_latest,
    worst_links_first,
)
from .review import comparison
from .standing import Measured


def overview(desk: Desk, days: int | None, values: str | None = None, version: int = 4) -> View:
    """With `values`, the grid shows that metric as it is measured."""
    settings, experiment = desk.settings, desk.store.facts.get(Fact.EXPERIMENT) if desk.store else None
    data: Json = {
        "runs": settings.mlflow.enabled and settings.mlflow.run_url(experiment),
        "mutes": [listed.row for listed in desk.mutes.all],
        "standing": sum(not each.accepted for each in desk.findings.problems),
    }
    if not desk.time.tick:
        return "The mesh", data | lists(desk, RecentIncidents([], [])) | {"pictures": None, "links": 0}
    latest = conditions(desk, 0).states[-1]
    days = days or (1 if latest[:, :2].any() or not latest.any() else 7)  # a day holds one throughput test
    recent = desk.findings.recent_incidents(desk.time.tick - days * DAY)
    data |= {"pictures": mesh_pictures(conditions(desk, days), recent.shown), "days": days}
    data["values"] = Measured(desk).grid(desk.links.all, values, version) if values else None
    return "The mesh", data | lists(desk, recent) | {"links": int(latest.any(axis=1).sum())}


def site(desk: Desk, name: str, days: int | None, around: tuple[str, str] = ("", "")) -> View:
    """`around` has the start and the end of a change to compare its links across."""
    every = conditions(desk, days := days or MONTH)
    name = desk.links.place_called(name)
    sides = [np.array([name in (link[end], link[3 + end]) for link in every.links]) for end in (0, 1)]
    own, now = every.of(np.flatnonzero(sides[0] | sides[1]).tolist()), every.states[-1]
    hosts = sorted({str(x[end]) for x in own.links for end in (0, 1) if name in (x[end], x[3 + end])})
    keys, since = {link.key for link in own.links}, desk.time.tick - days * DAY
    touching = desk.findings.recent_incidents(since, name).where(
        lambda x: name in (*x.sites, *x.suspects) or bool(keys & {*x.link_keys})
    )
    names = {name, *hosts, *desk.links.directory.names_of(name)}
    blaming = touching.where(lambda x: x.is_lone or not names.isdisjoint(x.concerned))
    others = [x for x in touching.shown if not x.is_lone and names.isdisjoint(x.concerned)]
    measured, own_problems = Measured(desk), [each for each in desk.findings.problems if each.is_about(names)]
    groups = {"From it": sides[0], "To it": sides[1], "The rest of the mesh": ~(sides[0] | sides[1])}
    far = [x for x in desk.findings.problems if not x.is_about(names) and not keys.isdisjoint(x.link_keys)]
    link_rows = measured.added_to(link_states(own), own.links)
    if desk.measurements.local_source(desk.time.tick - desk.settings.history()):  # The archive is too slow for so many.
        link_rows = with_latest(link_rows, own.links, desk.latest_figures(own.links))
    return name, lists(desk, blaming) | {
        "problems": problem_rows(own_problems),
        "farProblems": problem_rows(far),
        "levels": measured.medians({title: [*compress(every.links, marked)] for title, marked in groups.items()}),
        "elsewhere": [incident_part(each) for each in others if each.is_open][:MOST_LISTED],
        "shares": [
            [title, tally(now[marked])]
            for title, marked in (("Links from it", sides[0]), ("Links to it", sides[1]))
            if marked.any()
        ]
        + [["The rest of the mesh", tally(now[~(sides[0] | sides[1])])]],
        "peers": peers_picture(own, name, blaming.shown),
        "links": worst_links_first(link_rows)[: 5 * MOST_LISTED],
        "hosts": [each for each in hosts if each != name],
        "mutes": desk.mutes.on_links(own.links),
        "comparison": comparison(desk, name, *around) if around[0] else None,
        "target": {"host" if name in hosts else "site": name},
        "days": days,
    }
