"""A simulated mesh: sites on a backbone, long-range dependent noise, daily cycles, gaps and known faults.

Each site has a latency host and a throughput host, as real ones do. Throughput is tested at irregular times.
"""

from collections import Counter
from dataclasses import replace
from itertools import permutations

import numpy as np

from ....conf import InputError
from ....conf.times import DAY, HOUR, MINUTE, parse_time
from ....models.compiled import Array
from ....models.theory.fractional_noise import fractional_noise
from ...measurements.cleaning import to_samples
from ...measurements.mesh import CHANNELS, DELAY, THROUGHPUT, Link, Mesh, Samples
from ...measurements.paths import PathTable
from .backbone import Backbone
from .events import Event
from .faults import Fault, plan_faults

START = parse_time("2026-01-05")
_PACKETS = 600
_THROUGHPUT_STEP = HOUR
_TRACE_STEP = 10 * MINUTE


def _sample_times(start: int, end: int, step: int, random: np.random.Generator) -> Array:
    """Regular tests at the link's own phase, less a few failed ones and an occasional gap."""
    times = np.arange(start + int(random.integers(step // 1000)) * 1000, end, step)
    keep = random.random(len(times)) > 0.01
    for gap in random.integers(start, end, random.poisson((end - start) / (5 * DAY))):
        keep &= (times < gap) | (times > gap + random.integers(10, 90) * MINUTE)
    return np.asarray(times[keep])


def _irregular_times(start: int, end: int, step: int, random: np.random.Generator) -> Array:
    """As a scheduler fits tests in: each link has its own mean gap, and each gap varies."""
    gaps = random.gamma(3, random.uniform(0.7, 1.5) * step / 3, 3 * (end - start) // step + 10)
    times = start + np.cumsum(gaps // 1000 + 1).astype(np.int64) * 1000
    return np.asarray(times[times < end])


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


def _events(fault: Fault, number: int, link: Link, rate_link: Link, outbound: bool, place: str) -> list[Event]:
    hits: dict[str, list[tuple[Link, str | None, bool]]] = {
        "congestion": [(link, "delay", True), (link, "packet_loss", False), (rate_link, "throughput", False)],
        "loss": [(link, "packet_loss", True), (rate_link, "throughput", False)],
        "route_change": [(link, "delay", True)],
        "clock_offset": [] if outbound else [(link, "delay", True)],
        "outage": [(link, "packet_loss", True)],
        "no_data": [(link, None, False)],
    }
    suspect = (link.src if outbound else link.dest) if fault.kind in ("clock_offset", "no_data") else place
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
    backbone, paths = Backbone(sites), PathTable()
    names, places, faults = backbone.names, random.random((sites, 2)), plan_faults(backbone, start, end, random)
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
        own = [fault for fault in faults if (src, dest) in fault.pairs]
        times, trace_times = (_sample_times(start, end, step, random) for step in (step_ms, _TRACE_STEP))
        rate_times = _irregular_times(start, end, _THROUGHPUT_STEP, random)
        detours = [frozenset[str]()] * len(trace_times)
        for fault in own:
            place = min(fault.hops) if fault.site is None else names[fault.site]
            events += _events(fault, faults.index(fault), link, rate_link, src == fault.site, place)
            if fault.kind == "no_data":
                times = times[~fault.during(times)]
            for trace in np.flatnonzero(fault.during(trace_times)) if fault.kind == "route_change" else ():
                detours[trace] |= fault.hops
        routes = np.array([paths.code(text) for text in backbone.traces(src, dest, detours, random)])
        distance, longitude = float(np.hypot(*(places[src] - places[dest]))), places[src, 0] / 2
        for number, when, readings in (
            (0, times, _latency(times, distance, _daytime_load(times, longitude), own, src, random)),
            (1, rate_times, {"throughput": _throughput(rate_times, _daytime_load(rate_times, longitude), own, random)}),
            (1, trace_times, {"route": routes}),
        ):
            parts.append(to_samples(np.full(len(when), len(links) + number), when, readings, Counter()))
        links += [link, rate_link]
    return Mesh.build(links, Samples.join(parts), paths.texts), sorted(events, key=lambda event: event.fault)


def with_standing_problems(mesh: Mesh) -> Mesh:
    """All along, the first site's throughput host sits behind a 1 Gbit/s port, and the last site's clock is ahead."""
    sites, values = sorted({str(link.src_site) for link in mesh.links}), mesh.values.copy()
    for number, link in enumerate(mesh.links):
        delay, rate = (slice(*mesh.offsets[number * len(CHANNELS) + each :][:2]) for each in (DELAY, THROUGHPUT))
        values[delay] += 25 * ((link.dest_site == sites[-1]) - (link.src_site == sites[-1]))
        if sites[0] in link.ends:
            values[rate] = np.rint(values[rate] * 9.3e8 / np.median(values[rate]) if len(values[rate]) else 0).clip(
                0, 9.41e8
            )
    return replace(mesh, values=values)
