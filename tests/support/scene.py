"""The few objects that one rule of `places/` or `incidents/` needs, made by hand.

A link is written as its two hosts, so "ab" runs from the host a at the site A to the host b at the site B.
The tick is at hour 100, and trouble begins at hour 98 unless a test says otherwise.
"""

from itertools import permutations

import numpy as np

from meshsift.conf.times import HOUR, MINUTE
from meshsift.models.places import routes
from meshsift.pipeline.evidence import intervals
from meshsift.pipeline.evidence.conditions import Condition, by_fault
from meshsift.pipeline.evidence.readings import MOVE, SERIES
from meshsift.pipeline.evidence.recent import RecentIntervals
from meshsift.pipeline.evidence.traceroutes import Reroute, Routes
from meshsift.pipeline.incidents.extent import extent_of
from meshsift.pipeline.incidents.troubles import Trouble, by_metric
from meshsift.pipeline.measurements.mesh import METRICS, Link
from meshsift.pipeline.measurements.paths import Hop
from meshsift.pipeline.places.claim import Claim
from meshsift.pipeline.places.concerns import KnownFaults, concern_of, lone_concern
from meshsift.pipeline.places.health import PlaceHealth
from meshsift.pipeline.places.listing import Places
from meshsift.pipeline.places.topology import LONE, Topology
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.fault import Fault
from meshsift.pipeline.records.parts import Place
from meshsift.pipeline.records.vocabulary import Direction, IncidentKind, IntervalKind, PlaceKind, Side
from tests.support import data
from tests.support.data import hour

TICK = hour(100)
ONSET = hour(98)
DENSE = 5 * MINUTE
SPARSE = 6 * HOUR
NO_MOVES = np.empty(0, MOVE)
# Each metric has a usual level, and one that is plainly worse.
LEVELS = {"delay": (20.0, 40.0), "packet_loss": (0.0, 0.05), "throughput": (9e9, 3e9)}


def site(name, side=Side.FROM, **narrowing):
    return Place(PlaceKind.SITE, name, side, **narrowing)


def host(name, side=Side.FROM, **narrowing):
    return Place(PlaceKind.HOST, name, side, **narrowing)


def hop(name):
    return Place(PlaceKind.HOP, name)


def trouble(metric="delay", *signs, **fields):
    """Return the trouble of one link, from the onset up to the tick."""
    baseline, level = LEVELS[metric]
    usual = {"kind": IntervalKind.SHIFT, "start": ONSET, "end": TICK, "baseline": baseline, "level": level}
    return Trouble(metric, signs=frozenset(signs), **usual | fields)


def grouped(*measured):
    return by_metric(measured, Scene().recent)


