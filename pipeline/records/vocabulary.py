"""The words that records use for states, kinds, causes, sides and reasons. Each is stored as its text."""

from enum import StrEnum
from typing import Literal, Self, cast

Metric = Literal["delay", "packet_loss", "throughput"]


class Word(StrEnum):
    """An enum whose members behave as their text does, also in `repr`, which ids are hashed from."""

    __repr__ = str.__repr__

    @classmethod
    def read(cls, text: str) -> Self:
        """Return the member for a stored text.

        A later release may store a word that this one does not know. That text is kept as it is, so nothing is lost.
        """
        return cast(Self, cls._value2member_map_.get(text, text))

    @classmethod
    def read_optional(cls, text: str | None) -> Self | None:
        """Return the member for a stored text, or None for a null."""
        return None if text is None else cls.read(text)


class Status(Word):
    """Whether a record's trouble goes on."""

    OPEN = "open"
    CLOSED = "closed"


class ClosedReason(Word):
    """Why a record was closed."""

    RECOVERED = "recovered"
    NEW_NORMAL = "new_normal"  # The change stayed, and does no harm.
    NO_DATA = "no_data"  # Its links are no longer measured.
    MERGED = "merged"  # It turned out to be part of another record.
    MUTED = "muted"
    DESELECTED = "deselected"  # The settings no longer select its links.
    END_OF_REPLAY = "end_of_replay"  # It was still open when a backfill ended.
    REWOUND = "rewound"  # A rewind has undone it. Only messages have this, since the record itself is gone.


# An operator set the trouble aside. These reasons do not say whether it is over.
SET_ASIDE = (ClosedReason.MUTED, ClosedReason.DESELECTED)


class Direction(Word):
    """Whether a change was for the worse or for the better."""

    WORSE = "worse"
    BETTER = "better"


class IntervalKind(Word):
    """The shape of the trouble on one series."""

    SHIFT = "shift"  # The level moved.
    SPREAD = "spread"  # The level stayed, but jitter or spikes grew.
    OUTAGE = "outage"  # Nearly every packet was lost.
    INTERMITTENT = "intermittent"  # Loss comes in bursts.
    STANDING = "standing"  # It was there from the first sample, or has outlasted its baseline.


class Sign(Word):
    """An entry in an interval's `evidence`."""

    JITTER = "jitter"  # Jitter grew with the delay, as it does in a queue.
    SPIKES = "spikes"  # The levels of this spread are those of its spikes, not of its slow packets.
    ROUTE_CHANGE = "route_change"  # The route changed when the trouble began.
    REVERSE_DELAY_FELL = "reverse_delay_fell"  # The way back fell by as much, as it does when a clock is off.
    CLOCK_CORRECTED = "clock_corrected"  # This step put a clock right.
    POOLED = "pooled"  # Only its place has proved the change, and not yet the link itself.


class ScoredOn(Word):
    """Whose samples an interval's scores were measured on."""

    LINK = "link"
    PLACE = "place"


class IncidentKind(Word):
    """What sort of trouble an incident is."""

    DEGRADATION = "degradation"  # Delay, loss or throughput got worse.
    CLOCK = "clock"  # A host's clock is off, so its delays only seem to have changed.
    SILENCE = "silence"  # Results stopped coming.
    REROUTE = "reroute"  # Many links changed their route, and none is known to be worse.


class Cause(Word):
    """What an incident looks like."""

    CONGESTION = "congestion"
    LOSS = "loss"
    ROUTE_CHANGE = "route_change"
    CLOCK_OFFSET = "clock_offset"
    OUTAGE = "outage"
    HOST_LIMIT = "host_limit"
    BUSY_HOURS = "busy_hours"  # Its bad tests fall in the known busy hours of a standing problem.
    ROUTE = "route"  # They fall on the known slow route of one.
    NO_DATA = "no_data"
    UNKNOWN = "unknown"
    OTHER = "other"  # Only a person gives this one, for a true cause that is none of the above.


# A person who judges an incident may give one of these. One who does not know the cause gives none.
TRUE_CAUSES = tuple(cause for cause in Cause if cause != Cause.UNKNOWN)


class PlaceKind(Word):
    """What sort of place an incident blames."""

    SITE = "site"
    HOST = "host"
    HOP = "hop"
    AS = "as"  # An autonomous system.
    SHARED = "shared"  # Several links, with no site, host, hop or AS that stands out.
    LINK = "link"  # One link, or the links between one pair of sites.
    ARCHIVE = "archive"


class Side(Word):
    """Which links of a site or host are meant: those that it sends on, those that it receives on, or all."""

    FROM = "from"
    TO = "to"
    BOTH = "both"


class Probe(Word):
    """The two families of tests. A link can fall silent in one while the other goes on."""

    LATENCY = "latency"
    THROUGHPUT = "throughput"


class Ruling(Word):
    """What an operator judged an incident to be."""

    REAL = "real"
    FALSE_ALARM = "false_alarm"
