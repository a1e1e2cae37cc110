"""What the links' own verdicts have found at one tick."""

from dataclasses import dataclass, field

from ..records.interval import Interval
from .opinions import Detail
from .tally import Tally


@dataclass
class Verdicts:
    """The intervals that one tick opened or changed, with the data behind the worst of them. Both go by id."""

    changed: dict[str, Interval] = field(default_factory=dict)
    details: dict[str, Detail] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)

    def merge(self, other: "Verdicts") -> None:
        self.changed |= other.changed
        self.details |= other.details
        self.tally.merge(other.tally)

    def keep_worst_details(self, count: int) -> None:
        """Drop the data behind all but the most severe intervals."""
        worst = sorted(self.details, key=lambda id: (-self.changed[id].severity, id))[:count]
        self.details = {id: self.details[id] for id in worst}
