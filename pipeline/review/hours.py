"""Works out how long each site was degraded or silent, from the spells of the incidents that name it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...conf.settings import Mute
from ...conf.times import HOUR
from ..facts.periods import Period
from ..measurements.mesh import Link
from ..measurements.selection import matches
from ..records.incident import Incident
from ..records.parts import Spell
from ..records.series import LinkKey
from ..records.vocabulary import IncidentKind
from ..shares import is_majority


class Stretch(NamedTuple):
    """An unbroken time in which an incident had its site either degraded or silent."""

    incident: Incident
    is_silent: bool
    start: int
    end: int


def hours_in(stretches: Iterable[Stretch]) -> float:
    """Return the hours that the stretches cover. Time that several have in common counts once."""
    total = 0
    counted_until = 0
    for stretch in sorted(stretches, key=lambda stretch: stretch.start):
        uncounted_from = max(stretch.start, counted_until)
        total += max(stretch.end - uncounted_from, 0)
        counted_until = max(counted_until, stretch.end)
    return round(total / HOUR, 2)


def _parts_outside(start: int, end: int, windows: Sequence[Period]) -> list[Period]:
    """Return the parts of the time from `start` to `end` that lie in none of the windows."""
    parts = []
    for window_start, window_end in sorted(windows):
        parts.append((start, min(window_start, end)))
        start = max(start, window_end)
    parts.append((start, end))
    return [(part_start, part_end) for part_start, part_end in parts if part_start < part_end]


def _planned_downtime(incident: Incident, link_by_key: Mapping[LinkKey, Link], mutes: Iterable[Mute]) -> list[Period]:
    """Return the maintenance windows during the incident that cover its metric and most of its links."""
    windows = []
    for mute in mutes:
        if not mute.start or not mute.end:
            continue
        overlaps = mute.start < incident.end and incident.start < mute.end
        covers_its_metric = mute.metric is None or incident.metrics == [mute.metric]
        if not overlaps or not covers_its_metric:
            continue
        links = [link_by_key[key] for key in incident.link_keys if key in link_by_key]
        if is_majority(sum(matches(mute, link) for link in links), of=len(links)):
            windows.append((mute.start, mute.end))
    return windows


def _blamed_site(incident: Incident, site_by_host: Mapping[str, str]) -> str:
    """Return the site of the first suspect that is a known host, or else the first site or suspect that it names."""
    for suspect in incident.suspects:
        if suspect in site_by_host:
            return site_by_host[suspect]
    if incident.suspect_sites:
        return incident.suspect_sites[0]
    return incident.suspects[0]


def _silent_from(incident: Incident, spell: Spell) -> int:
    """Return the time at which a spell turned from degraded to silent. That is its end if it never did."""
    if incident.kind == IncidentKind.SILENCE:
        return spell.start
    if not spell.silent_since:
        return spell.end
    return min(max(spell.silent_since, spell.start), spell.end)


def _stretches_of(incident: Incident, period: Period, downtime: Sequence[Period]) -> Iterator[Stretch]:
    """Yield the degraded and the silent parts of each spell that lie inside the period, and outside the downtime."""
    period_start, period_end = period
    for spell in incident.spells:
        silent_from = _silent_from(incident, spell)
        degraded = Stretch(incident, is_silent=False, start=spell.start, end=silent_from)
        silent = Stretch(incident, is_silent=True, start=silent_from, end=spell.end)
        for whole in (degraded, silent):
            for start, end in _parts_outside(max(whole.start, period_start), min(whole.end, period_end), downtime):
                yield whole._replace(start=start, end=end)


def stretches_by_site(
    incidents: Iterable[Incident], links: Sequence[Link], mutes: Sequence[Mute], period: Period
) -> dict[str, list[Stretch]]:
    """Return each site's stretches in the period, without planned downtime. Each incident must name a site or host."""
    link_by_key = {link.key: link for link in links}
    site_by_host = {}
    for link in links:
        src_site, dest_site = link.ends
        site_by_host[link.src] = src_site
        site_by_host[link.dest] = dest_site

    stretches: dict[str, list[Stretch]] = defaultdict(list)
    for incident in incidents:
        downtime = _planned_downtime(incident, link_by_key, mutes)
        stretches[_blamed_site(incident, site_by_host)] += _stretches_of(incident, period, downtime)
    return stretches
