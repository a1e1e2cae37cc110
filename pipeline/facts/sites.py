"""What was wrong at each site at a time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..measurements.mesh import Link
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.problems import Problem
from ..records.vocabulary import Status
from ..store.past import Past
from .records import RecordsAt


@dataclass
class SiteFacts:
    """A site, or a host that has none, with the open incidents and standing problems that concern it."""

    name: str
    hosts: set[str] = field(default_factory=set)
    link_count: int = 0
    severity: int = 0  # This is that of its worst incident.
    incident_ids: list[str] = field(default_factory=list)
    problem_ids: list[str] = field(default_factory=list)

    @property
    def status(self) -> Status:
        return Status.OPEN if self.incident_ids or self.problem_ids else Status.CLOSED

    def to_json(self) -> Json:
        return {
            "site": self.name,
            "hosts": sorted(self.hosts),
            "link_count": self.link_count,
            "severity": self.severity,
            "incidents": self.incident_ids,
            "problems": self.problem_ids,
        }


def site_facts(links: Sequence[Link], records: RecordsAt) -> list[SiteFacts]:
    """Return the facts of each site of these links, in the order of their names."""
    sites = _sites_of(links)
    sites_by_name: dict[str, set[str]] = defaultdict(set)
    for site in sites.values():
        for name in (site.name, *site.hosts):
            sites_by_name[name].add(site.name)

    def sites_called(names: Sequence[str]) -> list[SiteFacts]:
        return [sites[site] for site in {site for name in names for site in sites_by_name[name]}]

    for _, incident in records.incidents(only_open=True):
        for site in sites_called(incident.parties):
            site.incident_ids.append(incident.id)
            site.severity = max(site.severity, incident.severity)
    for _, problem in records.problems():
        if problem.is_open:
            for site in sites_called(problem.parties):
                site.problem_ids.append(problem.id)
    return [sites[name] for name in sorted(sites)]


def links_known_at(past: Past, tick: int, links: Sequence[Link], records: Iterable[Incident | Problem]) -> list[Link]:
    """Return those of the links that had tests in the tick's history, or that one of these records of then lists.

    If the tick left no memo, that is not known, and all are returned.
    """
    if not past.ticks(tick, tick):
        return list(links)
    numbered_links = past.links()
    (states,) = past.states([tick], len(numbered_links))
    known = {numbered_links[number].key for number in np.flatnonzero(states.any(axis=1)).tolist()}
    for record in records:
        known.update(record.link_keys)
    return [link for link in links if link.key in known]


def _sites_of(links: Sequence[Link]) -> dict[str, SiteFacts]:
    sites: dict[str, SiteFacts] = {}
    for link in links:
        for host, name in zip((link.src, link.dest), link.ends, strict=True):
            sites.setdefault(name, SiteFacts(name)).hosts.add(host)
        for name in set(link.ends):
            sites[name].link_count += 1
    return sites
