"""Injects faults of a known size into real measurements, at random links and times."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...conf import InputError
from ...conf.section import nearest
from ...conf.times import DAY, HOUR, MINUTE, SECOND
from ...models.compiled import Array
from ..measurements.mesh import DELAY, LOSS, METRICS, THROUGHPUT, Mesh
from ..records.vocabulary import Word
from ..sources.simulation.events import Event


class InjectedKind(Word):
    """The kinds of fault that can be injected, each with the meaning of its size."""

    DELAY = "delay"  # The delay steps up by so many ms.
    LOSS = "loss"  # This share of the packets is lost.
    THROUGHPUT = "throughput"  # This share of the throughput is left.
    RAMP = "ramp"  # The delay climbs steadily, by so many ms in all.


class _Injection(NamedTuple):
    """A fault to inject, wherever there is room for it."""

    kind: InjectedKind
    channel: int
    size: float
    duration: int  # ms


_DEFAULTS: dict[str, _Injection] = {
    InjectedKind.DELAY: _Injection(InjectedKind.DELAY, DELAY, size=10.0, duration=6 * HOUR),
    InjectedKind.LOSS: _Injection(InjectedKind.LOSS, LOSS, size=0.02, duration=6 * HOUR),
    InjectedKind.THROUGHPUT: _Injection(InjectedKind.THROUGHPUT, THROUGHPUT, size=0.5, duration=6 * HOUR),
    InjectedKind.RAMP: _Injection(InjectedKind.RAMP, DELAY, size=15.0, duration=DAY),
}
_LARGEST_DELAY = 1e6  # ms
_MOST_OF_EACH = 200  # Each fault that is asked for is injected up to this many times.
_TRIES = 5  # So many random links and times are tried for each of those.
_APART = 4 * DAY  # Faults on one link begin further apart than this, so that none lies in the history of the next.

# A link must have so many samples in the day before a fault and during it, and keep this share of its pace.
_FEWEST_SAMPLES_BEFORE = 12
_FEWEST_SAMPLES_DURING = 4
_LEAST_PACE = 0.8

# A sample of loss is taken to count the packets since the sample before it, of one to five minutes.
_PACKETS_A_MINUTE = 600
_MOST_MINUTES_A_SAMPLE = 5


def _parse(text: str) -> _Injection:
    """Read a fault such as `loss:0.001`, or `loss` for its default size."""
    kind, _, size_text = text.strip().partition(":")
    if kind not in _DEFAULTS:
        raise InputError(f"unknown fault {kind!r}; {nearest(kind, _DEFAULTS)}")
    default = _DEFAULTS[kind]
    try:
        size = float(size_text or default.size)
    except ValueError:
        size = 0  # It is refused just below.
    largest = _LARGEST_DELAY if default.channel == DELAY else 1
    if not 0 < size <= largest:
        raise InputError(f"{text!r}: the size is in ms for delay and ramp, and between 0 and 1 for loss and throughput")
    return default._replace(size=size)


def _has_room(times: Array, start: int, duration: int) -> bool:
    """Say whether a series is measured for a day before a fault, and all through it. Only then is the fault fair."""
    day_before, first, stop = np.searchsorted(times, (start - DAY, start, start + duration))
    samples_before = first - day_before
    samples_during = stop - first
    needed_during = max(_FEWEST_SAMPLES_DURING, _LEAST_PACE * samples_before * duration / DAY)
    return bool(samples_before >= _FEWEST_SAMPLES_BEFORE and samples_during >= needed_during)


def _with_fault(injection: _Injection, times: Array, values: Array, random: np.random.Generator) -> Array:
    """Return the values of the samples during a fault, as the fault changes them."""
    size = injection.size
    if injection.kind == InjectedKind.LOSS:
        minutes_a_sample = np.clip(np.median(np.diff(times)) / MINUTE, 1, _MOST_MINUTES_A_SAMPLE)
        packets = int(_PACKETS_A_MINUTE * minutes_a_sample)
        lost = random.binomial(packets, size, len(values))
        return np.asarray(values + (1 - values) * lost / packets)
    if injection.kind == InjectedKind.RAMP:
        return np.asarray(values + size * (times - times[0]) / (times[-1] - times[0]))
    if injection.kind == InjectedKind.THROUGHPUT:
        return values * size
    return values + size


class _Injector:
    """Injects faults one by one into a copy of a mesh, and keeps the true event of each."""

    def __init__(self, mesh: Mesh, seed: int) -> None:
        self.mesh = replace(mesh, values=mesh.values.copy())
        self.events: list[Event] = []
        self._random = np.random.default_rng(seed)
        self._starts_by_link: dict[int, list[int]] = defaultdict(list)

    def try_to_inject(self, injection: _Injection) -> None:
        """Inject the fault at the first of a few random links and times that has room for it, if any has."""
        for link_number in self._random_links(injection.channel):
            times, _ = self.mesh.series(link_number, injection.channel)
            start = int(self._random.integers(times[0], times[-1] + 1)) // SECOND * SECOND
            is_apart = all(abs(start - other_start) > _APART for other_start in self._starts_by_link[link_number])
            if is_apart and _has_room(times, start, injection.duration):
                self._inject(injection, link_number, start)
                return

    def _random_links(self, channel: int) -> list[int]:
        """Draw the numbers of a few links. A link with more samples in the channel is more likely to be drawn."""
        sample_counts = np.diff(self.mesh.offsets).reshape(len(self.mesh.links), -1)[:, channel]
        if not sample_counts.any():
            return []
        drawn = self._random.choice(len(sample_counts), _TRIES, p=sample_counts / sample_counts.sum())
        return [int(link_number) for link_number in drawn]

    def _inject(self, injection: _Injection, link_number: int, start: int) -> None:
        end = start + injection.duration
        times, values = self.mesh.series(link_number, injection.channel, start, end)
        values[:] = _with_fault(injection, times, values, self._random)  # The values are a view of the mesh's own.
        self._starts_by_link[link_number].append(start)
        link = self.mesh.links[link_number]
        event = Event(
            src=link.src,
            dest=link.dest,
            metric=METRICS[injection.channel],
            start=start,
            end=end,
            kind=f"{injection.kind}:{injection.size:g}",
            fault=len(self.events),
        )
        self.events.append(event)


def inject(mesh: Mesh, faults: Iterable[str], seed: int) -> tuple[Mesh, list[Event]]:
    """Return a copy of the mesh with many of each fault, such as `loss:0.001`, and the true events."""
    injections = [_parse(text) for text in faults]
    injector = _Injector(mesh, seed)
    for _ in range(_MOST_OF_EACH):
        for injection in injections:
            injector.try_to_inject(injection)
    return injector.mesh, injector.events
