"""The overview, a site's page, and search."""

from functools import partial
from itertools import compress, permutations

import numpy as np

from ....conf.times import DAY
from ....pipeline.measurements.mesh import ROUTE, Span
from ....pipeline.measurements.paths import hops_of
from ....pipeline.measurements.selection import matches
from ....pipeline.records import wording
from ....pipeline.records.findings import Incident, Json
from ....pipeline.sinks.results.entries import mute_of
from ...desk.desk import Desk, listed_mutes, names_in, place_called
from ..parts import incident_part
from ..pictures import mesh_pictures, peers_picture, tally
from .common import MONTH, MOST_LISTED, View, conditions, link_states, lists, problem_rows, worst_links_first
from .standing import Measured

_MOST_FOUND, _MOST_WORDS = 50, 6


def overview(desk: Desk, days: int | None, values: str | None = None, version: int = 4) -> View:
    """With `values`, the grid shows that metric as it is measured."""
    settings, experiment = desk.settings, desk.store.fact("experiment") if desk.store else None
    data: Json = {
        "runs": settings.mlflow.enabled and settings.mlflow.run_url(experiment),
        "mutes": [each for each in listed_mutes(desk.store, settings, desk.tick) if not each["ended"]],
        "standing": sum(not each.accepted for each in desk.problems),
    }
    if not desk.tick:
        return "The mesh", data | lists([]) | {"pictures": None, "links": 0}
    latest = conditions(desk, 0).states[-1]
    days = days or (1 if latest[:, :2].any() or not latest.any() else 7)  # a day holds one throughput test
    incidents = desk.incidents(desk.tick - days * DAY)
    data |= {"pictures": mesh_pictures(conditions(desk, days), incidents), "days": days}
    data["values"] = Measured(desk).grid(desk.all_links, values, version) if values else None
    return "The mesh", data | lists(incidents) | {"links": int(latest.any(axis=1).sum())}


def site(desk: Desk, name: str, days: int | None) -> View:
    every = conditions(desk, days := days or MONTH)
    name = place_called(name, desk.all_links, desk.directory)
    sides = [np.array([name in (link[end], link[3 + end]) for link in every.links]) for end in (0, 1)]
    own, now = every.of(np.flatnonzero(sides[0] | sides[1]).tolist()), every.states[-1]
    hosts = sorted({str(x[end]) for x in own.links for end in (0, 1) if name in (x[end], x[3 + end])})
    keys, since = {link.key for link in own.links}, desk.tick - days * DAY
    touching = [x for x in desk.incidents(since, name) if name in (*x.sites, *x.suspects) or keys & {*x.link_keys}]
    names, blaming, others = {name, *hosts, *desk.directory.names_of(name)}, list[Incident](), list[Incident]()
    for each in touching:
        (blaming if each.is_lone or names.intersection(each.concerned) else others).append(each)
    mutes = listed_mutes(desk.store, desk.settings, desk.tick)
    measured, own_problems = Measured(desk), [each for each in desk.problems if each.is_about(names)]
    groups = {"From it": sides[0], "To it": sides[1], "The rest of the mesh": ~(sides[0] | sides[1])}
    far = [x for x in desk.problems if not x.is_about(names) and not keys.isdisjoint(x.link_keys)]
    return name, lists(blaming) | {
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
        "peers": peers_picture(own, name, blaming),
        "links": worst_links_first(measured.added_to(link_states(own), own.links))[: 5 * MOST_LISTED],
        "hosts": [each for each in hosts if each != name],
        "mutes": [
            x
            for x in mutes
            if not x["ended"] and any(map(partial(matches, desk.directory.widened(mute_of(x))), own.links))
        ],
        "target": {"host" if name in hosts else "site": name},
        "days": days,
    }


def _hops(desk: Desk, word: str) -> list[Json]:
    """Those with the word in their name, and the pairs of sites whose traceroutes of the last ticks crossed them."""
    start = desk.tick - 3 * desk.settings.windows.subject
    if not (source := desk.local_source(start)) or not any(word in text.lower() for text in source.paths.values()):
        return []
    mesh, found = source.read(desk.known_links, Span(start, desk.tick, desk.tick)), dict[str, set[tuple[str, str]]]()
    named = {code: text for code, text in mesh.paths.items() if word in text.lower()}
    hops: dict[float, list[str]] = {}
    for number, link in enumerate(mesh.links):
        for code in named.keys() & mesh.series(number, ROUTE, start, desk.tick)[1][-3:].tolist():
            if code not in hops:
                hops[code] = [x for x in (wording.hop_name(*hop) for hop in hops_of(named[code])) if word in x.lower()]
            for hop in hops[code]:
                found.setdefault(hop, set()).add(link.ends)
    ranked = sorted(found, key=lambda hop: (-len(found[hop]), hop))[:_MOST_FOUND]
    return [{"hop": hop, "of": len(found[hop]), "pairs": sorted(found[hop])[:6]} for hop in ranked]


def search(desk: Desk, text: str) -> View:
    words, links = text.lower().split()[:_MOST_WORDS], desk.all_links
    sites, names = {end for link in links for end in link.ends}, names_in(links)
    called = {name: " ".join(desk.directory.names_of(name)).lower() for name in names}
    of_word = [
        sorted((x for x in names if word in called[x]), key=lambda x: (x not in sites, len(x))) for word in words
    ]
    found = list(dict.fromkeys(name for some in of_word for name in some))
    ends = [[x for x in some if x in sites][:4] or some[:4] for some in of_word if some]
    tested = (
        {frozenset((one, other)) for link in links for one in link[0:4:3] for other in link[1:5:3]} if ends[1:] else ()
    )
    pairs = {tuple(sorted((a, b))) for x, y in permutations(ends, 2) for a in x for b in y if {a, b} in tested}
    stored = desk.store.search_incidents(words, desk.tick or 2**62, _MOST_FOUND) if desk.store and words else []
    return f"Search: {text}" if words else "Search", {
        "pairs": sorted(pairs),
        "sites": [each for each in found if each in sites][:_MOST_FOUND],
        "hosts": [each for each in found if each not in sites][:_MOST_FOUND],
        "hops": _hops(desk, words[0]) if len(words) == 1 and desk.tick else [],
        "incidents": [*map(incident_part, sorted(desk.as_shown(stored), key=lambda x: (not x.is_open, x.is_lone)))],
        "nearest": wording.nearest_names(text, names) if words and not found else [],
    }