class Scene:
    """A full mesh in which every link has measured every metric up to the tick, and is well."""

    def __init__(self, hosts="abcdef", *overrides, cadence=DENSE, versions=(4,), sites=None):
        """`sites` gives some hosts another site than their capital letter."""
        self.settings = data.settings(*overrides)
        self.tolerance = self.settings.incidents.onset_tolerance
        self.cadence = cadence
        site_of = {name: name.upper() for name in hosts} | (sites or {})
        links = []
        for src, dest in permutations(hosts, 2):
            links += [Link(src, dest, version, site_of[src], site_of[dest]) for version in versions]
        self.topology = Topology(links)

        self.series = np.zeros((len(links), len(METRICS)), SERIES)
        self.series["samples"] = 200
        self.series["first_seen"] = hour(0)
        self.series["last_seen"] = TICK - MINUTE
        self.series["well_at"] = TICK - MINUTE
        self.series["excess"] = 0
        for gap in ("cadence", "long_gap", "last_gap"):
            self.series[gap] = cadence

        self.recent = RecentIntervals(self.settings)
        self.recent.begin(TICK, {})
        self.conditions = []
        self.faults = {}
        self.reroutes = []
        self._paths = {}

    def number(self, pair, version=4):
        src, dest = pair
        return self.topology.numbers[src, dest, version, ""]

    def link(self, pair, version=4):
        return self.topology.links[self.number(pair, version)]

    def pairs_from(self, src):
        return [link.src + link.dest for link in self.topology.links if link.src == src and link.ip_version == 4]

    def pairs_to(self, dest):
        return [link.src + link.dest for link in self.topology.links if link.dest == dest and link.ip_version == 4]

    def pairs_of(self, conditions):
        """Return the links of some conditions, written as pairs of hosts, in order."""
        links = [self.topology.links[condition.link] for condition in conditions]
        return sorted(link.src + link.dest for link in links)

    @property
    def places(self):
        return Places(self.topology, self.series, self._routes())

    @property
    def known(self):
        return KnownFaults(self.faults, self.topology)

    @property
    def held(self):
        return by_fault(self.conditions)

    @property
    def health(self):
        return PlaceHealth(self.places, self.recent, self.settings)

    def step(self, pair, metric="delay", start=ONSET, version=4, **fields):
        """Add an unwell condition that has no interval, and that goes on up to the tick."""
        baseline, level = LEVELS[metric]
        usual = {
            "end": TICK - MINUTE,
            "before": start - self.cadence,
            "baseline": baseline,
            "level": level,
            "size": 5.0,
            "rate": 0.001,
            "last_seen": TICK - MINUTE,
            "cadence": self.cadence,
        }
        condition = Condition(self.number(pair, version), metric, start, **usual | fields)
        self.conditions.append(condition)
        return condition

    def steps(self, pairs, *arguments, **fields):
        return [self.step(pair, *arguments, **fields) for pair in pairs]

    def interval(self, pair, metric="delay", start=ONSET, end=TICK - MINUTE, version=4, **fields):
        """Add an open interval that was detected an hour after its start."""
        link = self.link(pair, version)
        baseline, level = LEVELS[metric]
        opened = intervals.opened(
            (link.src, link.dest, version, metric),
            Direction.WORSE,
            start + HOUR,
            start=start,
            end=end,
            baseline=baseline,
            observed=level,
            src_site=link.src_site,
            dest_site=link.dest_site,
        )
        return self.recent.put(replace(opened, **fields))

    def proved(self, pair, metric="delay", start=ONSET, incident_id=None, **fields):
        """Add an unwell condition with an interval of the link's own verdict."""
        condition = self.step(pair, metric, start, incident_id=incident_id, **fields)
        condition.interval = self.interval(
            pair,
            metric,
            start,
            condition.end,
            version=self.topology.links[condition.link].ip_version,
            incident_id=incident_id,
            kind=condition.kind,
            baseline=condition.baseline,
            observed=condition.level,
        )
        return condition

    def fault(self, place, pairs=(), id="known", **fields):
        """Add an open fault of delay that began at the onset, lists these links, and lasted until the last tick."""
        usual = {
            "detected_at": ONSET + HOUR,
            "start": ONSET,
            "spell_start": ONSET,
            "end": TICK - HOUR,
            "suspects": [place.name] if place.is_end else [],
            "extent": extent_of(self.link(pair) for pair in pairs),
            "metrics": ["delay"],
            "is_graded": True,
        }
        self.faults[id] = Fault(id=id, place=place, **usual | fields)
        return self.faults[id]

    def holding(self, place, pairs, id="known", metric="delay", **fields):
        """Add an open fault that holds a proved condition on each of these links. Returns it, and the conditions."""
        fault = self.fault(place, pairs, id, metrics=[metric], **fields)
        return fault, [self.proved(pair, metric, fault.spell_start, incident_id=id) for pair in pairs]

    def claim(self, place, conditions, onset=ONSET, kind=IncidentKind.DEGRADATION, **fields):
        if place == LONE:
            link = self.topology.links[conditions[0].link]
            concern = lone_concern(kind, link.src, link.dest, self.topology)
        else:
            concern = concern_of(kind, place, self.topology)
        usual = {"concern": concern, "suspects": [place]}
        return Claim(place=place, onset=onset, kind=kind, conditions=list(conditions), **usual | fields)

    def stop(self, pairs, at, metrics=METRICS, version=4):
        """Let these links have their last sample at that time."""
        for pair in pairs:
            for metric in metrics:
                self.series["last_seen"][self.number(pair, version), METRICS.index(metric)] = at

    def trace(self, pairs, *hops, asn=0, version=4):
        """Let these links cross those hops."""
        for pair in pairs:
            self._paths[self.number(pair, version)] = hops, asn

    def reroute(self, pair, left="old", taken="new", start=ONSET, end=TICK - MINUTE, lasts=True):
        """Let a link that is traced every ten minutes leave one hop for another."""
        change = Reroute(self.number(pair), start - 10 * MINUTE, start, end, lasts, [Hop(left)], [Hop(taken)])
        self.reroutes.append(change)
        self.trace([pair], taken if lasts else left)
        return change

    def _routes(self):
        names = sorted({name for hops, _ in self._paths.values() for name in hops})
        crossings = []
        for link, (hops, asn) in sorted(self._paths.items()):
            numbers = [routes.SILENT, *map(names.index, hops), routes.SILENT]
            for previous, number, following in zip(numbers, numbers[1:], numbers[2:], strict=False):
                crossings.append((link, number, asn, 1.0, previous, following, routes.Role.STAYED))
        return Routes(np.array(crossings, routes.CROSSING), names, self.reroutes)
