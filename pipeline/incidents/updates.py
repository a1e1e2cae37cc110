"""What a tick has to say of a fault. Decisions make the updates, and `description.py` writes them into an incident."""

from dataclasses import dataclass

from ..evidence.scorecard import Scorecard
from ..records.fault import Fault
from .extent import Account
from .troubles import Troubles


@dataclass(slots=True)
class Lasted:
    """Only its end has moved."""

    fault: Fault


@dataclass(slots=True)
class Restated:
    """Its times or its status may have changed, and its words still hold."""

    fault: Fault


@dataclass(slots=True)
class Degraded:
    """A degradation has been measured anew, as it is at present."""

    fault: Fault
    account: Account
    harm: int
    is_worst_yet: bool
    overall: Troubles  # This is what its intervals have recorded over the whole spell.
    place_scores: Scorecard | None  # These replace the scores of its place. None keeps them.


@dataclass(slots=True)
class LookedBack:
    """A degradation has closed, or its links have fallen silent. It has no present figure, so its spell is told."""

    fault: Fault
    account: Account


@dataclass(slots=True)
class Recovering:
    """A place has no new bad sample, and the number of its links that are well again has changed."""

    fault: Fault
    spell: Account  # This is its whole spell, as if it were over.


@dataclass(slots=True)
class Silenced:
    """Results have stopped, or still do not come."""

    fault: Fault
    is_worst_yet: bool
    last_result: int  # This is the newest result of any of its tests.


@dataclass(slots=True)
class Rerouted:
    """A change of route is new, or has been seen on more links than before."""

    fault: Fault
    is_worst_yet: bool


@dataclass(slots=True)
class Merged:
    """It has turned out to be a part of another fault."""

    fault: Fault


Update = Lasted | Restated | Degraded | LookedBack | Recovering | Silenced | Rerouted | Merged
