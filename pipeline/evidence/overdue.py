"""Which tests are overdue. A test is due once its link has waited longer than nine in ten of its own gaps.

Each link has two rows in the arrays here: row 2n is link n's latency test, and row 2n + 1 its throughput test.
Times are in ms. A pause that a test's schedule plans does not count as waiting.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ...conf import Settings
from ...models.changes.runs import MIN_REFERENT
from ...models.compiled import Array
from ...models.numeric import MEDIAN, range_quantile
from ..measurements.mesh import DELAY, LOSS, THROUGHPUT
from ..records.vocabulary import Probe
from ..tuning import MISSED_BY_A_LINK, MISSED_BY_A_PLACE

PROBES = (Probe.LATENCY, Probe.THROUGHPUT)
_LONG_GAP_IF_PAUSING = 2  # cadences; the measured long gap of a test that pauses may be one of its pauses


class Pauses(Protocol):
    """The pauses that are planned for the rows' tests."""

    has_pauses: Array  # for each row
    are_planned: bool  # for any row

    def between(self, rows: Array, starts: Array | int, ends: Array | int) -> Array:
        """Return the ms for which each row's test may have paused, from its start to its end."""


def row_of(link: int, probe: Probe) -> int:
    return 2 * link + PROBES.index(probe)


def probe_of_metric(metric: str) -> Probe:
    return Probe.THROUGHPUT if metric == "throughput" else Probe.LATENCY


def link_of_row(row: int) -> int:
    return row // 2


def links_of_rows(rows: Array) -> Array:
    return rows // 2


def probe_of_row(row: int) -> Probe:
    return PROBES[row % 2]


def _median(values: Array) -> float:
    """Return the median. It takes a twentieth of the time of `np.median`, on a few hundred values."""
    return range_quantile(values, 0, len(values), MEDIAN)


class _Readings(NamedTuple):
    """The fields of `readings.SERIES` that tell when each row's tests came."""

    samples: Array
    last_seen: Array
    last_gap: Array
    cadence: Array
    long_gap: Array


def _by_row(series: Array) -> _Readings:
    """Lay the readings out in rows. Latency uses loss where that is newer: total loss leaves no delay."""
    loss_is_newer = series["last_seen"][:, LOSS] > series["last_seen"][:, DELAY]
    channels = np.full((len(series), len(PROBES)), THROUGHPUT)
    channels[:, PROBES.index(Probe.LATENCY)] = np.where(loss_is_newer, LOSS, DELAY)
    # This is `series[link, channel]` for each row. On records, `take` is far faster than indexing.
    first_of_link = series.shape[1] * np.arange(len(series))
    by_row = series.take((first_of_link[:, None] + channels).ravel())
    return _Readings(*(by_row[field].copy() for field in _Readings._fields))


