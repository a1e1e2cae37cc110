"""A simulated mesh: sites on a map, long-range dependent noise, daily cycles, gaps and known faults.

Each site has a latency host and a throughput host, as real ones do.
"""

from collections import Counter
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ....conf import InputError
from ....conf.times import DAY, HOUR, MINUTE, parse_time
from ....models.compiled import Array
from ....models.theory.fractional_noise import fractional_noise
from ...measurements.cleaning import to_samples
from ...measurements.mesh import Link, Mesh, Samples
from .events import Event

START = parse_time("2026-01-05")
FAULT_KINDS = ("congestion", "loss", "route_change", "clock_offset", "outage", "no_data")
_PACKETS = 600
_THROUGHPUT_STEP = HOUR
_TRACE_STEP = 10 * MINUTE
_FIRST_FAULT = 30 * HOUR
_FAULT_SPACING = 10 * HOUR


class Fault(NamedTuple):
    kind: str
    site: int
    sides: tuple[bool, bool]  # hits the site's outbound links, its inbound links
    start: int
    end: int
    size: float  # 0 to 1

    def touches(self, src: int, dest: int) -> bool:
        return (self.sides[0] and src == self.site) or (self.sides[1] and dest == self.site)

    def during(self, times: Array) -> Array:
        return np.asarray((times >= self.start) & (times < self.end))


def _plan_faults(sites: int, start: int, end: int, random: np.random.Generator) -> list[Fault]:
    faults: list[Fault] = []
    kinds = random.permutation(FAULT_KINDS).tolist()
    for number, slot in enumerate(range(start + _FIRST_FAULT, end - 6 * HOUR, _FAULT_SPACING)):
        kind, begin = kinds[number % len(kinds)], slot + int(random.integers(120)) * MINUTE
        sides = ((True, False), (False, True), (True, True))[
            2 if kind in ("clock_offset", "no_data") else random.integers(3)
        ]
        length = int(random.integers(270 if kind == "no_data" else 180, 420)) * MINUTE
        faults.append(Fault(kind, int(random.integers(sites)), sides, begin, begin + length, float(random.random())))
    return faults


