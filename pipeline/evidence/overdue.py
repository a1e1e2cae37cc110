"""Which tests are overdue. A test is due once its link has waited longer than nine in ten of its own gaps."""

import numpy as np

from ...conf import Settings
from ...models.changes.runs import MIN_REFERENT
from ...models.compiled import Array
from ..measurements.mesh import DELAY, LOSS, THROUGHPUT
from ..tuning import MISSED_BY_A_LINK, MISSED_BY_A_PLACE

TESTS = ("latency", "throughput")  # each can fall silent alone


class Schedule:
    """Arrays have a row for each link and each of TESTS: row 2n is link n's latency, and 2n + 1 its throughput."""

    def __init__(self, series: Array, versions: Array, tick: int, settings: Settings) -> None:
        self.tick, self.patience, self._new_normal = tick, settings.incidents.no_data_after, settings.verdict.new_normal
        by_loss = series["last_seen"][:, LOSS] > series["last_seen"][:, DELAY]  # total loss leaves no delay

        def of_tests(field: str) -> Array:
            values = series[field]
            return np.stack([np.where(by_loss, values[:, LOSS], values[:, DELAY]), values[:, THROUGHPUT]], 1).ravel()

        self.last, self._cadence = of_tests("last_seen"), np.maximum(of_tests("cadence"), 1).astype(float)
        self._gap, waited = np.maximum(of_tests("long_gap"), self._cadence), tick - self.last
        self._given_up_after = np.maximum(self._new_normal, 2 * MISSED_BY_A_LINK * self._cadence)
        self.waiting = (of_tests("samples") >= MIN_REFERENT) & (waited > self.patience)
        self.since = self.last.copy()  # a link that was silent with its host waits anew from the host's return
        # A link misses only tests that others delivered, at the pace at which they did.
        self._until, self._pace = np.full(len(waited), tick), np.ones(len(waited))
        for test in range(len(TESTS)) if self.waiting.any() else ():
            rows = 2 * np.flatnonzero(self.last[test::2]) + test
            if len(on_time := rows[waited[rows] <= self._gap[rows]]):
                self._pace[rows] = max(np.median(of_tests("last_gap")[on_time] / self._cadence[on_time]), 1)
            for own in (rows[versions[rows // 2] == version] for version in np.unique(versions[rows // 2])):
                self._until[own] = min(tick, self.last[own].max() + self._cadence[own].min())

    def rows(self, links: Array, test: str | None) -> Array:
        rows = np.concatenate([2 * links + at for at, each in enumerate(TESTS) if test in (None, each)])
        return np.asarray(rows[self.last[rows] > 0])

    def limit(self, rows: Array) -> Array:
        """How long one link may wait: an irregular one gets more patience than a regular one."""
        limit = MISSED_BY_A_LINK * self._pace[rows] * self._gap[rows] ** 2 / self._cadence[rows]
        return np.asarray(np.maximum(limit, self.patience))

    def late(self) -> Array:
        return np.flatnonzero(self.waiting & (self._until - self.since > self._pace * self._gap))

    def silent_alone(self) -> Array:
        """The rows that have waited past their limit, but not for so long that they are given up."""
        rows = np.flatnonzero(self.waiting)
        limits, waited = self.limit(rows), self.tick - self.last[rows]
        overdue, remembered = self._until[rows] - self.since[rows] > limits, np.maximum(self._new_normal, 2 * limits)
        return np.asarray(rows[overdue & (waited < remembered)])

    def silent_together(self, rows: Array, whole_archive: bool) -> Array:
        """Those that are waiting, if none of the rows has had a test for longer than chance allows."""
        newest = self.last[rows].max(initial=0)
        if not len(own := rows[self.waiting[rows] & (newest - self.last[rows] < self._given_up_after[rows])]):
            return np.asarray(own)
        until, pace = (self.tick, 1) if whole_archive else (self._until[own], self._pace[own])
        waited, cadence = until - newest, pace * self._cadence[own]
        overdue = until - self.since[own] - pace * self._gap[own]
        missed = np.where(overdue > 0, np.clip(waited, 0, overdue + cadence), 0) / cadence
        pooled = missed.sum() >= MISSED_BY_A_PLACE and np.max(waited) > max(cadence.min(), self.patience)
        return np.asarray(own if pooled or ((overdue > 0) & (waited > self.limit(own))).all() else own[:0])

    def is_given_up(self, rows: Array) -> bool:
        return not len(rows) or bool(self.tick - self.last[rows].max() >= np.median(self._given_up_after[rows]))