class Timetable:
    """When each test last gave a result, and when it should have given the next."""

    def __init__(self, series: Array, versions: Array, tick: int, settings: Settings, pauses: Pauses) -> None:
        """`series` has the readings of links x metrics, and `versions` the IP version of each link."""
        self.tick = tick
        self._pauses = pauses
        self.patience = settings.incidents.no_data_after  # No shorter wait is ever a silence.
        self._new_normal = settings.verdict.new_normal
        readings = _by_row(series)
        self.last_result = readings.last_seen  # It is 0 for a test that has none.
        self._cadence = np.maximum(readings.cadence, 1).astype(float)
        self._long_gap = np.maximum(readings.long_gap, self._cadence)
        if pauses.are_planned:
            at_most = np.where(pauses.has_pauses, _LONG_GAP_IF_PAUSING * self._cadence, np.inf)
            self._long_gap = np.minimum(self._long_gap, at_most)
        self._given_up_after = np.maximum(self._new_normal, 2 * MISSED_BY_A_LINK * self._cadence)

        self._has_run_regularly = readings.samples >= MIN_REFERENT
        # These tests may be silent. Callers clear the rows that they have accounted for.
        self.is_waiting = self._has_run_regularly & (tick - self.last_result > self.patience)
        quiet = np.flatnonzero(self.is_waiting)
        self.is_waiting[quiet] = self._waited(quiet, self.last_result[quiet], tick) > self.patience
        # A link that was silent with its host waits anew from the host's return, so callers may move this later.
        self.waits_since = self.last_result.copy()

        # A link misses only the tests that other links delivered, at the pace at which they did.
        self._delivered_until = np.full(len(self.last_result), tick)
        self._slowdown = np.ones(len(self.last_result))
        if self.is_waiting.any():
            for probe in PROBES:
                rows = self.rows(np.arange(len(series)), probe)
                if len(rows):
                    self._note_slowdown(rows, readings.last_gap)
                    self._note_deliveries(rows, versions)

    def _waited(self, rows: Array, since: Array | int, until: Array | int) -> Array:
        """Return the ms from one time to another for each row, without its pauses."""
        if not self._pauses.are_planned:
            waited = np.empty(len(rows), np.int64)  # Each row needs an entry, even if both times are plain numbers.
            return np.subtract(until, since, out=waited)
        return np.asarray(until - since - self._pauses.between(rows, since, until))

    def _note_slowdown(self, rows: Array, last_gap: Array) -> None:
        """Note how many times slower than usual these tests now come, by those of them that are on time."""
        on_time = rows[self._waited(rows, self.last_result[rows], self.tick) <= self._long_gap[rows]]
        if len(on_time):
            last_results = self.last_result[on_time]
            gaps = self._waited(on_time, last_results - last_gap[on_time].astype(np.int64), last_results)
            self._slowdown[rows] = max(_median(gaps / self._cadence[on_time]), 1)

    def _note_deliveries(self, rows: Array, versions: Array) -> None:
        """Note until when the archive has delivered any of these tests, for each IP version apart."""
        version_of_row = versions[links_of_rows(rows)]
        for version in np.flatnonzero(np.bincount(version_of_row)):
            alike = rows[version_of_row == version]
            next_result_due = self.last_result[alike].max() + self._cadence[alike].min()
            self._delivered_until[alike] = min(self.tick, next_result_due)

    def rows(self, links: Array, probe: Probe | None) -> Array:
        """Return the rows of these links that have ever had a result: of one family of tests, or with None of both."""
        if probe is None:
            rows = np.concatenate([2 * links, 2 * links + 1])
        else:
            rows = 2 * links + PROBES.index(probe)
        return np.asarray(rows[self.last_result[rows] > 0])

    def newest_result(self, link: int, probe: Probe | None) -> int:
        """Return the time of a link's last result, of one family of tests or with None of either; 0 if it has none."""
        probes = PROBES if probe is None else [probe]
        return int(max(self.last_result.item(row_of(link, wanted)) for wanted in probes))

    def limit(self, rows: Array) -> Array:
        """Return how long each test may wait before it is silent by itself. An irregular one gets more patience."""
        limit = MISSED_BY_A_LINK * self._slowdown[rows] * self._long_gap[rows] ** 2 / self._cadence[rows]
        return np.asarray(np.maximum(limit, self.patience))

    def late(self) -> Array:
        """Return the waiting rows that have missed at least one test."""
        rows = np.flatnonzero(self.is_waiting)
        waited = self._waited(rows, self.waits_since[rows], self._delivered_until[rows])
        return np.asarray(rows[waited > self._slowdown[rows] * self._long_gap[rows]])

    def silent_alone(self) -> Array:
        """Return the rows that have waited past their own limit, but not for so long that they are given up."""
        rows = np.flatnonzero(self.is_waiting)
        limits = self.limit(rows)
        is_overdue = self._waited(rows, self.waits_since[rows], self._delivered_until[rows]) > limits
        is_remembered = self._waited(rows, self.last_result[rows], self.tick) < np.maximum(self._new_normal, 2 * limits)
        return np.asarray(rows[is_overdue & is_remembered])

    def silent_together(self, rows: Array, whole_archive: bool) -> Array:
        """Return the waiting rows of a place if the place as a whole is silent, and else no rows.

        It is silent if, since the newest result on any of its rows, they have missed many tests between them, or
        each has waited past its own limit. The whole archive has no other links to be compared with, only the clock.
        """
        newest = self.last_result[rows].max(initial=0)
        if self.tick - newest <= self.patience:
            return rows[:0]
        had_stopped_long_before = self._waited(rows, self.last_result[rows], newest) >= self._given_up_after[rows]
        waiting: Array = rows[self.is_waiting[rows] & ~had_stopped_long_before]
        if not len(waiting):
            return waiting
        until = self.tick if whole_archive else self._delivered_until[waiting]
        slowdown = 1 if whole_archive else self._slowdown[waiting]
        place_has_waited = self._waited(waiting, newest, until)
        cadence = slowdown * self._cadence[waiting]
        overdue_by = self._waited(waiting, self.waits_since[waiting], until) - slowdown * self._long_gap[waiting]
        counted_wait = np.minimum(np.maximum(place_has_waited, 0), overdue_by + cadence)
        missed_tests = np.where(overdue_by > 0, counted_wait, 0) / cadence

        has_waited_long = place_has_waited.max() > max(cadence.min(), self.patience)
        if missed_tests.sum() >= MISSED_BY_A_PLACE and has_waited_long:
            return waiting
        is_past_its_limit = (overdue_by > 0) & (place_has_waited > self.limit(waiting))
        return waiting if is_past_its_limit.all() else waiting[:0]

    def stopped_with_their_place(self, rows: Array) -> Array:
        """Return those of a silent place's rows that ran until it stopped, but too seldom to have been waited for."""
        newest = self.last_result[rows].max(initial=0)
        ran_lately = self._waited(rows, self.last_result[rows], newest) < self._new_normal
        return np.asarray(rows[ran_lately & ~self._has_run_regularly[rows]])

    def is_given_up(self, rows: Array) -> bool:
        """Say whether these tests have been silent for so long that they are taken to be gone for good."""
        if not len(rows):
            return True
        return bool(self.quiet_for(rows) >= _median(self._given_up_after[rows]))

    def quiet_for(self, rows: Array) -> int:
        """Return for how long any of these tests has been meant to run since the newest result among them."""
        if not len(rows):
            return 0
        return int(self._waited(rows, self.last_result[rows].max(), self.tick).max())
