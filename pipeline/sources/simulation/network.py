"""Simulates a mesh: sites on a backbone that all test each other, with known faults.

Each site has a latency host and a throughput host, as real ones do. The throughput hosts also run the traceroutes.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ....conf import InputError
from ....conf.times import DAY, HOUR, MINUTE, parse_time
from ....models.compiled import Array
from ...measurements.cleaning import to_samples
from ...measurements.mesh import CHANNELS, DELAY, THROUGHPUT, Link, Mesh, Samples
from ...measurements.paths import PathTable
from . import series
from .backbone import Backbone
from .events import Event
from .faults import HOST_KINDS, PlantedFault, PlantedKind, plan_faults

START = parse_time("2026-01-05")
_THROUGHPUT_STEP = HOUR
_TRACE_STEP = 10 * MINUTE
_MOST_ROWS = 1e8

_CLOCK_AHEAD = 25  # ms
# What TCP gets through a 1 Gbit/s port, in bit/s.
_USUAL_GIGABIT_RATE = 9.3e8
_BEST_GIGABIT_RATE = 9.41e8


class _PairLinks(NamedTuple):
    """The two links from one site to another."""

    latency: Link
    throughput: Link


class _Symptom(NamedTuple):
    """A series that a fault makes worse."""

    link: Link
    metric: str | None  # None: any metric
    required: bool  # whether a detector has to find it


def _link(host_name: str, src_site: str, dest_site: str) -> Link:
    """Return the link between the hosts of this name at two sites."""
    src = f"{host_name}.{src_site.lower()}.example"
    dest = f"{host_name}.{dest_site.lower()}.example"
    return Link(src, dest, ip_version=4, src_site=src_site, dest_site=dest_site)


def _symptoms(kind: PlantedKind, links: _PairLinks, is_outbound: bool) -> list[_Symptom]:
    """Return what a fault makes worse between two sites. `is_outbound` says that the fault is at the source."""
    delay = _Symptom(links.latency, "delay", required=True)
    loss = _Symptom(links.latency, "packet_loss", required=True)
    slowdown = _Symptom(links.throughput, "throughput", required=False)
    match kind:
        case PlantedKind.CONGESTION:
            return [delay, loss._replace(required=False), slowdown]
        case PlantedKind.LOSS:
            return [loss, slowdown]
        case PlantedKind.ROUTE_CHANGE:
            return [delay]
        case PlantedKind.CLOCK_OFFSET:  # what leaves the host only seems faster
            return [] if is_outbound else [delay]
        case PlantedKind.OUTAGE:
            return [loss]
        case PlantedKind.NO_DATA:
            return [_Symptom(links.latency, None, required=False)]


def _detours(trace_times: Array, faults: list[PlantedFault]) -> list[frozenset[str]]:
    """Return the hops that each traceroute avoids, because of the route changes at its time."""
    detours = [frozenset[str]()] * len(trace_times)
    for fault in faults:
        if fault.kind is PlantedKind.ROUTE_CHANGE:
            for trace in np.flatnonzero(fault.during(trace_times)):
                detours[trace] |= fault.hops
    return detours


def _samples(link_number: int, times: Array, readings: dict[str, Array]) -> Samples:
    """Return one link's readings as samples, cleaned as real ones are."""
    return to_samples(np.full(len(times), link_number), times, readings, set_aside=Counter())


