"""Giving each explained change its incident."""

from collections import Counter

import numpy as np

from ...conf.times import DAY
from ..evidence.chunk import Findings
from ..places.changes import Changes
from ..places.explain import Explanation
from ..places.pooled import PlaceTest, PlaceTester
from ..places.topology import EVERYWHERE, Places
from ..records.findings import Incident
from .diagnosis import is_daily
from .enlisting import Enlister
from .homes import Homes
from .ledger import Ledger, place_fields

_INSIDE = 2 / 3  # of an explanation's links, for it to be more of an incident's trouble
_MOST_SUSPECT_HOPS = 8
_SAME_SIZE = 1.1


class Placer:
    def __init__(self, ledger: Ledger, places: Places, tester: PlaceTester, findings: Findings) -> None:
        self._ledger, self._places, self._tester, self._findings = ledger, places, tester, findings
        self._homes, self._enlister = Homes(ledger, places), Enlister(ledger, places, findings)
        self._links, self._tolerance = places.topology.links, ledger.settings.incidents.onset_tolerance

    def _recurs(self, incident: Incident, found: Explanation, metric: str, size: float) -> bool:
        """Back at the same place within a day: at the same time of day, or with the same size."""
        if incident.closed_reason != "recovered" or found.onset - incident.end > DAY:
            return False
        same = is_daily([incident.start, found.onset]) or self._homes.like_its_members(
            incident, metric, size, _SAME_SIZE
        )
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
        if wide and self._homes.like_its_members(incident, changes.metric, size):
            return True
        inside = np.isin(found.links, self._homes.territory(incident)).mean() >= _INSIDE
        return bool(inside and (together or not found.place.is_end))

    def _differs(self, incident: Incident, found: Explanation, changes: Changes) -> bool:
        """Two faults at one time can share links. Then the explanation's other links have changed by another size."""
        others = np.setdiff1d(found.links, self._homes.member_links(incident))
        rivals = incident.where.name and found.place.name not in (None, incident.where.name)
        if not rivals or changes.metric not in incident.metrics or 2 * len(others) < len(found.links):
            return False
        return not self._homes.like_its_members(
            incident, changes.metric, float(np.median(changes.levels["size"][others]))
        )

    def take(self, found: Explanation, changes: Changes) -> None:
        ledger, links = self._ledger, found.links.tolist()
        if len({frozenset(self._links[link].ends) for link in links}) < 2 and not found.is_candidate:
            return  # all between one pair of sites, which is a lone link's trouble
        records = {link: self._enlister.interval_of(changes, link) for link in links}
        holders = Counter(each.incident_id for each in records.values() if each)
        earliest, latest = (float(np.median(changes.table[name][found.links])) for name in ("before", "start"))
        candidates = self._homes.all()
        together = {x.id for x in candidates if earliest - self._tolerance <= x.start <= latest + self._tolerance}

        # Incidents that are this same event: a better explanation takes their place, a worse one only adds to them.
        same = [
            each
            for each in candidates
            if each.is_open and each.id in together and not self._differs(each, found, changes)
            if 2 * np.isin(found.links, own := self._homes.member_links(each)).sum() >= min(len(links), len(own))
        ]
        better = found.score > sum((each.place or {}).get("score", 0) for each in same)
        home = max(same, key=lambda each: (each.where == found.place, holders[each.id]), default=None)
        home = home or next((x for x in candidates if self._continues(x, found, changes, x.id in together)), None)
        home = home or next((x for x in candidates if 2 * holders[x.id] > len(links)), None)
        relapses = bool(home and not home.is_open and found.onset > home.end)
        test, untested = None, home is None or changes.metric not in home.metrics
        unproved = home and not all(records.values()) and not self._enlister.earlier_test(home.id, changes.metric)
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
        self._enlister.enlist(id, changes, links, test.fields if test and test.confirmed else {})
        if test and test.confirmed and found.place.is_end and ledger.settings.verdict.require_change:
            self._enlister.add_host_views(id, found, changes, test)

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

    def add_stragglers(self, changes: Changes) -> None:
        """Sparse links report one by one: each that steps while its place is unwell belongs to it."""
        table, worse = changes.table, (changes.table["start"] > 0) & changes.levels["news"]
        for incident in self._homes.all() if worse.any() else ():
            if incident.is_open and incident.where != EVERYWHERE and changes.metric in incident.metrics:
                links = self._homes.territory(incident)
                starts = table["start"][links]
                during = worse[links] & (starts >= incident.start) & (starts <= incident.end + self._tolerance)
                self._enlister.enlist(incident.id, changes, links[during].tolist(), {})
