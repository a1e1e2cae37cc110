"""The search for sites, hosts, pairs, hops, incidents and standing problems."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import permutations

from ....conf.times import END_OF_TIME
from ....pipeline.measurements.mesh import ROUTE, Link, Span
from ....pipeline.measurements.paths import hops_of
from ....pipeline.records import headlines, wording
from ....pipeline.records.incident import Incident
from ....pipeline.records.parts import ListedHop
from ....pipeline.records.problems import Problem
from ...desk.desk import Desk
from ...desk.names import names_in
from ..json_form import called
from ..rows.incidents import IncidentRow
from ..rows.problems import ProblemRow, problem_rows
from .incident_lists import shown_row
from .page import Page

_MOST_FOUND = 50
_MOST_WORDS = 6
_MOST_PAIRS_OF_A_HOP = 6
_TRACEROUTES_OF_A_LINK = 3  # A hop is looked for in so many of each link's latest ones.
_BETWEEN_WORDS = re.compile(r"<?-+>|<-+|[\s,;()→←↔<>]+")
_JOINING_WORDS = ("to", "from", "and", "between")

Pair = tuple[str, str]


@dataclass(frozen=True)
class FoundHop:
    hop: str  # This has its AS number, where that is known.
    name: str
    pair_count: int = field(metadata=called("of"))
    pairs: list[Pair]  # These are some of the pairs of sites whose paths cross it.


@dataclass(frozen=True, kw_only=True)
class SearchPage(Page):
    pairs: list[Pair]
    more_pairs: int = field(metadata=called("morePairs"))
    sites: list[str]
    hosts: list[str]
    hops: list[FoundHop]
    incidents: list[IncidentRow]
    problems: list[ProblemRow]
    nearest: list[str]  # These are names that may have been meant, if none was found.

    @property
    def is_empty(self) -> bool:
        return not any((self.pairs, self.sites, self.hosts, self.hops, self.incidents, self.problems))


def search_page(desk: Desk, text: str) -> SearchPage:
    words = _words_of(text)
    links = desk.links.all
    all_sites = {end for link in links for end in link.ends}
    all_names = names_in(links)
    names_by_word = _names_matching(words, all_names, all_sites, desk)
    found_names = list(dict.fromkeys(name for names in names_by_word for name in names))
    pairs = _tested_pairs(names_by_word, all_sites, links)
    sites = [name for name in found_names if name in all_sites]
    hosts = [name for name in found_names if name not in all_sites]
    incidents = _incidents(desk, words, set(found_names))
    is_misspelt = bool(words) and not found_names
    return SearchPage(
        title=f"Search: {text}" if words else "Search",
        pairs=pairs[:_MOST_FOUND],
        more_pairs=len(pairs[_MOST_FOUND:]),
        sites=sites[:_MOST_FOUND],
        hosts=hosts[:_MOST_FOUND],
        hops=_hops(desk, words),
        incidents=[shown_row(desk, incident) for incident in incidents],
        problems=problem_rows(_problems(desk, words)),
        nearest=wording.nearest_names(text, all_names) if is_misspelt else [],
    )


def _words_of(text: str) -> list[str]:
    """Split a search into words. Arrows, and words such as "to" between two names, only part them."""
    words = [word for word in _BETWEEN_WORDS.split(text.lower()) if word]
    if len(words) > 2:
        words = [word for word in words if word not in _JOINING_WORDS]
    return words[:_MOST_WORDS]


def _plain(name: str) -> str:
    """Return a name without what people leave out or mix up: they write UTA_SWT2 as uta-swt2, or as utaswt2."""
    return re.sub(r"[-_]", "", name.lower()) or name


def _names_matching(words: list[str], names: list[str], sites: set[str], desk: Desk) -> list[list[str]]:
    """Return for each word the sites and hosts that have it in any of their names: sites first, then the shortest."""
    spellings = {name: _plain(" ".join(desk.links.directory.names_of(name))) for name in names}
    ranked = sorted(names, key=lambda name: (name not in sites, len(name)))
    return [[name for name in ranked if _plain(word) in spellings[name]] for word in words]


def _tested_pairs(names_by_word: list[list[str]], sites: set[str], links: Sequence[Link]) -> list[Pair]:
    """Return the pairs that are tested, with each end named by another word. A word that fits a site means no host."""
    ends_by_word = [sites.intersection(names) or set(names) for names in names_by_word if names]
    pairs = set()
    for sources, destinations in permutations(ends_by_word, 2):
        for link in links:
            for source in sources.intersection((link.src, link.src_site)):
                for destination in destinations.intersection((link.dest, link.dest_site)):
                    pairs.add((min(source, destination), max(source, destination)))
    return sorted(pairs)


def _incidents(desk: Desk, words: list[str], found_names: set[str]) -> list[Incident]:
    """Return those that have every word. The ones that blame a found place come first, and open ones before closed."""
    if not desk.store or not words:
        return []

    def rank(incident: Incident) -> tuple[bool, bool, bool]:
        return found_names.isdisjoint(incident.concerned), not incident.is_open, incident.is_lone

    stored = desk.store.incidents.search(words, desk.time.tick or END_OF_TIME, _MOST_FOUND)
    return sorted(desk.findings.as_shown(stored), key=rank)


def _problems(desk: Desk, words: list[str]) -> list[Problem]:
    """Return the standing problems that have every word. One that has ended is found by its id alone."""
    records = desk.findings.records
    if not records or not words:
        return []
    found = [problem for problem in desk.findings.problems if _has_words(problem, words)]
    if found or len(words) > 1:
        return found
    ids = [id for id in desk.require_store().problems.by_id() if id.startswith(words[0])]
    return [problem for id in ids if (problem := records.problem(id))]


def _has_words(problem: Problem, words: list[str]) -> bool:
    text = " ".join(
        [problem.id, headlines.of_problem(problem), problem.summary, *problem.concerned, *problem.suspect_hops]
    ).lower()
    return all(word in text for word in words)


def _hops(desk: Desk, words: list[str]) -> list[FoundHop]:
    """Return the hops that the latest traceroutes crossed, the busiest first. Only a single word can name one."""
    if len(words) != 1:
        return []
    (word,) = words
    tick = desk.time.tick
    start = tick - _TRACEROUTES_OF_A_LINK * desk.settings.windows.subject
    source = desk.measurements.local_source(start) if tick else None
    if not source or not any(word in path.lower() for path in source.paths.values()):
        return []

    mesh = source.read(desk.links.watched, Span(start, tick, tick))
    hops_by_path = {code: _hops_named(word, path) for code, path in mesh.paths.items() if word in path.lower()}
    pairs_by_hop: dict[ListedHop, set[Pair]] = defaultdict(set)
    for number, link in enumerate(mesh.links):
        _, codes = mesh.series(number, ROUTE, start, tick)
        for code in hops_by_path.keys() & codes[-_TRACEROUTES_OF_A_LINK:].tolist():
            for hop in hops_by_path[code]:
                pairs_by_hop[hop].add(link.ends)
    found = [
        FoundHop(wording.hop_name(hop), hop.hop, len(pairs), sorted(pairs)[:_MOST_PAIRS_OF_A_HOP])
        for hop, pairs in pairs_by_hop.items()
    ]
    return sorted(found, key=lambda entry: (-entry.pair_count, entry.hop))[:_MOST_FOUND]


def _hops_named(word: str, path: str) -> list[ListedHop]:
    hops = [ListedHop(*hop) for hop in hops_of(path)]
    return [hop for hop in hops if word in wording.hop_name(hop).lower()]
