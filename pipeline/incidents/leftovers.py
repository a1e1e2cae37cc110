"""Giving each interval that no explanation took its incident."""

from collections.abc import Iterable

from ...models.compiled import Array
from ...models.steps import on_scale
from ..evidence.readings import scale_of
from ..measurements.mesh import METRICS
from ..places.topology import EVERYWHERE, Places
from ..records.findings import WITHDRAWN, Incident, Interval, Place
from .following import outlasts
from .homes import Homes
from .ledger import Ledger, place_fields


class Leftovers:
    def __init__(self, ledger: Ledger, places: Places) -> None:
        self._ledger, self._places, self._homes = ledger, places, Homes(ledger, places)
        self._tolerance = ledger.settings.incidents.onset_tolerance

    def _claims(self, incident: Incident, interval: Interval, link: int, territory: Array) -> bool:
        cadence = int(self._places.series["cadence"][link, METRICS.index(interval.metric)])
        together = interval.start - cadence - self._tolerance <= incident.start <= interval.start + self._tolerance
        if incident.closed_reason in WITHDRAWN:
            return False
        during = interval.end >= incident.start and (incident.is_open or interval.start <= incident.end)
        if outlasts(interval, incident, self._places, self._ledger.settings):
            return False
        if incident.where == EVERYWHERE and together and link not in territory:
            size = on_scale(interval.observed, interval.baseline, scale_of(interval.metric, self._ledger.settings))
            touching = {end for each in self._ledger.members(incident.id) for end in each.ends} & {*interval.ends}
            return bool(touching) and self._homes.like_its_members(incident, interval.metric, float(size))
        if incident.where.is_end and together and self._places.topology.site(incident.where) in interval.ends:
            return True
        return (together or during) and link in territory

    def place(self) -> None:
        """An interval that no explanation took joins trouble at a place that it crosses, or else stands alone."""
        ledger, numbers = self._ledger, self._places.topology.numbers
        if not (waiting := ledger.unassigned()):
            return
        for interval in (each for each in waiting if each.is_host_view):
            self._place_host_view(interval)
        homes = [(each, self._homes.territory(each)) for each in self._homes.all()]
        for interval in (each for each in waiting if not each.is_host_view):
            link = numbers[interval.link_key]
            home = next((each.id for each, links in homes if self._claims(each, interval, link, links)), None)
            home = home or self._lone_home(interval) or self._twin(interval)
            home = home or ledger.open_incident(interval.id, interval.start, place=place_fields(Place("link"))).id
            ledger.amend(interval, incident_id=home)

    def _lone_on(self, links: Iterable[int]) -> list[Incident]:
        """The latest first."""
        ledger = self._ledger
        series = ((*self._places.topology.links[link].key, metric) for link in links for metric in METRICS)
        found = (
            ledger.incidents.get(id or "") for id in {x.incident_id for each in series for x in ledger.on_series(each)}
        )
        return sorted((each for each in found if each and each.is_lone), key=lambda each: (-each.end, each.id))

    def _lone_home(self, interval: Interval) -> str | None:
        """Between the same two sites: together in either direction, deeper in the same one, or back."""
        ledger = self._ledger
        for incident in self._lone_on(self._places.topology.between[frozenset(interval.ends)]):
            alike = [each for each in ledger.members(incident.id) if each.ends == interval.ends]
            if incident.is_open and (alike or abs(incident.start - interval.start) <= self._tolerance):
                return incident.id
            if any(x.metric == interval.metric for x in alike) and ledger.may_relapse(incident, interval.start):
                ledger.reopen(incident)
                return incident.id
        return next((id for id in ledger.bereft if interval.link_key in ledger.incidents[id].link_keys), None)

    def _twin(self, interval: Interval) -> str | None:
        """Two links are too few to blame their host, but if they are most of its links they are one incident."""
        topology = self._places.topology
        ends, link = topology.ends, topology.links[topology.numbers[interval.link_key]]
        for host, side in ((Place("host", link.src, "from"), "src"), (Place("host", link.dest, "to"), "dest")):
            for incident in (
                self._lone_on(ends[host]) if self._ledger.settings.host_view.share * len(ends[host]) < 2 else ()
            ):
                members = self._ledger.members(incident.id)
                if incident.is_open and any(
                    getattr(x, side) == host.name and abs(x.start - interval.start) <= self._tolerance for x in members
                ):
                    return incident.id
        return None

    def _place_host_view(self, interval: Interval) -> None:
        """Under the papers' rules a host is flagged as such."""
        host, site = (
            Place("host", interval.src or interval.dest, "from" if interval.src else "to"),
            self._places.topology.site,
        )
        same = (x for x in self._homes.all() if x.is_open and x.where.is_end and site(x.where) == site(host))
        home = next(same, None) or self._ledger.open_incident(
            interval.id,
            interval.start,
            place=place_fields(host),
            suspects=[host.name],
            importances=interval.importances,
        )
        self._ledger.amend(interval, incident_id=home.id)
