"""Simulates the times and the values of one link's tests: long-range dependent noise, daily cycles and faults."""

import numpy as np

from ....conf.times import DAY, MINUTE, SECOND
from ....models.compiled import Array
from ....models.theory.fractional_noise import fractional_noise
from .faults import PlantedFault, PlantedKind

_FAILED_SHARE = 0.01  # of regular tests
_MEAN_TIME_BETWEEN_GAPS = 5 * DAY
_GAP_SHAPE = 3  # of the gamma distribution of the waits between irregular tests

_PACKETS = 600  # in one latency test
_SHORTEST_DELAY = 2  # ms
_DELAY_ACROSS_THE_MAP = 90  # ms
_SPIKE_SHARE = 0.003  # of latency tests
_MEAN_SPIKE = 15  # ms
_USUAL_LOSSES = [0, 2e-5, 1e-4]
_SMALLEST_RISE = 7  # ms, that a fault adds to the delay
_RISE_PER_SIZE = 25  # ms

_BUSY_HOUR_SLOWDOWN = 0.15
# The share of its throughput that a link keeps during a fault. An outage leaves no result at all.
_RATE_KEPT = {PlantedKind.CONGESTION: 0.45, PlantedKind.LOSS: 0.25, PlantedKind.OUTAGE: np.nan}


def regular_times(start: int, end: int, step: int, random: np.random.Generator) -> Array:
    """Return times `step` ms apart at a random phase, less a few failed tests and an occasional gap."""
    phase = int(random.integers(step // SECOND)) * SECOND
    times = np.arange(start + phase, end, step)
    keep = random.random(len(times)) > _FAILED_SHARE
    gap_count = random.poisson((end - start) / _MEAN_TIME_BETWEEN_GAPS)
    for gap_start in random.integers(start, end, gap_count):
        gap_end = gap_start + random.integers(10, 90) * MINUTE
        keep &= (times < gap_start) | (times > gap_end)
    return np.asarray(times[keep])


def irregular_times(start: int, end: int, step: int, random: np.random.Generator) -> Array:
    """Return times as a scheduler fits tests in: the link has a mean wait of about `step` ms, and each wait varies."""
    mean_wait = random.uniform(0.7, 1.5) * step
    more_than_enough = 3 * (end - start) // step + 10
    waits = random.gamma(_GAP_SHAPE, mean_wait / _GAP_SHAPE, more_than_enough)
    whole_seconds = waits // SECOND + 1
    times = start + np.cumsum(whole_seconds).astype(np.int64) * SECOND
    return np.asarray(times[times < end])


def daytime_load(times: Array, longitude: float) -> Array:
    """Return how busy the network is at each time, from 0 to 1. `longitude` shifts the daily cycle, in days."""
    return np.asarray((1 + np.sin(2 * np.pi * (times / DAY + longitude))) / 2)


def latency(
    times: Array, distance: float, load: Array, faults: list[PlantedFault], src_site: int, random: np.random.Generator
) -> dict[str, Array]:
    """Return the delay and the jitter in ms, and the loss, of a link's latency tests under these faults.

    `distance` is between its ends, on a map whose sides are 1 long.
    """
    count = len(times)
    noise = random.uniform(0.05, 0.4)
    queueing = random.uniform(0, 2) * load
    wander = noise * fractional_noise(count, 0.8, random)
    delay = _SHORTEST_DELAY + _DELAY_ACROSS_THE_MAP * distance + queueing + wander
    is_spike = random.random(count) < _SPIKE_SHARE
    delay += np.where(is_spike, random.exponential(_MEAN_SPIKE, count), 0)
    jitter = noise * random.lognormal(0, 0.3, count)
    loss_chance = np.full(count, random.choice(_USUAL_LOSSES))

    for fault in faults:
        during = fault.during(times)
        rise = np.where(during, _SMALLEST_RISE + _RISE_PER_SIZE * fault.size, 0)
        match fault.kind:
            case PlantedKind.CONGESTION:
                delay += rise * random.gamma(12, 1 / 12, count)
                jitter += rise * random.gamma(6, 1 / 18, count)
                loss_chance[during] += 0.01 * fault.size
            case PlantedKind.ROUTE_CHANGE:
                delay += rise
            case PlantedKind.CLOCK_OFFSET:  # a fast clock shortens what leaves the host and lengthens what arrives
                delay += -rise if src_site == fault.site else rise
            case PlantedKind.LOSS:
                loss_chance[during] = 0.005 * 10**fault.size
            case PlantedKind.OUTAGE:
                loss_chance[during] = 1

    loss = random.binomial(_PACKETS, np.minimum(loss_chance, 1)) / _PACKETS
    return {"delay": np.where(loss == 1, np.nan, delay), "delay_sd": jitter, "packet_loss": loss}


def throughput(times: Array, load: Array, faults: list[PlantedFault], random: np.random.Generator) -> Array:
    """Return the rates of a link's throughput tests under these faults, in whole bit/s."""
    capacity = random.uniform(2e9, 9e9)
    wander = np.exp(0.07 * fractional_noise(len(times), 0.7, random))
    rates = capacity * (1 - _BUSY_HOUR_SLOWDOWN * load) * wander
    for fault in faults:
        rates[fault.during(times)] *= _RATE_KEPT.get(fault.kind, 1)
    return np.asarray(np.rint(rates))
