"""Giving each explained change, and each interval left over, its incident."""

from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import median

import numpy as np

from ...conf.times import DAY
from ...models.compiled import Array
from ...models.steps import off_scale, on_scale
from ..evidence import intervals
from ..evidence.chunk import Findings
from ..evidence.readings import scale_of
from ..measurements.mesh import DELAY, METRICS
from ..places.changes import Changes
from ..places.explain import ALIKE, Explanation, alike
from ..places.host_view import host_series, site_field
from ..places.pooled import PlaceTest, PlaceTester
from ..places.topology import EVERYWHERE, Places
from ..records.findings import POOLED, WITHDRAWN, Incident, Interval, Json, Place, rounded
from ..records.series import link_key
from .diagnosis import is_daily
from .following import outlasts
from .ledger import Ledger, place_fields

_INSIDE = 2 / 3  # of an explanation's links, for it to be more of an incident's trouble
_RECOVERED = 0.75  # of the smallest change: a pooled link is well again below this
_MOST_SUSPECT_HOPS = 8
_SAME_SIZE = 1.1
_TEST_FIELDS = ("detectors", "auc", "rank_auc", "accuracy", "chance_threshold", "referent_start", "subject_start")


class Placer:
    def __init__(self, ledger: Ledger, places: Places, tester: PlaceTester, findings: Findings) -> None:
        self._ledger, self._places, self._tester, self._findings = ledger, places, tester, findings
        self._links, self._tolerance = places.topology.links, ledger.settings.incidents.onset_tolerance

    def place_incidents(self) -> list[Incident]:
        """Those that measured trouble at a place has raised, open or lately closed. The latest come first."""
        found = (self._ledger.incidents[id] for id in self._ledger.incidents.keys() - self._ledger.lone)
        live = (x for x in found if x.closed_reason not in WITHDRAWN or self._ledger.members(x.id))
        wanted = (x for x in live if not (x.is_lone or x.merged_into) and (x.metrics or x.id in self._ledger.reworded))
        return sorted(wanted, key=lambda each: (not each.is_open, -each.detected_at, each.id))

    def _member_links(self, incident: Incident) -> Array:
        numbers = self._places.topology.numbers
        return np.array(
            sorted({numbers.get(each.link_key, -1) for each in self._ledger.members(incident.id)} - {-1}), int
        )

    def _territory(self, incident: Incident) -> Array:
        """The links on which more trouble would be this incident's."""
        where = incident.where
        return self._member_links(incident) if where == EVERYWHERE else self._places.links_of(where)

    def _like_its_members(self, incident: Incident, metric: str, size: float, factor: float = ALIKE) -> bool:
        scale = scale_of(metric, self._ledger.settings)
        members = [each for each in self._ledger.members(incident.id) if each.metric == metric]
        return bool(members) and alike(
            size, median(float(on_scale(x.observed, x.baseline, scale)) for x in members), factor
        )

    def _interval_of(self, changes: Changes, link: int) -> Interval | None:
        """The record of a link's change, if it has one."""
        if link in changes.proved:
            return self._ledger.intervals[changes.proved[link].id]
        before, start = changes.table["before"][link], changes.table["start"][link]
        own = self._ledger.on_series((*self._links[link].key, changes.metric))
        return next((x for x in own if x.start > before - self._tolerance // 2 and (x.is_open or x.end >= start)), None)

    def _recurs(self, incident: Incident, found: Explanation, metric: str, size: float) -> bool:
        """Back at the same place within a day: at the same time of day, or with the same size."""
        if incident.closed_reason != "recovered" or found.onset - incident.end > DAY:
            return False
        same = is_daily([incident.start, found.onset]) or self._like_its_members(incident, metric, size, _SAME_SIZE)
        return same and found.place == incident.where != EVERYWHERE

    def _continues(self, incident: Incident, found: Explanation, changes: Changes, together: bool) -> bool:
        """Is this more of an incident's trouble: deeper, on another metric, on links that report later, or back?"""
        where, topology = incident.where, self._places.topology
        stale = found.onset <= incident.end and changes.metric in incident.metrics
        size = float(np.median(changes.levels["size"][found.links]))
        back = changes.metric in incident.metrics and (
            self._ledger.may_relapse(incident, found.onset) or self._recurs(incident, found, changes.metric, size)
        )
        if not (incident.is_open or stale or back) or (found.onset < incident.start - self._tolerance and not together):
            return False
        if where.is_end and found.place.is_end:
            same_side = "both" in (where.side, found.place.side) or where.side == found.place.side
            return topology.site(where) == topology.site(found.place) and (incident.is_open or stale or same_side)
        part = 3 * len(found.links) <= incident.link_count
        wide = where == EVERYWHERE and together and (found.place == EVERYWHERE or part)
        if wide and self._like_its_members(incident, changes.metric, size):
            return True
        inside = np.isin(found.links, self._territory(incident)).mean() >= _INSIDE
        return bool(inside and (together or not found.place.is_end))

    def take(self, found: Explanation, changes: Changes) -> None:
        ledger, links = self._ledger, found.links.tolist()
        if len({frozenset(self._links[link].ends) for link in links}) < 2 and not found.is_candidate:
            return  # all between one pair of sites, which is a lone link's trouble
        records = {link: self._interval_of(changes, link) for link in links}
        holders = Counter(each.incident_id for each in records.values() if each)
        earliest, latest = (float(np.median(changes.table[name][found.links])) for name in ("before", "start"))
        candidates = self.place_incidents()
        together = {x.id for x in candidates if earliest - self._tolerance <= x.start <= latest + self._tolerance}

        # Incidents that are this same event: a better explanation takes their place, a worse one only adds to them.
        same = [
            each
            for each in candidates
            if each.is_open and each.id in together
            if 2 * np.isin(found.links, own := self._member_links(each)).sum() >= min(len(links), len(own))
        ]
        better = found.score > sum((each.place or {}).get("score", 0) for each in same)
        home = max(same, key=lambda each: holders[each.id], default=None)
        home = home or next((x for x in candidates if self._continues(x, found, changes, x.id in together)), None)
        home = home or next((x for x in candidates if 2 * holders[x.id] > len(links)), None)
        relapses = bool(home and not home.is_open and found.onset > home.end)
        test, untested = None, home is None or changes.metric not in home.metrics
        unproved = home and not all(records.values()) and not self._earlier_test(home.id, changes.metric)
        if home is None or untested or unproved or relapses or (same and better and found.place != home.where):
            tested = np.union1d(found.links, found.well) if found.place != EVERYWHERE else found.links
            some = [self._links[link] for link in tested]
            cadence = int(changes.table["cadence"][tested].max())
            test = self._tester.test(some, changes.metric, found.onset, ledger.tick, cadence, self._findings.tally)
            proved = sum(link in changes.proved for link in links)
            if not (test.confirmed or (not untested and (same or not relapses)) or 2 * proved >= max(len(links), 4)):
                return
        if home is None:
            home = ledger.open_incident((changes.metric, self._links[links[0]].key, found.onset), found.onset)
        elif relapses:
            ledger.reopen(home)

        id, is_new = home.id, home.place is None and not home.metrics
        if ledger.incidents[id].is_open:
            # A lone link's incident that began with this change was this incident all along.
            lone = [x for x in holders if x and x in ledger.incidents and ledger.incidents[x].is_lone and x != id]
            ids = {each.id for each in records.values() if each}
            absorbed = [x for x in lone if ledger.incidents[x].is_open and ledger.members(x)[0].id in ids]
            kept = {name: getattr(home, name) for name in ("place", "suspects", "suspect_hops", "importances", "start")}
            id = ledger.merge([id, *absorbed, *(each.id for each in same if better)]).id
            ledger.update(id, **kept)
            if is_new or (same and better):
                self._blame(id, found, test)
            elif home.where.is_end and found.place.name == home.where.name and found.place.side != home.where.side:
                ledger.update(id, place=(home.place or place_fields(home.where)) | {"side": "both"})
        self._enlist(id, changes, links, test.fields if test and test.confirmed else {})
        if test and test.confirmed and found.place.is_end and ledger.settings.verdict.require_change:
            self._add_host_views(id, found, changes, test)

    def _blame(self, id: str, found: Explanation, test: PlaceTest | None) -> None:
        place, rivals = found.place, found.rivals
        hops = [each.name for each in rivals if each.kind == "hop"] if place.kind == "hop" else []
        self._ledger.update(
            id,
            start=found.onset,
            place=place_fields(place, found.share, found.score),
            suspects=list(dict.fromkeys(each.name for each in rivals if each.is_end and place.is_end)),
            suspect_hops=(self._places.hops_in(place, found.links) if place.kind == "as" else hops)[
                :_MOST_SUSPECT_HOPS
            ],
            **({"importances": test.fields["importances"]} if test and test.fields.get("importances") else {}),
        )

    def _earlier_test(self, id: str, metric: str) -> Json:
        """A link that joins later carries the test that its place has passed."""
        tested = (x for x in self._ledger.members(id) if x.metric == metric and (x.is_pooled or x.is_host_view))
        return next(({name: getattr(x, name) for name in _TEST_FIELDS} for x in tested if x.detectors), {})

    def _enlist(self, id: str, changes: Changes, links: Sequence[int], fields: Json) -> None:
        """A link that has no interval of its own yet gets a pooled one, if its place has passed the test."""
        ledger, scale = self._ledger, scale_of(changes.metric, self._ledger.settings)
        delays = self._places.series["level"][:, DELAY]
        for link in links:
            ends, record = self._links[link], self._interval_of(changes, link)
            if record:
                holder = ledger.incidents.get(record.incident_id or "")
                if not record.muted and (holder is None or holder.is_lone):
                    ledger.amend(record, incident_id=id)
                    if holder and not ledger.members(holder.id):
                        ledger.mark_merged(holder.id, id)
                continue
            series, (baseline, level, _, _) = (*ends.key, changes.metric), changes.levels[link].tolist()
            if not ledger.incidents[id].is_open or any(
                x.is_open and x.incident_id == id for x in ledger.on_series(series)
            ):
                continue
            if not (fields := fields or self._earlier_test(id, changes.metric)):
                continue
            interval = intervals.opened(
                (*ends[:3], changes.metric),
                "worse",
                ledger.tick,
                test=ends.test,
                start=int(changes.table["start"][link]),
                end=int(changes.table["end"][link]),
                baseline=baseline,
                observed=level,
                recovery_level=rounded(off_scale(_RECOVERED, baseline, scale)),
                src_site=ends.src_site,
                dest_site=ends.dest_site,
                evidence=[POOLED],
                round_trip=intervals.round_trip(delays[link], ends.test) if changes.metric == "packet_loss" else None,
                incident_id=id,
                **fields | {"roc": [], "importances": [{"feature": changes.metric, "importance": 1.0}]},
            )
            if interval.id not in ledger.intervals:
                ledger.put(interval)

    def _add_host_views(self, id: str, found: Explanation, changes: Changes, test: PlaceTest) -> None:
        """An interval for each side of a blamed host, which holds the pooled test."""
        ledger, topology = self._ledger, self._places.topology
        ends = (
            Place("host", host, side)
            for n in found.links
            for host, side in zip(self._links[n], ("from", "to"), strict=False)
        )
        for host, count in sorted(Counter(ends).items()):
            series = host_series(host, changes.metric)
            most = topology.site(host) == topology.site(found.place) and count >= ledger.settings.host_view.min_links
            blamed = host == found.place if found.is_candidate else most
            if not blamed or any(each.is_open for each in ledger.on_series((*link_key(*series[:3]), changes.metric))):
                continue
            links = np.intersect1d(found.links, topology.ends[host])
            baseline, levels = float(np.median(changes.levels["baseline"][links])), changes.levels[links]
            if changes.metric == "throughput":
                observed = baseline * float(np.median(levels["level"] / levels["baseline"]))
            else:
                observed = baseline + float(np.median(levels["level"] - levels["baseline"]))
            end, fields = int(changes.table["end"][links].max()), site_field(host, self._places) | test.fields
            interval = intervals.opened(
                series,
                "worse",
                ledger.tick,
                start=found.onset,
                end=max(end, found.onset),
                baseline=baseline,
                observed=observed,
                incident_id=id,
                **fields,
            )
            if interval.id not in ledger.intervals:
                ledger.put(interval)
                self._findings.details |= {interval.id: test.detail} if test.detail else {}

    def add_stragglers(self, changes: Changes) -> None:
        """Sparse links report one by one: each that steps while its place is unwell belongs to it."""
        table, worse = changes.table, (changes.table["start"] > 0) & changes.levels["news"]
        for incident in self.place_incidents() if worse.any() else ():
            if incident.is_open and incident.where != EVERYWHERE and changes.metric in incident.metrics:
                links = self._territory(incident)
                starts = table["start"][links]
                during = worse[links] & (starts >= incident.start) & (starts <= incident.end + self._tolerance)
                self._enlist(incident.id, changes, links[during].tolist(), {})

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
            return bool(touching) and self._like_its_members(incident, interval.metric, float(size))
        if incident.where.is_end and together and self._places.topology.site(incident.where) in interval.ends:
            return True
        return (together or during) and link in territory

    def place_leftovers(self) -> None:
        """An interval that no explanation took joins trouble at a place that it crosses, or else stands alone."""
        ledger, numbers = self._ledger, self._places.topology.numbers
        if not (waiting := ledger.unassigned()):
            return
        for interval in (each for each in waiting if each.is_host_view):
            self._place_host_view(interval)
        homes = [(each, self._territory(each)) for each in self.place_incidents()]
        for interval in (each for each in waiting if not each.is_host_view):
            link = numbers[interval.link_key]
            home = next((each.id for each, links in homes if self._claims(each, interval, link, links)), None)
            home = home or self._lone_home(interval) or self._twin(interval)
            home = home or ledger.open_incident(interval.id, interval.start, place=place_fields(Place("link"))).id
            ledger.amend(interval, incident_id=home)

    def _lone_on(self, links: Iterable[int]) -> list[Incident]:
        """The latest first."""
        ledger = self._ledger
        series = ((*self._links[link].key, metric) for link in links for metric in METRICS)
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
        return None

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
        same = (x for x in self.place_incidents() if x.is_open and x.where.is_end and site(x.where) == site(host))
        home = next(same, None) or self._ledger.open_incident(
            interval.id,
            interval.start,
            place=place_fields(host),
            suspects=[host.name],
            importances=interval.importances,
        )
        self._ledger.amend(interval, incident_id=home.id)
