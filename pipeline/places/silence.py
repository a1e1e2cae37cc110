"""Claims for tests that have stopped coming: first of hosts, then of the archive, then of single links.

Each step takes its rows of the timetable out of those that are waiting, so that no silence is told twice.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import product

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


def _parts_of_the_archive() -> Iterator[Place]:
    """Yield the whole archive, and each IP version and family of tests in it."""
    for version, probe in product(_VERSIONS, (None, *PROBES)):
        yield ARCHIVE._replace(ip_version=version, test=probe)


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
        claims += self._of_places(_parts_of_the_archive())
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
        sizes = {place: len(self._silent_rows(place)) for place in places}
        silent_places = [place for place, size in sizes.items() if size]
        for place in sorted(silent_places, key=lambda place: -sizes[place]):
            rows = self._silent_rows(place)
            # A single silent link into a host is no more that host's doing than its source's.
            least_links = 2 if place.side == Side.TO else 1
            if len(np.unique(links_of_rows(rows))) < least_links:
                continue
            self._timetable.is_waiting[rows] = False
            if self._timetable.is_given_up(rows):
                continue
            concern = concern_of(IncidentKind.SILENCE, place, self._topology)
            if claim := self._claim(place, rows, concern, onset=int(self._timetable.last_result[rows].max())):
                yield claim

    def _sides_with_late_tests(self) -> list[Place]:
        """Return the sending side of each host that is late on some link, and then each such receiving side."""
        numbers = np.unique(links_of_rows(self._timetable.late())).tolist()
        links = [self._topology.links[number] for number in numbers]
        senders = [Place(PlaceKind.HOST, host, Side.FROM) for host in sorted({link.src for link in links})]
        receivers = [Place(PlaceKind.HOST, host, Side.TO) for host in sorted({link.dest for link in links})]
        return senders + receivers

    def _quiet_hosts(self) -> Iterator[Place]:
        """Yield each side of a host that has delivered nothing lately: at all, or for one IP version or test."""
        last_results = self._timetable.last_result.reshape(-1, len(PROBES))
        lately = self._timetable.tick - self._timetable.patience
        for side, version in product(self._sides_with_late_tests(), _VERSIONS):
            place = side._replace(ip_version=version)
            links = self._topology.links_at_ends.get(place)
            if links is None:
                continue
            newest = last_results[links].max(axis=0).tolist()
            if max(newest) < lately:
                yield place
            if not all(newest):  # It runs only one family of tests, so that family is the whole of it.
                continue
            for probe, last_result in zip(PROBES, newest, strict=True):
                if last_result < lately:
                    yield place._replace(test=probe)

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
