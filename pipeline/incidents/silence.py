"""Incidents for a link, a host or the whole archive that has stopped delivering measurements.

Silence is counted in tests that were due and did not come. A test is due once its link has waited longer than nine in
ten of its own gaps, so an irregular link gets more patience than a regular one.
"""

import numpy as np

from ...models.compiled import Array
from ...models.runs import MIN_REFERENT
from ..measurements.mutes import mute_reason
from ..places.topology import Places
from ..records import wording
from ..records.findings import Incident, Place
from .diagnosis import link_fields
from .ledger import Ledger, place_fields

_MISSED_BY_A_PLACE = 12  # by all its links together
_MISSED_BY_A_LINK = 4  # long gaps; as many times more as those are longer than its usual gap
_SEVERITY = {"link": 10, "shared": 20, "host": 30, "archive": 45}
_ARCHIVE = Place("archive")
_NONE = np.empty(0, np.int64)


class _Silence:
    def __init__(self, ledger: Ledger, places: Places) -> None:
        self._ledger, self._topology, self._tick, series = ledger, places.topology, ledger.tick, places.series
        self._patience = ledger.settings.incidents.no_data_after
        self._tolerance = ledger.settings.incidents.onset_tolerance
        busiest = series[np.arange(len(series)), np.where(series["cadence"] > 0, series["cadence"], np.inf).argmin(1)]
        self._last, self._cadence = series["last_seen"].max(axis=1), np.maximum(busiest["cadence"], 1).astype(float)
        self._gap = np.maximum(busiest["long_gap"], self._cadence)
        self._limit = np.maximum(_MISSED_BY_A_LINK * self._gap**2 / self._cadence, self._patience)
        self._ids = [x.id for x in ledger.incidents.values() if x.cause == "no_data" and not x.merged_into]
        # Sparse links need time to come back once their host, or the archive, has.
        self._since = self._last.copy()
        for incident in (each for each in self._known() if not each.is_open and not each.is_lone):
            links = self._links_of(incident)
            self._since[links] = np.maximum(self._since[links], incident.end)
        waited, new_normal = self._tick - self._last, ledger.settings.verdict.new_normal
        self._unclaimed = (busiest["samples"] >= MIN_REFERENT) & (waited > self._patience)
        self._missed_at_its_place = waited < np.maximum(new_normal, 2 * _MISSED_BY_A_LINK * self._cadence)
        self._missed_alone = self._unclaimed & (waited < np.maximum(new_normal, 1.5 * self._limit))

    def _known(self) -> list[Incident]:
        """Open ones first, then the latest."""
        return sorted((self._ledger.incidents[id] for id in self._ids), key=lambda x: (not x.is_open, -x.end, x.id))

    def _side(self, host: str, side: str) -> Array:
        return self._topology.ends.get(Place("host", host, side), _NONE)

    def _links_of(self, incident: Incident) -> Array:
        if incident.where == _ARCHIVE:
            return np.arange(len(self._last))
        if incident.suspects:
            return np.concatenate([self._side(host, "both") for host in incident.suspects])
        numbers = map(self._topology.numbers.get, incident.link_keys)
        return np.array([number for number in numbers if number is not None], np.int64)

    def _quiet_sides(self, hosts: list[str], since: int) -> Array:
        sides = (self._side(host, side) for host in hosts for side in ("from", "to"))
        return np.concatenate([_NONE, *(links for links in sides if self._last[links].max(initial=0) < since)])

    def _silent(self, links: Array) -> Array:
        """The links' unclaimed part, if none of them has reported for longer than chance allows."""
        own = links[self._unclaimed[links] & self._missed_at_its_place[links]]
        if not len(own) or (waited := self._tick - self._last[links].max()) <= self._patience:
            return _NONE
        overdue, cadence = self._tick - self._since[own] - self._gap[own], self._cadence[own]
        missed = np.where(overdue > 0, np.minimum(waited, overdue + cadence), 0) / cadence
        together = missed.sum() >= _MISSED_BY_A_PLACE and waited > cadence.min()
        return np.asarray(own) if together or ((overdue > 0) & (waited > self._limit[own])).all() else _NONE

    def _excused(self, links: Array, hosts: list[str], last: int) -> bool:
        """By a mute; or by an outage, since throughput tests leave no result at all when they fail."""
        sites, mutes = {self._topology.site_of.get(host, host) for host in hosts}, self._ledger.settings.mutes
        outages = (x for x in self._ledger.incidents.values() if x.cause == "outage" and sites & {*x.suspects})
        return any(each.start - 2 * self._tolerance <= last <= each.end for each in outages) or all(
            mute_reason(mutes, self._topology.links[link], None, last + self._patience, self._tick) for link in links
        )

    def _home(self, kinds: tuple[str, ...], links: Array, last: int, host: str | None = None) -> Incident:
        """What falls silent together shares an incident, and what falls silent again returns to its own."""
        ledger, alike = self._ledger, [each for each in self._known() if each.where.kind in kinds]
        for incident in alike:
            if incident.is_open and (host in incident.suspects or abs(incident.start - last) <= self._tolerance):
                return incident
        for incident in alike:
            same = incident.suspects == [host] if host else np.isin(links, self._links_of(incident)).all()
            if same and (incident.is_open or ledger.may_relapse(incident, last)):
                ledger.reopen(incident)
                return ledger.update(incident.id, end=self._tick)
        key = "no_data", self._topology.links[links[0]].key, last
        self._ids.append((incident := ledger.open_incident(key, last, cause="no_data", end=self._tick)).id)
        return incident

    def _describe(self, incident: Incident, kind: str, hosts: list[str], links: Array) -> None:
        self._unclaimed[links] = False
        fields = link_fields(self._topology.links[link] for link in links)
        if fields["link_count"] <= incident.link_count and hosts == incident.suspects:
            return  # keep the description of its widest extent
        what = f"from {wording.listed(hosts) or 'the archive'} on {wording.counted(fields['link_count'], 'link')}"
        if kind in ("link", "shared"):
            what = "on " + wording.listed([wording.link_name(**each) for each in fields["links"]], 2)
        elif hosts:
            fields["sites"] = sorted({self._topology.site_of[host] for host in hosts if host in self._topology.site_of})
        self._ledger.update(
            incident.id,
            place=place_fields(Place(kind, hosts[0], "both") if hosts else Place(kind)),
            suspects=hosts,
            severity=max(_SEVERITY[kind], incident.severity),
            summary=f"No measurements {what} after {wording.moment(incident.start)} UTC.",
            **fields,
        )

    def follow(self) -> None:
        """An incident lasts until the first measurement from what it names."""
        for incident in (each for each in self._known() if each.is_open):
            links, since = self._links_of(incident), incident.end - self._patience
            quiet, expected = links[self._last[links] < since], self._missed_alone
            if incident.suspects:
                quiet, expected = self._quiet_sides(incident.suspects, since), self._missed_at_its_place
            elif incident.where == _ARCHIVE:
                quiet, expected = links if len(quiet) == len(links) else _NONE, self._missed_at_its_place
            if expected[quiet].any():
                self._unclaimed[quiet] = False
                self._ledger.update(incident.id, end=self._tick)
                continue
            lasted = self._tick - incident.start >= self._ledger.settings.verdict.new_normal - self._tolerance
            self._ledger.close(incident.id, "new_normal" if lasted and (len(quiet) or not len(links)) else "recovered")
            self._unclaimed[links] = False

    def find_archive(self) -> bool:
        """Returns whether nothing at all reports, when no host can be told from the rest."""
        if self._tick - (last := int(self._last.max())) <= self._patience:
            return False
        if len(links := self._silent(np.arange(len(self._last)))) and not self._excused(links, [], last):
            self._describe(self._home(("archive",), links, last), "archive", [], links)
        return True

    def find_hosts(self) -> None:
        waiting = [
            self._topology.links[n] for n in np.flatnonzero(self._unclaimed & self._missed_at_its_place).tolist()
        ]
        # A silent source explains its links' far ends, so sources come first.
        for side, hosts, fewest in (("from", {x.src for x in waiting}, 1), ("to", {x.dest for x in waiting}, 2)):
            for last, host in sorted((int(self._last[self._side(host, side)].max()), host) for host in hosts):
                if len(links := self._silent(self._side(host, side))) < fewest:
                    continue
                if self._excused(links, [host], last):
                    self._unclaimed[links] = False
                    continue
                incident = self._home(("host",), links, last, host)
                named = list(dict.fromkeys([*incident.suspects, host]))
                quiet = self._quiet_sides(named, self._tick - self._patience)
                self._describe(incident, "host", named, quiet[self._missed_at_its_place[quiet]])

    def find_links(self) -> None:
        """A silent link of live hosts is the link's own trouble."""
        silent = self._unclaimed & self._missed_alone & (self._tick - self._since > self._limit)
        for last, link in sorted((int(self._last[link]), link) for link in np.flatnonzero(silent).tolist()):
            (src, dest, *_), alone = self._topology.links[link], np.array([link])
            others = [each[each != link] for each in (self._side(src, "from"), self._side(dest, "to"))]
            live = all(self._last[each].max() > self._tick - self._limit[link] / 2 for each in others if len(each))
            if live and not self._excused(alone, [src, dest], last):
                incident = self._home(("link", "shared"), alone, last)
                links = np.append(self._links_of(incident) if incident.links else _NONE, link)
                pairs = {frozenset(self._topology.links[each].ends) for each in links.tolist()}
                self._describe(incident, "link" if len(pairs) == 1 else "shared", [], links)


def update_silence(ledger: Ledger, places: Places) -> None:
    if not len(places.series):
        return
    silence = _Silence(ledger, places)
    silence.follow()
    if not silence.find_archive():
        silence.find_hosts()
        silence.find_links()
