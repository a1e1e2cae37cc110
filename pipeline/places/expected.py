"""The tests that a place or a silence is expected to deliver, as rows of the timetable."""

import numpy as np

from ...conf import Settings
from ...models.compiled import Array
from ..evidence.overdue import Timetable, link_of_row, probe_of_row, row_of
from ..measurements import planned
from ..measurements.mesh import THROUGHPUT, Source
from ..measurements.mutes import mute_reason
from ..records.fault import Fault
from ..records.parts import Place
from ..records.vocabulary import PlaceKind, Probe
from .claim import SilenceClaim, SilentTest
from .listing import Places
from .pauses import PlannedPauses

OF_SINGLE_LINKS = (PlaceKind.LINK, PlaceKind.SHARED)  # A silence at such a place names neither a host nor the archive.


class ExpectedTests:
    """One tick's timetable. A test that has been struck, by the pSConfig templates or in effect, is not waited for."""

    def __init__(self, places: Places, plan: planned.Plan, source: Source, tick: int, settings: Settings) -> None:
        self._places = places
        self._settings = settings
        self.pauses = PlannedPauses(places, plan, source, tick, settings)
        self.timetable = Timetable(places.series, places.topology.versions, tick, settings, self.pauses)
        self.is_struck = self._struck_from(plan) | self._outlived()
        self.timetable.is_waiting &= ~self.is_struck

    def _struck_from(self, plan: planned.Plan) -> Array:
        """Mark the rows that the plan does not have. A plan that does not fit this mesh strikes none."""
        links = self._places.topology.links
        if not plan.decides(links):
            return np.zeros(len(self.timetable.is_waiting), bool)
        is_planned = [(plan.has(link, planned.LATENCY), plan.has(link, planned.THROUGHPUT)) for link in links]
        return ~np.array(is_planned, bool).ravel()

    def _outlived(self) -> Array:
        """Mark the TCP tests that have missed a turn while their pair was tested with another number of streams."""
        is_outlived = np.zeros(len(self.timetable.is_waiting), bool)
        last_result = self._places.series["last_seen"][:, THROUGHPUT]
        next_due = last_result + self._places.series["cadence"][:, THROUGHPUT]
        for numbers in self._places.topology.parted_pairs:
            newest = last_result[numbers].max()
            for number in numbers:
                is_outlived[row_of(number, Probe.THROUGHPUT)] = next_due[number] < newest
        return is_outlived

    def quiet_for(self) -> int:
        """Return for how long tests have been meant to run since the newest result of the whole mesh."""
        return self.timetable.quiet_for(np.flatnonzero(self.timetable.last_result))

    def rows_at(self, place: Place) -> Array:
        return self.timetable.rows(self._places.links_of(place), place.test)

    def stopped_with(self, claim: SilenceClaim) -> Array:
        """Return the rows of the claim, and those of its host or archive that were too new to count towards it."""
        claimed = np.array([row_of(test.link, test.probe) for test in claim.tests], np.int64)
        if claim.place.kind in OF_SINGLE_LINKS:
            return claimed
        others = self.timetable.stopped_with_their_place(self.rows_at(claim.place))
        return np.concatenate([claimed, others[~self.is_struck[others]]])

    def listed_links(self, silence: Fault) -> list[int]:
        """Return the numbers of the links that a silence lists, as far as the mesh still has them."""
        numbers = self._places.topology.numbers
        return [numbers[link.key] for link in silence.extent.listed if link.key in numbers]

    def rows_of(self, silence: Fault) -> Array:
        """Return the rows that a silence is about: those of its hosts, of the archive, or of its listed links."""
        if silence.suspects:
            hosts = [silence.place._replace(kind=PlaceKind.HOST, name=host) for host in silence.suspects]
            return np.concatenate([self.rows_at(host) for host in hosts])
        if silence.place.kind == PlaceKind.ARCHIVE:
            return self.rows_at(silence.place)
        return self.timetable.rows(np.array(self.listed_links(silence), np.int64), silence.place.test)

    def still_silent(self, silence: Fault) -> list[SilentTest]:
        """Return the listed tests of a silence that have given no result since it began."""
        rows = self.timetable.rows(np.array(self.listed_links(silence), np.int64), silence.place.test)
        is_silent = self.timetable.last_result[rows] <= max(silence.spell_start, silence.end - self.timetable.patience)
        return [SilentTest(link_of_row(row), probe_of_row(row)) for row in rows[is_silent].tolist()]

    def are_muted(self, rows: Array, last_result: int) -> bool:
        """Say whether mutes cover all these tests, from when their silence would first be told until now."""
        told_at = last_result + self.timetable.patience
        for row in rows.tolist():
            link = self._places.topology.links[link_of_row(row)]
            metric = "throughput" if probe_of_row(row) == Probe.THROUGHPUT else None
            if not mute_reason(self._settings.mutes, link, metric, told_at, self.timetable.tick):
                return False
        return True
