"""Claims for tests that have stopped coming: first of hosts, then of the archive, then of single links.

Each step takes its rows of the timetable out of those that are waiting, so that no silence is told twice.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from ...models.compiled import Array
from ..evidence.conditions import ConditionsByFault
from ..evidence.overdue import PROBES, link_of_row, links_of_rows, probe_of_metric, probe_of_row, row_of
from ..records.fault import Fault
from ..records.parts import Place
from ..records.vocabulary import ClosedReason, IncidentKind, PlaceKind, Probe, Side
from ..shares import is_half_or_more, is_majority
from .claim import SilenceClaim, SilentTest
from .concerns import Concern, KnownFaults, concern_of, lone_concern
from .expected import ExpectedTests
from .topology import ARCHIVE, LONE, SHARED, Topology

_VERSIONS = (None, 4, 6)  # None stands for all links, whatever their IP version.


def is_part_of_an_outage(place: Place, onset: int, faults: Iterable[Fault], topology: Topology, tolerance: int) -> bool:
    """Say whether a host fell silent during an outage of its site. Throughput tests leave no result when they fail."""
    if not place.is_end:
        return False
    for fault in faults:
        is_its_outage = fault.is_outage and topology.owner(fault.place) == topology.owner(place)
        if is_its_outage and fault.spell_start - 2 * tolerance <= onset <= fault.end:
            return True
    return False


def rows_told_as_silent(held: ConditionsByFault, faults: KnownFaults) -> set[int]:
    """Return the rows of open degradations whose links have mostly fallen silent. Their incidents say so already."""
    rows = set()
    for fault_id, conditions in held.items():
        silent = sum(condition.is_silent for condition in conditions)
        if not (faults.is_open(fault_id) and is_majority(silent, of=len(conditions))):
            continue
        for condition in conditions:
            rows.add(row_of(condition.link, probe_of_metric(condition.metric)))
    return rows


class SilenceClaims:
    """Finds the silences of one tick."""

    def __init__(
        self,
        expected: ExpectedTests,
        topology: Topology,
        faults: KnownFaults,
        held: ConditionsByFault,
        onset_tolerance: int,
    ) -> None:
        self._expected = expected
        self._timetable = expected.timetable
        self._topology = topology
        self._faults = faults
        self._held = held
        self._tolerance = onset_tolerance

    def find(self) -> list[SilenceClaim]:
        """Return the claims. This uses up the timetable's waiting rows, so it is called once."""
        if not self._timetable.is_waiting.any():
            return []
        silences = [fault for fault in self._faults.at_places if fault.kind == IncidentKind.SILENCE]
        self._restart_waits_after(silences)
        claims = list(self._of_places(self._quiet_hosts()))
        claims += self._of_places(self._quiet_parts_of_the_archive())
        claims += self._of_links([silence for silence in silences if silence.is_open])
        return claims

    def _restart_waits_after(self, silences: Iterable[Fault]) -> None:
        """Let the links of a place that is back wait anew from its return, since they follow one by one."""
        waits_since = self._timetable.waits_since
        for silence in silences:
            if silence.closed_reason == ClosedReason.RECOVERED:
                rows = self._expected.rows_of(silence)
                waits_since[rows] = np.maximum(waits_since[rows], silence.end)

    @cached_property
    def _told_rows(self) -> set[int]:
        return rows_told_as_silent(self._held, self._faults)

    @cached_property
    def _holder_of_row(self) -> dict[int, str]:
        """The id of the open silence that has each row, among the silences that name no host."""
        holders = {}
        for fault in self._faults.by_id.values():
            is_open_silence = fault.is_open and fault.kind == IncidentKind.SILENCE
            if is_open_silence and fault.place.kind in (PlaceKind.LINK, PlaceKind.SHARED):
                holders.update(dict.fromkeys(self._expected.rows_of(fault).tolist(), fault.id))
        return holders

    def _claim(self, place: Place, rows: Array, concern: Concern, onset: int) -> SilenceClaim | None:
        """Claim these silent rows, unless another fault tells of them, or they are muted."""
        if is_part_of_an_outage(place, onset, self._faults.at_places, self._topology, self._tolerance):
            return None
        if is_half_or_more(len(self._told_rows.intersection(rows.tolist())), of=len(rows)):
            return None
        if self._expected.are_muted(rows, onset):
            return None
        tests = [SilentTest(link_of_row(row), probe_of_row(row), self._holder_of_row.get(row)) for row in rows.tolist()]
        return SilenceClaim(concern=concern, place=place, onset=onset, tests=tests)

    def _silent_rows(self, place: Place) -> Array:
        rows = self._expected.rows_at(place)
        return self._timetable.silent_together(rows, whole_archive=place.kind == PlaceKind.ARCHIVE)

    def _of_places(self, places: Iterable[Place]) -> Iterator[SilenceClaim]:
        """Claim those of the places that are silent as a whole. The one with most silent rows goes first."""
        rows_by_place = {place: self._silent_rows(place) for place in places}
        silent_places = [place for place, rows in rows_by_place.items() if len(rows)]
        for place in sorted(silent_places, key=lambda place: -len(rows_by_place[place])):
            rows = rows_by_place[place]
            if not self._timetable.is_waiting[rows].all():  # A place before it has taken some.
                rows = self._silent_rows(place)
            # A single silent link into a host is no more that host's doing than its source's.
            least_links = 2 if place.side == Side.TO else 1
            if len(set(links_of_rows(rows).tolist())) < least_links:
                continue
            self._timetable.is_waiting[rows] = False
            if self._timetable.is_given_up(rows):
                continue
            concern = concern_of(IncidentKind.SILENCE, place, self._topology)
            if claim := self._claim(place, rows, concern, onset=int(self._timetable.last_result[rows].max())):
                yield claim

    def _quiet_hosts(self) -> Iterator[Place]:
        """Yield each side of a host that has delivered nothing lately: at all, or for one IP version or test.

        It must also be late on some link.
        """
        sides = self._topology.host_sides
        lately = self._timetable.tick - self._timetable.patience
        newest = sides.groups.highest(self._timetable.last_result.reshape(-1, len(PROBES)))
        is_quiet = newest < lately
        is_wholly_quiet = np.asarray(is_quiet.all(axis=1))
        # Where a side runs only one family of tests, that family is the whole of it.
        is_quiet_in_part = np.asarray(is_quiet.any(axis=1) & newest.all(axis=1))

        is_late = np.zeros(len(self._topology.links), bool)
        is_late[links_of_rows(self._timetable.late())] = True
        has_late_link = sides.groups.highest(is_late)[sides.wholes]
        for number in np.flatnonzero(has_late_link & (is_wholly_quiet | is_quiet_in_part)).tolist():
            place = sides.places[number]
            if is_wholly_quiet[number]:
                yield place
            if is_quiet_in_part[number]:
                for probe in compress(PROBES, is_quiet[number]):
                    yield place._replace(test=probe)

    def _quiet_parts_of_the_archive(self) -> Iterator[Place]:
        """Yield the whole archive, and each IP version and family of tests in it, if its results have stopped."""
        lately = self._timetable.tick - self._timetable.patience
        last_results = self._timetable.last_result.reshape(-1, len(PROBES))
        for version in _VERSIONS:
            of_version = last_results[self._topology.versions == version] if version else last_results
            newest_by_probe: dict[Probe | None, int] = {None: int(of_version.max(initial=0))}
            for probe, of_probe in zip(PROBES, of_version.T, strict=True):
                newest_by_probe[probe] = int(of_probe.max(initial=0))
            for test, last_result in newest_by_probe.items():
                if 0 < last_result < lately:
                    yield ARCHIVE._replace(ip_version=version, test=test)

    def _has_live_hosts(self, row: int) -> bool:
        """Say whether both hosts of a silent row have delivered that test on another link lately, or have no other."""
        number = link_of_row(row)
        link = self._topology.links[number]
        lately = self._timetable.tick - self._timetable.limit(np.array([row]))[0] / 2
        for side in (Place(PlaceKind.HOST, link.src, Side.FROM), Place(PlaceKind.HOST, link.dest, Side.TO)):
            links = self._topology.links_at_ends[side]
            other_rows = self._timetable.rows(links[links != number], probe_of_row(row))
            if len(other_rows) and self._timetable.last_result[other_rows].max() <= lately:
                return False
        return True

    def _grouped_by_onset(self, rows: Iterable[int], known_onsets: Iterable[int]) -> dict[int, list[int]]:
        """Group rows whose last results came at about one time, under a known onset or else the group's earliest."""
        last_result = self._timetable.last_result
        groups: dict[int, list[int]] = defaultdict(list)
        for row in sorted(rows, key=last_result.item):
            near = [onset for onset in (*known_onsets, *groups) if abs(last_result[row] - onset) <= self._tolerance]
            groups[near[0] if near else int(last_result[row])].append(row)
        return groups

    def _only_silent_probe(self, rows: Sequence[int]) -> Probe | None:
        """Return the one family of tests that these rows are of, if each of their links runs the other family too."""
        probes = {probe_of_row(row) for row in rows}
        links = np.array([link_of_row(row) for row in rows])
        each_runs_both = len(self._timetable.rows(links, None)) == len(PROBES) * len(links)
        return probes.pop() if len(probes) == 1 and each_runs_both else None

    def _lone_concern(self, row: int) -> Concern:
        link = self._topology.links[link_of_row(row)]
        return lone_concern(IncidentKind.SILENCE, link.src, link.dest, self._topology)

    def _of_links(self, open_silences: Sequence[Fault]) -> Iterator[SilenceClaim]:
        """Claim the silent links of live hosts. Those that fell silent together make one claim."""
        shared_ids: dict[int, str] = {}  # These are the ids of the open silences of several links, by their onsets.
        for silence in open_silences:
            if silence.place.kind == PlaceKind.SHARED:
                shared_ids[silence.spell_start] = silence.id
            else:  # When a host is back, its links follow one by one.
                self._timetable.is_waiting[self._expected.rows_of(silence)] = False

        silent = [row for row in self._timetable.silent_alone().tolist() if self._has_live_hosts(row)]
        for onset, rows in self._grouped_by_onset(silent, shared_ids).items():
            concerns = {self._lone_concern(row) for row in rows}
            if len(concerns) == 1 and onset not in shared_ids:
                place = LONE
                concern = concerns.pop()
            else:
                place = SHARED
                concern = concern_of(IncidentKind.SILENCE, SHARED, self._topology, shared_ids.get(onset, onset))
            place = place._replace(test=self._only_silent_probe(rows))
            if claim := self._claim(place, np.array(rows), concern, onset):
                yield claim