def _sample_times(start: int, end: int, step: int, random: np.random.Generator) -> Array:
    """Regular tests at the link's own phase, less a few failed ones and an occasional gap."""
    times = np.arange(start + int(random.integers(step // 1000)) * 1000, end, step)
    keep = random.random(len(times)) > 0.01
    for gap in random.integers(start, end, random.poisson((end - start) / (5 * DAY))):
        keep &= (times < gap) | (times > gap + random.integers(10, 90) * MINUTE)
    return np.asarray(times[keep])


def _daytime_load(times: Array, longitude: float) -> Array:
    return np.asarray((1 + np.sin(2 * np.pi * (times / DAY + longitude))) / 2)


def _latency(
    times: Array, distance: float, load: Array, faults: list[Fault], outbound_of: int, random: np.random.Generator
) -> dict[str, Array]:
    noise = random.uniform(0.05, 0.4)
    delay = 2 + 90 * distance + random.uniform(0, 2) * load + noise * fractional_noise(len(times), 0.8, random)
    delay += (random.random(len(times)) < 0.003) * random.exponential(15, len(times))
    jitter = noise * random.lognormal(0, 0.3, len(times))
    loss = np.full(len(times), random.choice([0, 2e-5, 1e-4]))
    for fault in faults:
        during, rise = fault.during(times), 7 + 25 * fault.size
        if fault.kind == "congestion":
            delay += during * rise * random.gamma(12, 1 / 12, len(times))
            jitter += during * rise * random.gamma(6, 1 / 18, len(times))
            loss[during] += 0.01 * fault.size
        elif fault.kind == "route_change":
            delay += during * rise
        elif fault.kind == "clock_offset":  # a fast clock shortens what leaves the host and lengthens what arrives
            delay += during * (-rise if outbound_of == fault.site else rise)
        elif fault.kind in ("loss", "outage"):
            loss[during] = 1 if fault.kind == "outage" else 0.005 * 10**fault.size
    loss = random.binomial(_PACKETS, np.minimum(loss, 1)) / _PACKETS
    return {"delay": np.where(loss == 1, np.nan, delay), "delay_sd": jitter, "packet_loss": loss}


def _throughput(times: Array, load: Array, faults: list[Fault], random: np.random.Generator) -> Array:
    rate = random.uniform(2e9, 9e9) * (1 - 0.15 * load) * np.exp(0.07 * fractional_noise(len(times), 0.7, random))
    for fault in faults:
        rate[fault.during(times)] *= {"congestion": 0.45, "loss": 0.25, "outage": np.nan}.get(fault.kind, 1)
    return np.asarray(np.rint(rate))


def _events(fault: Fault, number: int, link: Link, rate_link: Link, outbound: bool, site: str) -> list[Event]:
    hits: dict[str, list[tuple[Link, str | None, bool]]] = {
        "congestion": [(link, "delay", True), (link, "packet_loss", False), (rate_link, "throughput", False)],
        "loss": [(link, "packet_loss", True), (rate_link, "throughput", False)],
        "route_change": [(link, "delay", True)],
        "clock_offset": [] if outbound else [(link, "delay", True)],
        "outage": [(link, "packet_loss", True)],
        "no_data": [(link, None, False)],
    }
    suspect = (link.src if outbound else link.dest) if fault.kind in ("clock_offset", "no_data") else site
    return [
        Event(each.src, each.dest, metric, fault.start, fault.end, fault.kind, number, suspect, required)
        for each, metric, required in hits[fault.kind]
    ]


def simulate_mesh(
    sites: int = 8, days: float = 7, step_ms: int = 5 * MINUTE, seed: int = 0, start: int = START
) -> tuple[Mesh, list[Event]]:
    end, random = start + int(days * DAY), np.random.default_rng(seed)
    if sites * (sites - 1) * (end - start) / step_ms > 1e8:
        raise InputError("that would be over 100 million rows; ask for fewer sites or days, or a slower cadence")
    names = [f"SITE-{number + 1:02}" for number in range(sites)]
    places, faults = random.random((sites, 2)), _plan_faults(sites, start, end, random)
    links, parts, events = list[Link](), [], []
    for src, dest in permutations(range(sites), 2):
        link, rate_link = (
            Link(
                f"{role}.{names[src].lower()}.example",
                f"{role}.{names[dest].lower()}.example",
                4,
                names[src],
                names[dest],
            )
            for role in ("lat", "bw")
        )
        own = [fault for fault in faults if fault.touches(src, dest)]
        times, rate_times, trace_times = (
            _sample_times(start, end, step, random) for step in (step_ms, _THROUGHPUT_STEP, _TRACE_STEP)
        )
        routes = np.zeros(len(trace_times))
        for fault in own:
            events += _events(fault, faults.index(fault), link, rate_link, src == fault.site, names[fault.site])
            if fault.kind == "no_data":
                times = times[~fault.during(times)]
            elif fault.kind == "route_change":
                routes[fault.during(trace_times)] = 1 + faults.index(fault)
        silent_hop = (random.random(len(routes)) < 0.05) * random.integers(1, 10, len(routes))
        distance, longitude = float(np.hypot(*(places[src] - places[dest]))), places[src, 0] / 2
        for number, when, readings in (
            (0, times, _latency(times, distance, _daytime_load(times, longitude), own, src, random)),
            (1, rate_times, {"throughput": _throughput(rate_times, _daytime_load(rate_times, longitude), own, random)}),
            (1, trace_times, {"route": 10 * routes + silent_hop}),
        ):
            parts.append(to_samples(np.full(len(when), len(links) + number), when, readings, Counter()))
        links += [link, rate_link]
    return Mesh.build(links, Samples.join(parts), {n: f"path-{n}" for n in range(9999)}), sorted(
        events, key=lambda event: event.fault
    )
