"""How long each site was degraded or silent, by the spells of the incidents that name it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...conf.settings import Mute
from ...conf.times import HOUR
from ..measurements.mesh import Link
from ..measurements.selection import matches
from ..records.incident import Incident
from ..records.vocabulary import IncidentKind

Period = tuple[int, int]


class Stretch(NamedTuple):
    incident: Incident
    is_silent: bool
    start: int
    end: int


def hours_in(stretches: Iterable[Stretch]) -> float:
    """Time that several have in common counts once."""
    total = reached = 0
    for _, _, start, end in sorted(stretches, key=lambda each: each.start):
        total, reached = total + max(end - max(start, reached), 0), max(reached, end)
    return round(total / HOUR, 2)


def _outside(start: int, end: int, windows: Sequence[Period]) -> Iterator[Period]:
    for first, last in sorted(windows):
        yield start, min(first, end)
        start = max(start, last)
    yield start, end


def _planned(incident: Incident, links: Sequence[Link], mutes: Iterable[Mute]) -> Iterator[Period]:
    """The maintenance windows that cover most of its links."""
    for mute in mutes:
        is_its_metric = mute.metric is None or incident.metrics == [mute.metric]
        if mute.start and mute.end and is_its_metric and 2 * sum(matches(mute, link) for link in links) > len(links):
            yield mute.start, mute.end


def stretches_by_site(
    incidents: Iterable[Incident], links: Sequence[Link], mutes: Sequence[Mute], period: Period
) -> dict[str, list[Stretch]]:
    """Inside the period, and outside planned downtime."""
    known = {link.key: link for link in links}
    found: dict[str, list[Stretch]] = defaultdict(list)
    site_of = {link[end]: link.ends[end] for link in links for end in (0, 1)}
    for incident in incidents:
        site = next(
            (site_of[x] for x in incident.suspects if x in site_of), (incident.suspect_sites or incident.suspects)[0]
        )
        near = [x for x in mutes if (x.start or 0) < incident.end and incident.start < (x.end or 0)]
        windows = (
            [*_planned(incident, [known[key] for key in incident.link_keys if key in known], near)] if near else []
        )
        for spell in incident.spells:
            start, end, silent_since = spell.start, spell.end, spell.silent_since
            turn = start if incident.kind == IncidentKind.SILENCE else min(max(silent_since or end, start), end)
            for is_silent, (first, last) in ((False, (start, turn)), (True, (turn, end))):
                parts = _outside(max(first, period[0]), min(last, period[1]), windows)
                found[site] += [Stretch(incident, is_silent, *part) for part in parts if part[0] < part[1]]
    return found
