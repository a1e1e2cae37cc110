"""Claims for a host, the archive or a link whose tests have stopped coming, in that order."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import product

import numpy as np

from ...models.compiled import Array
from ..evidence.conditions import UNKNOWN, WELL, Condition
from ..evidence.overdue import TESTS, Schedule
from ..measurements.mutes import mute_reason
from ..measurements.planned import LATENCY, THROUGHPUT
from ..records.findings import DESELECTED, MUTED, SILENCE, Incident, Place
from .claim import Claim, Concern, Situation
from .recovery import GONE
from .topology import ARCHIVE, LONE, SEGMENT

_VERSIONS = (None, 4, 6)


class Silence:
    def __init__(self, now: Situation) -> None:
        self._now, self._topology, self._tolerance = now, now.places.topology, now.settings.incidents.onset_tolerance
        self._tests = Schedule(now.places.series, self._topology.versions, now.tick, now.settings)
        self._struck = np.zeros(len(self._tests.waiting), bool)  # from the pSConfig templates
        if (plan := now.directory.plan).decides(links := self._topology.links):
            self._struck = np.array([not plan.has(link, each) for link in links for each in (LATENCY, THROUGHPUT)])
        self._tests.waiting &= ~self._struck

    def _rows(self, place: Place) -> Array:
        return self._tests.rows(self._now.places.links_of(place), place.test)

    def _rows_of(self, incident: Incident) -> Array:
        place = incident.where
        if incident.suspects:
            return np.concatenate([self._rows(place._replace(kind="host", name=host)) for host in incident.suspects])
        if place.kind == "archive":
            return self._rows(place)
        listed = [n for key in incident.link_keys if (n := self._topology.numbers.get(key)) is not None]
        return self._tests.rows(np.array(listed, np.int64), place.test)

    def _is_muted(self, rows: Array, since: int) -> bool:
        mutes, period = self._now.settings.mutes, (since + self._tests.patience, self._now.tick)
        links = ((self._topology.links[row // 2], "throughput" if row % 2 else None) for row in rows.tolist())
        return all(mute_reason(mutes, link, metric, *period) for link, metric in links)

    @cached_property
    def _told(self) -> set[int]:
        """The rows of links that were unwell, and whose incident now says that they are silent."""
        held = (own for id, own in self._now.held_by.items() if id and 2 * sum(x.silent for x in own) > len(own))
        return {
            2 * x.link + (x.metric == "throughput") for own in held for x in own if self._now.is_open(x.incident_id)
        }

    @cached_property
    def _holders(self) -> dict[int, str]:
        alone = (x for x in self._now.incidents.values() if x.is_open and x.kind == SILENCE)
        return {row: x.id for x in alone if x.where.kind in ("link", "shared") for row in self._rows_of(x).tolist()}

    def _claim(self, place: Place, rows: Array, concern: Concern, onset: int) -> Iterator[Claim]:
        now, owner = self._now, self._topology.owner
        # Throughput tests leave no result at all when they fail.
        outages = (x for x in now.blamed if x.cause == "outage" and place.is_end and owner(x.where) == owner(place))
        if any(each.spell_start - 2 * self._tolerance <= onset <= each.end for each in outages):
            return
        if 2 * len(self._told.intersection(rows.tolist())) < len(rows) and not self._is_muted(rows, onset):
            own = [Condition(row // 2, TESTS[row % 2], onset, now.tick) for row in rows.tolist()]
            for row, condition in zip(rows.tolist(), own, strict=True):
                condition.incident_id = self._holders.get(row)
            yield Claim(place, own, onset, SILENCE, concern)

    def _of_places(self, places: Iterable[Place]) -> Iterator[Claim]:
        """The widest first."""

        def silent(place: Place) -> Array:
            return self._tests.silent_together(self._rows(place), place.kind == "archive")

        sizes = {place: size for place in places if (size := len(silent(place)))}
        for place in sorted(sizes, key=lambda each: -sizes[each]):
            # One silent link into a host is no more that host's doing than its source's.
            if len(np.unique((rows := silent(place)) // 2)) > (place.side == "to"):
                self._tests.waiting[rows] = False
                if not self._tests.is_given_up(rows):
                    concern, onset = self._now.concern_of(SILENCE, place), int(self._tests.last[rows].max())
                    yield from self._claim(place, rows, concern, onset)

    def _quiet_hosts(self) -> Iterator[Place]:
        """Each side of a host that has delivered nothing lately: at all, over one IP version, or of one test."""
        links = [self._topology.links[link] for link in np.unique(self._tests.late() // 2).tolist()]
        sides = [("from", host) for host in sorted({x.src for x in links})]
        sides += [("to", host) for host in sorted({x.dest for x in links})]
        last, since = self._tests.last.reshape(-1, len(TESTS)), self._now.tick - self._tests.patience
        for (side, host), version in product(sides, _VERSIONS):
            if (own := self._topology.ends.get(place := Place("host", host, side, version))) is not None:
                newest = dict(zip(TESTS, last[own].max(axis=0).tolist(), strict=True))
                if max(newest.values()) < since:
                    yield place
                if all(newest.values()):
                    yield from (place._replace(test=test) for test, time in newest.items() if time < since)

    def _has_live_hosts(self, row: int) -> bool:
        link, lately = self._topology.links[row // 2], self._now.tick - self._tests.limit(np.array([row]))[0] / 2
        sides = (self._topology.ends[Place("host", *end)] for end in ((link.src, "from"), (link.dest, "to")))
        others = (self._tests.last[2 * each[each != row // 2] + row % 2].max(initial=0) for each in sides)
        return all(each == 0 or each > lately for each in others)

    def _of_links(self, known: list[Incident]) -> Iterator[Claim]:
        """A silent link of live hosts is the link's own trouble, unless others fell silent with it."""
        for each in (x for x in known if x.is_open and x.where.kind != "shared"):
            self._tests.waiting[self._rows_of(each)] = False  # when a host is back, its links follow one by one
        now, last, groups = self._now, self._tests.last, defaultdict[int, list[int]](list)
        shared = {x.spell_start: x.id for x in known if x.is_open and x.where.kind == "shared"}
        for row in sorted(filter(self._has_live_hosts, self._tests.silent_alone().tolist()), key=last.item):
            together = (onset for onset in (*shared, *groups) if abs(last[row] - onset) <= self._tolerance)
            groups[next(together, int(last[row]))].append(row)
        for onset, rows in groups.items():
            concerns = {now.lone_concern(SILENCE, *self._topology.links[row // 2][:2]) for row in rows}
            alone = len(concerns) == 1 and onset not in shared
            concern = concerns.pop() if alone else now.concern_of(SILENCE, SEGMENT, shared.get(onset, onset))
            both = all(len(self._tests.rows(np.array([row // 2]), None)) > 1 for row in rows)
            test = TESTS[rows[0] % 2] if both and len({row % 2 for row in rows}) == 1 else None
            yield from self._claim((LONE if alone else SEGMENT)._replace(test=test), np.array(rows), concern, onset)

    def claims(self) -> list[Claim]:
        if not self._tests.waiting.any():
            return []
        known = [each for each in self._now.blamed if each.kind == SILENCE]
        for incident in (each for each in known if each.closed_reason == "recovered"):
            rows = self._rows_of(incident)
            self._tests.since[rows] = np.maximum(self._tests.since[rows], incident.end)
        archive = (ARCHIVE._replace(ip_version=x, test=test) for x, test in product(_VERSIONS, (None, *TESTS)))
        return [*self._of_places(self._quiet_hosts()), *self._of_places(archive), *self._of_links(known)]

    def without_claim(self, incident: Incident) -> tuple[str, int]:
        """It lasts until the first measurement from what it names; or from half of its links, where it names none."""
        now, rows = self._now, self._rows_of(incident)
        back = np.count_nonzero(self._tests.last[rows] >= incident.end - self._tests.patience)
        if back and (incident.where.kind != "shared" or 2 * back >= len(rows)):
            return WELL, incident.end
        if now.tick - incident.spell_start >= now.settings.verdict.new_normal and self._tests.is_given_up(rows):
            return GONE, incident.end
        if not any(key in self._topology.numbers for key in incident.link_keys) or (
            len(rows) and self._struck[rows].all()
        ):
            return DESELECTED, incident.end
        return (
            (MUTED, incident.end) if len(rows) and self._is_muted(rows, incident.spell_start) else (UNKNOWN, now.tick)
        )
