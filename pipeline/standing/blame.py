"""Describes a place that is blamed for some wrong links, and makes the record of a standing problem there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf.times import DAY
from ...models.compiled import Array
from ..evidence.intervals import severity_of
from ..measurements.mesh import Link, digest
from ..records import wording
from ..records.encoding import rounded
from ..records.problems import Problem, ProblemCause, ProblemKind, ProblemPlace
from ..records.series import folded
from ..records.vocabulary import Metric, Side
from .levels import Levels
from .tuning import PAIR_WEIGHT

# These number the two ends of a link. They are plain integers, since arrays hold them and are indexed with them.
SRC = 0
DEST = 1
_PREPOSITIONS = {Side.FROM: "from", Side.TO: "to", Side.BOTH: "to and from"}


class OtherLinks(NamedTuple):
    """The links of a blamed place that were judged, and that it is not blamed for."""

    rows: Array
    at: Array

    def where(self, keep: Array) -> "OtherLinks":
        return OtherLinks(self.rows[keep], self.at[keep])


NO_OTHER_LINKS = OtherLinks(rows=np.zeros(0, np.int64), at=np.zeros(0, np.int64))


class Blame(NamedTuple):
    """A place, with the wrong links that it is blamed for."""

    place: ProblemPlace
    name: str  # It is empty for the whole mesh.
    side: Side
    ip_version: int | None  # It is None where both versions are wrong.
    links: Sequence[Link]  # These are its wrong links.
    rows: Array  # This is the number of each wrong link, among all that were checked.
    at: Array  # This is the end of each wrong link that the place is at, SRC or DEST. A pair and the mesh have SRC.
    others: OtherLinks = NO_OTHER_LINKS  # These have the same side and IP version.

    def of_side(self, end: int) -> "Blame":
        """Return the part of the blame that is for the links which have the place at this end, SRC or DEST."""
        positions = np.flatnonzero(self.at == end)
        return self._replace(
            side=Side.FROM if end == SRC else Side.TO,
            links=[self.links[position] for position in positions.tolist()],
            rows=self.rows[positions],
            at=self.at[positions],
            others=self.others.where(self.others.at == end),
        )

    @property
    def is_pair(self) -> bool:
        return self.place == ProblemPlace.PAIR

    @property
    def is_host_or_site(self) -> bool:
        return self.place in (ProblemPlace.HOST, ProblemPlace.SITE)

    @property
    def in_words(self) -> str:
        """Where the trouble is, such as "on 12 of 14 IPv6 links to CERN" or "between CERN and DESY over IPv6"."""
        if self.is_pair:
            return self._pair_in_words()
        count = f"{len(self.links):,}"
        if other_count := len(self.others.rows):
            count += f" of {len(self.links) + other_count:,}"
        links = f"IPv{self.ip_version} links" if self.ip_version else "links"
        if self.place == ProblemPlace.MESH:
            return f"on {count} {links} of the mesh"
        return f"on {count} {links} {_PREPOSITIONS[self.side]} {self.name}"

    def _pair_in_words(self) -> str:
        """Name a pair by its two sites, or by its hosts if both are at one site."""
        link = self.links[0]
        src, dest = link.ends
        if src == dest:
            src = link.src
            dest = link.dest
        words = f"from {src} to {dest}" if self.side == Side.FROM else f"between {src} and {dest}"
        if self.ip_version:
            words += f" over IPv{self.ip_version}"
        return words


class Onset(NamedTuple):
    """Since when some links have been wrong."""

    time: int  # This is a midnight, or the last result of tests that are missing.
    was_seen: bool  # If not, they were wrong on their first day with tests, and may have been so before.

    @classmethod
    def unseen(cls, levels: Levels, daily: Array) -> "Onset":
        """Return the onset of links that were never well. `daily` has their levels, as days x links."""
        first_tested_day = int(np.isfinite(daily).any(axis=1).argmax())
        return cls(levels.start + first_tested_day * DAY, was_seen=False)

    @property
    def in_words(self) -> str:
        """Words for a summary, such as "since 2026-03-02"."""
        since = "since" if self.was_seen else "since at least"
        return f"{since} {wording.day(self.time)}"


def _sites_concerned(blame: Blame) -> list[str]:
    """Return the sites whose business it is: the blamed one, or for a pair or the mesh those at both ends."""
    if blame.is_host_or_site:
        return sorted({link.ends[end] for link, end in zip(blame.links, blame.at.tolist(), strict=True)})
    sites: set[str] = set()
    for link in blame.links:
        sites.update(link.ends)
    return sorted(sites)


def _suspects(blame: Blame) -> list[str]:
    """Return whom to call: the blamed place first, then its sites and its hosts. A pair and the mesh have nobody."""
    if not blame.is_host_or_site:
        return []
    hosts = [link.src if end == SRC else link.dest for link, end in zip(blame.links, blame.at.tolist(), strict=True)]
    return list(dict.fromkeys([blame.name, *_sites_concerned(blame), *sorted(hosts)]))


def severity_of_change(blame: Blame, metric: Metric, *, expected: float, measured: float) -> int:
    """Return the severity that a change from the expected level to the measured one has, with less for a pair."""
    weight = PAIR_WEIGHT if blame.is_pair else 1
    return round(weight * severity_of(metric, expected, measured))


def problem_at(
    blame: Blame,
    levels: Levels,
    *,
    kind: ProblemKind,
    metric: Metric | None,
    summary: str,
    measured: float,
    expected: float | None,
    onset: Onset,
    cause: ProblemCause | None = None,
    severity: int | None = None,
    unit: str | None = None,
) -> Problem:
    """Make the record of a problem that an audit of these levels has found.

    The severity is by default that of a change from `expected` to `measured`, and the unit is the metric's. The id
    depends only on the kind, the metric and the place, until `tracking` finds that the problem is a stored one.
    """
    measured = rounded(float(measured))
    if expected is not None:
        expected = rounded(float(expected))
    if metric and severity is None:
        severity = severity_of_change(blame, metric, expected=expected or 0, measured=measured)
    if metric and unit is None:
        unit = wording.UNITS[metric]
    return Problem(
        id=digest(kind, metric, blame.place, folded(blame.name)),
        start=onset.time,
        end=levels.until,
        detected_at=levels.until,
        updated_at=levels.until,
        severity=severity or 0,
        summary=summary,
        kind=kind,
        suspects=_suspects(blame),
        side=blame.side,
        ip_version=blame.ip_version,
        metric=metric,
        unit=unit,
        measured=measured,
        expected=expected,
        since=onset.time if onset.was_seen else None,
        cause=cause,
        place=blame.place,
        sites=_sites_concerned(blame),
        links=[link.as_listed for link in blame.links],
        link_count=len(blame.links),
    )
