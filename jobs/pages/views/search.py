"""The search for sites, hosts, pairs, hops and incidents."""

import re
from itertools import permutations

from ....pipeline.measurements.mesh import ROUTE, Span
from ....pipeline.measurements.paths import hops_of
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.records.parts import ListedHop
from ...desk.desk import Desk
from ...desk.names import names_in
from ..parts import incident_part
from .common import View

_MOST_FOUND, _MOST_WORDS = 50, 6
_JOINING = ("to", "from", "and", "between", "->", "→")


def _plain(name: str) -> str:
    """People write UTA_SWT2 as uta-swt2, or as utaswt2."""
    return re.sub(r"[-_]", "", name.lower()) or name


def _hops(desk: Desk, word: str) -> list[Json]:
    """Those with the word in their name, and the pairs of sites whose traceroutes of the last ticks crossed them."""
    start = desk.time.tick - 3 * desk.settings.windows.subject
    if not (source := desk.measurements.local_source(start)) or not any(
        word in text.lower() for text in source.paths.values()
    ):
        return []
    mesh, found = (
        source.read(desk.links.watched, Span(start, desk.time.tick, desk.time.tick)),
        dict[str, set[tuple[str, str]]](),
    )
    named = {code: text for code, text in mesh.paths.items() if word in text.lower()}
    hops: dict[float, list[str]] = {}
    for number, link in enumerate(mesh.links):
        for code in named.keys() & mesh.series(number, ROUTE, start, desk.time.tick)[1][-3:].tolist():
            if code not in hops:
                hops[code] = [
                    x for x in (wording.hop_name(ListedHop(*hop)) for hop in hops_of(named[code])) if word in x.lower()
                ]
            for hop in hops[code]:
                found.setdefault(hop, set()).add(link.ends)
    ranked = sorted(found, key=lambda hop: (-len(found[hop]), hop))[:_MOST_FOUND]
    return [{"hop": hop, "of": len(found[hop]), "pairs": sorted(found[hop])[:6]} for hop in ranked]


def search(desk: Desk, text: str) -> View:
    words, links = re.findall(r"[^\s,;]+", text.lower()), desk.links.all
    words = ([x for x in words if x not in _JOINING] if len(words) > 2 else words)[:_MOST_WORDS]
    sites, names = {end for link in links for end in link.ends}, names_in(links)
    called = {name: _plain(" ".join(desk.links.directory.names_of(name))) for name in names}
    of_word = [
        sorted((x for x in names if _plain(word) in called[x]), key=lambda x: (x not in sites, len(x)))
        for word in words
    ]
    found = list(dict.fromkeys(name for some in of_word for name in some))
    ends = [sites.intersection(some) or set(some) for some in of_word if some]
    tested = {(one, other) for link in links for one in link[0:4:3] for other in link[1:5:3]} if ends[1:] else ()
    pairs = sorted(
        {tuple(sorted(map(str, x))) for a, b in permutations(ends, 2) for x in tested if x[0] in a and x[1] in b}
    )
    stored = desk.store.incidents.search(words, desk.time.tick or 2**62, _MOST_FOUND) if desk.store and words else []
    return f"Search: {text}" if words else "Search", {
        "pairs": pairs[:_MOST_FOUND],
        "morePairs": len(pairs[_MOST_FOUND:]),
        "sites": [each for each in found if each in sites][:_MOST_FOUND],
        "hosts": [each for each in found if each not in sites][:_MOST_FOUND],
        "hops": _hops(desk, words[0]) if len(words) == 1 and desk.time.tick else [],
        "incidents": [
            *map(incident_part, sorted(desk.findings.as_shown(stored), key=lambda x: (not x.is_open, x.is_lone)))
        ],
        "nearest": wording.nearest_names(text, names) if words and not found else [],
    }