@dataclass
class _Simulation:
    """A simulated mesh that is built up one pair of sites at a time."""

    backbone: Backbone
    positions: Array  # sites x 2, on a map whose sides are 1 long
    faults: list[PlantedFault]
    start: int
    end: int
    latency_step: int  # ms
    random: np.random.Generator
    links: list[Link] = field(default_factory=list)
    samples: list[Samples] = field(default_factory=list)
    paths: PathTable = field(default_factory=PathTable)
    events: list[Event] = field(default_factory=list)

    def add_pair(self, src: int, dest: int) -> None:
        """Add the links from one site to another, with their measurements and their true events."""
        src_site = self.backbone.names[src]
        dest_site = self.backbone.names[dest]
        links = _PairLinks(latency=_link("lat", src_site, dest_site), throughput=_link("bw", src_site, dest_site))
        self._add_samples(src, dest, latency_number=len(self.links), throughput_number=len(self.links) + 1)
        self.links += [links.latency, links.throughput]
        for number, fault in enumerate(self.faults):
            if (src, dest) in fault.pairs:
                self._add_events(fault, number, links, is_outbound=src == fault.site)

    def _add_samples(self, src: int, dest: int, latency_number: int, throughput_number: int) -> None:
        """Simulate the tests from one site to another, as the measurements of the links with these numbers."""
        faults = [fault for fault in self.faults if (src, dest) in fault.pairs]
        latency_times = series.regular_times(self.start, self.end, self.latency_step, self.random)
        trace_times = series.regular_times(self.start, self.end, _TRACE_STEP, self.random)
        throughput_times = series.irregular_times(self.start, self.end, _THROUGHPUT_STEP, self.random)
        for fault in faults:
            if fault.kind is PlantedKind.NO_DATA:
                latency_times = latency_times[~fault.during(latency_times)]

        traces = self.backbone.traces(src, dest, _detours(trace_times, faults), self.random)
        path_codes = np.array([self.paths.code(trace) for trace in traces])

        distance = float(np.hypot(*(self.positions[src] - self.positions[dest])))
        longitude = self.positions[src, 0] / 2  # the map spans half of the earth
        latency_load = series.daytime_load(latency_times, longitude)
        latency = series.latency(latency_times, distance, latency_load, faults, src, self.random)
        throughput_load = series.daytime_load(throughput_times, longitude)
        rates = series.throughput(throughput_times, throughput_load, faults, self.random)

        self.samples.append(_samples(latency_number, latency_times, latency))
        self.samples.append(_samples(throughput_number, throughput_times, {"throughput": rates}))
        self.samples.append(_samples(throughput_number, trace_times, {"route": path_codes}))

    def _add_events(self, fault: PlantedFault, fault_number: int, links: _PairLinks, is_outbound: bool) -> None:
        """Add a true event for each series that the fault makes worse between two sites."""
        if fault.kind in HOST_KINDS:
            suspect = links.latency.src if is_outbound else links.latency.dest
        elif fault.site is None:
            suspect = min(fault.hops)
        else:
            suspect = self.backbone.names[fault.site]
        for link, metric, required in _symptoms(fault.kind, links, is_outbound):
            self.events.append(
                Event(
                    src=link.src,
                    dest=link.dest,
                    metric=metric,
                    start=fault.start,
                    end=fault.end,
                    kind=fault.kind.value,
                    fault=fault_number,
                    suspect=suspect,
                    required=required,
                )
            )


def simulate_mesh(
    sites: int = 8, days: float = 7, step_ms: int = 5 * MINUTE, seed: int = 0, start: int = START
) -> tuple[Mesh, list[Event]]:
    """Return a simulated mesh and its true events, by fault. `step_ms` is the time between latency tests."""
    end = start + int(days * DAY)
    random = np.random.default_rng(seed)
    if sites * (sites - 1) * (end - start) / step_ms > _MOST_ROWS:
        raise InputError("that would be over 100 million rows; ask for fewer sites or days, or a slower cadence")
    backbone = Backbone(sites)
    positions = random.random((sites, 2))
    faults = plan_faults(backbone, start, end, random)

    simulation = _Simulation(backbone, positions, faults, start, end, step_ms, random)
    for src, dest in permutations(range(sites), 2):
        simulation.add_pair(src, dest)
    mesh = Mesh.build(simulation.links, Samples.join(simulation.samples), simulation.paths.texts)
    return mesh, sorted(simulation.events, key=lambda event: event.fault)


def _rows_of(mesh: Mesh, link_number: int, channel: int) -> slice:
    """Return where one series lies in the mesh's values."""
    series_number = link_number * len(CHANNELS) + channel
    return slice(mesh.offsets[series_number], mesh.offsets[series_number + 1])


def _through_a_gigabit_port(rates: Array) -> Array:
    """Scale rates so that their median is what such a port usually gives, and cap them at its best."""
    scaled = np.rint(rates * _USUAL_GIGABIT_RATE / np.median(rates))
    return np.asarray(scaled.clip(0, _BEST_GIGABIT_RATE))


def with_standing_problems(mesh: Mesh) -> Mesh:
    """Return the mesh with two problems that last throughout.

    The first site's throughput host sits behind a 1 Gbit/s port, and the last site's clock is ahead.
    """
    sites = sorted({str(link.src_site) for link in mesh.links})
    values = mesh.values.copy()
    for number, link in enumerate(mesh.links):
        if link.dest_site == sites[-1]:
            values[_rows_of(mesh, number, DELAY)] += _CLOCK_AHEAD
        elif link.src_site == sites[-1]:
            values[_rows_of(mesh, number, DELAY)] -= _CLOCK_AHEAD
        rate_rows = _rows_of(mesh, number, THROUGHPUT)
        if sites[0] in link.ends and len(values[rate_rows]):
            values[rate_rows] = _through_a_gigabit_port(values[rate_rows])
    return replace(mesh, values=values)
