"""What may hold for a link in one hour, and not in another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ..records.patterns import BusyHours
from ..records.vocabulary import Side


class SiteSide(NamedTuple):
    """The links from a site, or those to it."""

    site: str
    side: Side


@dataclass(frozen=True)
class Busy:
    """Some hours of the day, on one side of a site, on one link, or with neither on the whole mesh."""

    hours: BusyHours
    place: SiteSide | None = None
    row: int | None = None


@dataclass(frozen=True)
class Crossing:
    """A hop on the links' own traceroutes.

    With a place, its links that are not traced follow those that are: most of them, or the one `witness`.
    """

    hop: int
    place: SiteSide | None = None
    witness: int | None = None  # This is the number of a link in the hours.


Circumstance = Busy | Crossing


class Presence(NamedTuple):
    """When a circumstance holds for some links. The tables are rows x hours."""

    rows: Array
    holds: Array
    is_known: Array  # Nothing is known of a route in an hour without a traceroute.

    @classmethod
    def alike(cls, rows: Array, holds: Array) -> "Presence":
        """Return the presence of what holds in the same hours for each row, and is always known."""
        table = holds[None].repeat(len(rows), axis=0)
        return cls(rows, table, is_known=np.ones(table.shape, bool))

    def of(self, keep: Array) -> "Presence":
        """Return it for the rows that the mask keeps."""
        return Presence(self.rows[keep], self.holds[keep], self.is_known[keep])

    def moved_by(self, hours: int) -> "Presence":
        """Return it as if everything had come so many hours later. What passes the end comes in at the start."""
        return Presence(self.rows, np.roll(self.holds, hours, axis=1), np.roll(self.is_known, hours, axis=1))


class Proposal(NamedTuple):
    """A circumstance that a quick estimate has found worth comparing."""

    circumstance: Circumstance
    rivals: int  # It was picked from about so many of its sort, so luck has had that many tries.


def presence_of_hours(busy: BusyHours, rows: Array, times: Array) -> Presence:
    """Return when busy hours hold for these rows."""
    return Presence.alike(rows, busy.hold_at(times))
