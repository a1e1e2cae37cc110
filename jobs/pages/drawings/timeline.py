"""Conditions over time, with a bar for each incident: of every site, or of one site's links by their far ends."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ....pipeline.facts.conditions import ConditionHistory
from ....pipeline.facts.site_conditions import condition_of_most_links
from ....pipeline.records.incident import Incident
from .letters import rows_of_letters
from .sites import NumberedSites

NO_SITE = -1  # This is the row of the incidents that belong to no one site.
_MOST_BARS = 500


@dataclass(frozen=True, kw_only=True)
class IncidentBar:
    """The latest spell of an incident."""

    id: str
    row: int
    start: int
    end: int
    summary: str


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """A row of letters for each site, with a letter for each of the ticks."""

    sites: list[str]
    ticks: Sequence[int]
    rows: list[str]
    marks: list[IncidentBar]
    whole: bool  # It is false if the earlier columns know only of trouble.


def _bars(incidents: Iterable[Incident], row_of: Callable[[Incident], int | None], now: int) -> list[IncidentBar]:
    """Return the bars of the first incidents that have a row."""
    bars: list[IncidentBar] = []
    for incident in incidents:
        row = row_of(incident)
        if row is None:
            continue
        end = now if incident.is_open else incident.end
        bars.append(IncidentBar(id=incident.id, row=row, start=incident.spell_start, end=end, summary=incident.summary))
        if len(bars) == _MOST_BARS:
            break
    return bars


def sites_timeline(history: ConditionHistory, sites: NumberedSites, incidents: Iterable[Incident]) -> Timeline:
    """Return a row for each site. The incidents of lone links get no bar."""
    as_senders = condition_of_most_links(history, sites.sources, len(sites.names))
    as_receivers = condition_of_most_links(history, sites.destinations, len(sites.names))
    cells = np.maximum(as_senders, as_receivers)
    row_by_name = sites.numbers_by_name()
    for column, blamed in enumerate(history.blamed):
        for name, condition in (blamed or {}).items():
            if name in row_by_name:
                cell = row_by_name[name], column
                cells[cell] = max(cells[cell], condition)

    def row_of(incident: Incident) -> int | None:
        if incident.is_lone:
            return None
        return row_by_name.get(incident.suspects[0], NO_SITE) if incident.suspects else NO_SITE

    bars = _bars(incidents, row_of, history.latest.tick)
    rows = rows_of_letters(cells)
    return Timeline(sites=sites.names, ticks=history.ticks, rows=rows, marks=bars, whole=history.is_whole)


def peers_timeline(history: ConditionHistory, place: str, incidents: Iterable[Incident]) -> Timeline:
    """Return a row for each far end of a site or host, with the worst link between the two.

    `history` has that place's links alone. The incidents of lone links get a bar in their far end's row.
    """
    far_ends = []
    for link in history.links:
        source, destination = link.ends
        far_ends.append(destination if link.is_from(place) else source)
    peers = sorted(set(far_ends))
    row_by_peer = {peer: row for row, peer in enumerate(peers)}
    row_by_link = {link.key: row_by_peer[peer] for link, peer in zip(history.links, far_ends, strict=True)}

    cells = np.zeros((len(peers), len(history.ticks)), np.uint8)
    link_rows = np.array([row_by_peer[peer] for peer in far_ends], np.int64)
    np.maximum.at(cells, link_rows, history.worst.max(axis=2).T)

    def row_of(incident: Incident) -> int | None:
        if incident.is_lone and incident.links:
            return row_by_link.get(incident.links[0].key)
        return NO_SITE

    bars = _bars(incidents, row_of, history.latest.tick)
    return Timeline(sites=peers, ticks=history.ticks, rows=rows_of_letters(cells), marks=bars, whole=history.is_whole)
