"""The pauses that the templates plan for tests, by the rows of a tick's timetable."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.compiled import Array
from ..evidence.overdue import link_of_row, probe_of_row, row_of
from ..measurements import planned
from ..measurements.duty import Duty, likely_zones, time_on_duty
from ..measurements.mesh import DELAY, LOSS, THROUGHPUT, Source, Span
from ..records.vocabulary import Probe
from .listing import Places

_MEASURES_BY_PROBE = {Probe.LATENCY: planned.LATENCY, Probe.THROUGHPUT: planned.THROUGHPUT}
_CHANNELS_BY_PROBE = {Probe.LATENCY: (DELAY, LOSS), Probe.THROUGHPUT: (THROUGHPUT,)}
_NO_ROTA = -1


class _Rota(NamedTuple):
    """Tests pause together if they have the same duties, on the clocks of hosts in the same zone."""

    duties: frozenset[Duty]
    zones: tuple[int, ...]  # It is one of these.


class PlannedPauses:
    """Knows for how long each row's test has paused. An agent's time zone is told from when its results came."""

    def __init__(self, places: Places, plan: planned.Plan, source: Source, tick: int, settings: Settings) -> None:
        self._places = places
        self._source = source
        self._tick = tick
        self._settings = settings
        self._rows_by_shift: dict[planned.Shift, list[int]] = defaultdict(list)
        self.has_pauses = np.zeros(len(_MEASURES_BY_PROBE) * len(places.topology.links), bool)
        self.are_planned = plan.has_pauses
        if not self.are_planned:
            return
        for number, link in enumerate(places.topology.links):
            for probe, measures in _MEASURES_BY_PROBE.items():
                if shift := plan.shift_of(link, measures):
                    self._rows_by_shift[shift].append(row_of(number, probe))
                    self.has_pauses[row_of(number, probe)] = True

    @cached_property
    def _span(self) -> Span:
        return Span.for_ticks([self._tick], self._settings)

    def between(self, rows: Array, starts: Array | int, ends: Array | int) -> Array:
        """Return the ms for which each row's test may have paused, from its start to its end."""
        paused = np.zeros(len(rows), np.int64)
        if not self.has_pauses[rows].any():
            return paused
        # A row without results waits since 1970, and no pause before the history matters.
        starts = np.maximum(np.broadcast_to(starts, len(rows)), self._span.throughput_start).astype(np.int64)
        ends = np.maximum(np.broadcast_to(ends, len(rows)), starts).astype(np.int64)
        rotas, rota_of_row = self._rotas
        for number in np.unique(rota_of_row[rows]).tolist():
            if number == _NO_ROTA:
                continue
            rota = rotas[number]
            chosen = rota_of_row[rows] == number
            on_duty = time_on_duty(rota.duties, starts[chosen], ends[chosen], rota.zones)
            paused[chosen] = ends[chosen] - starts[chosen] - on_duty
        return paused

    @cached_property
    def _rotas(self) -> tuple[list[_Rota], Array]:
        """The distinct rotas, and the number of each row's. This reads one link of each shift again."""
        witnesses = {shift: max(rows, key=self._sample_count) for shift, rows in self._rows_by_shift.items()}
        link_numbers = sorted({link_of_row(row) for row in witnesses.values()})
        mesh = self._source.read([self._places.topology.links[number] for number in link_numbers], self._span)

        number_of_rota: dict[_Rota, int] = {}
        rota_of_row = np.full(len(self.has_pauses), _NO_ROTA)
        for shift, row in witnesses.items():
            probe = probe_of_row(row)
            link_in_mesh = link_numbers.index(link_of_row(row))
            times = np.concatenate([mesh.series(link_in_mesh, channel)[0] for channel in _CHANNELS_BY_PROBE[probe]])
            start = self._span.throughput_start if probe == Probe.THROUGHPUT else self._span.start
            in_history = times[(start <= times) & (times < self._span.end)]
            rota = _Rota(shift.duties, likely_zones(shift.duties, in_history))
            rota_of_row[self._rows_by_shift[shift]] = number_of_rota.setdefault(rota, len(number_of_rota))
        return list(number_of_rota), rota_of_row

    def _sample_count(self, row: int) -> int:
        samples = self._places.series["samples"][link_of_row(row)]
        return int(max(samples[channel] for channel in _CHANNELS_BY_PROBE[probe_of_row(row)]))
