"""What the verdicts on links and on hosts have found at one tick."""

from dataclasses import dataclass, field

from ..records.interval import Interval
from ..records.series import SeriesKey
from .opinions import Detail
from .tally import Tally

# A pair's pings and its one-way tests may share an id, until `RecentIntervals.take` gives the newer one a free id.
_Key = tuple[str, SeriesKey]


@dataclass
class Verdicts:
    """The intervals that one tick opened or changed, with the data behind the worst of them."""

    _intervals: dict[_Key, Interval] = field(default_factory=dict)
    _details: dict[_Key, Detail] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)

    def add(self, interval: Interval) -> None:
        """Keep a new interval, or a new version of one."""
        self._intervals[_key_of(interval)] = interval

    def add_detail(self, interval: Interval, detail: Detail) -> None:
        self._details[_key_of(interval)] = detail

    def intervals(self) -> list[Interval]:
        """Return the intervals in the order of their ids, which does not depend on how the mesh was cut into chunks."""
        return [self._intervals[key] for key in sorted(self._intervals)]

    def detail_of(self, interval: Interval) -> Detail | None:
        return self._details.get(_key_of(interval))

    def merge(self, other: "Verdicts") -> None:
        self._intervals |= other._intervals
        self._details |= other._details
        self.tally.merge(other.tally)

    def keep_worst_details(self, count: int) -> None:
        """Drop the data behind all but the most severe intervals."""
        worst = sorted(self._details, key=lambda key: (-self._intervals[key].severity, key))[:count]
        self._details = {key: self._details[key] for key in worst}


def _key_of(interval: Interval) -> _Key:
    return interval.id, interval.series
