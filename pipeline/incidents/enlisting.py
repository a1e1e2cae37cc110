"""Making changed links members of a place's incident."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...models.steps import off_scale
from ..evidence import intervals
from ..evidence.chunk import Findings
from ..evidence.readings import scale_of
from ..measurements.mesh import DELAY
from ..places.changes import Changes
from ..places.explain import Explanation
from ..places.host_view import host_series, site_field
from ..places.pooled import PlaceTest
from ..places.topology import Places
from ..records.findings import POOLED, Interval, Json, Place, rounded
from ..records.series import link_key
from .ledger import Ledger

_RECOVERED = 0.75  # of the smallest change: a pooled link is well again below this
_TEST_FIELDS = ("detectors", "auc", "rank_auc", "accuracy", "chance_threshold", "referent_start", "subject_start")


class Enlister:
    def __init__(self, ledger: Ledger, places: Places, findings: Findings) -> None:
        self._ledger, self._places, self._findings = ledger, places, findings
        self._links, self._tolerance = places.topology.links, ledger.settings.incidents.onset_tolerance

    def interval_of(self, changes: Changes, link: int) -> Interval | None:
        """The record of a link's change, if it has one."""
        if link in changes.proved:
            return self._ledger.intervals[changes.proved[link].id]
        before, start = changes.table["before"][link], changes.table["start"][link]
        own = self._ledger.on_series((*self._links[link].key, changes.metric))
        return next((x for x in own if x.start > before - self._tolerance // 2 and (x.is_open or x.end >= start)), None)

    def earlier_test(self, id: str, metric: str) -> Json:
        """A link that joins later carries the test that its place has passed."""
        tested = (x for x in self._ledger.members(id) if x.metric == metric and (x.is_pooled or x.is_host_view))
        return next(({name: getattr(x, name) for name in _TEST_FIELDS} for x in tested if x.detectors), {})

    def enlist(self, id: str, changes: Changes, links: Sequence[int], fields: Json) -> None:
        """A link that has no interval of its own yet gets a pooled one, if its place has passed the test."""
        ledger, scale = self._ledger, scale_of(changes.metric, self._ledger.settings)
        delays = self._places.series["level"][:, DELAY]
        for link in links:
            ends, record = self._links[link], self.interval_of(changes, link)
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
            if not (fields := fields or self.earlier_test(id, changes.metric)):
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

    def add_host_views(self, id: str, found: Explanation, changes: Changes, test: PlaceTest) -> None:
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
            end = max(changes.end_of(link) for link in links.tolist())
            fields = site_field(host, self._places) | test.fields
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
