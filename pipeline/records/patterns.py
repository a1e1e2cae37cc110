"""The parts of a standing problem that say what its trouble follows: hours of the day, or a route."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...conf.times import DAY, HOUR
from ...models.compiled import Array
from .encoding import Json, known_fields, optional_json, optional_part
from .parts import ListedLink
from .vocabulary import Metric, Side, Word

HOURS_IN_DAY = DAY // HOUR
_WEEKDAY_OF_FIRST_DAY = 3  # The first of January 1970 was a Thursday, and Monday is 0.
_SATURDAY = 5


def hour_of_day(times: Array) -> Array:
    return np.asarray(times % DAY // HOUR)


def weekday(times: Array) -> Array:
    """Return 0 for a Monday and 6 for a Sunday, in UTC."""
    return np.asarray((times // DAY + _WEEKDAY_OF_FIRST_DAY) % 7)


def is_weekday(times: Array) -> Array:
    return weekday(times) < _SATURDAY


class BusyDays(Word):
    """On which days busy hours come. Days are those of UTC."""

    ALL = "all"
    WEEKDAYS = "weekdays"


@dataclass(frozen=True)
class BusyHours:
    """The hours of the day from `first` up to but not including `until`, in UTC. They may run over midnight."""

    first: int
    until: int
    days: BusyDays

    def hold_at(self, times: Array) -> Array:
        """Say of each time whether it falls in these hours."""
        length = (self.until - self.first) % HOURS_IN_DAY
        is_within = (hour_of_day(times) - self.first) % HOURS_IN_DAY < length
        is_busy_day = is_weekday(times) | (self.days == BusyDays.ALL)
        return np.asarray(is_within & is_busy_day)

    @property
    def in_words(self) -> str:
        """Such as "from 12:00 to 21:00 UTC on weekdays"."""
        days = "on weekdays" if self.days == BusyDays.WEEKDAYS else "every day"
        return f"from {self.first:02}:00 to {self.until:02}:00 UTC {days}"

    def to_json(self) -> Json:
        return {"from": self.first, "to": self.until, "days": str(self.days)}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(stored["from"], stored["to"], BusyDays.read(stored["days"]))


@dataclass(frozen=True)
class ComparedRoutes:
    """One traced link's commonest route with the suspect hops, and its commonest without them."""

    link: ListedLink
    slow: list[str]
    usual: list[str]

    def to_json(self) -> Json:
        return {"link": self.link.to_json(), "slow": self.slow, "usual": self.usual}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(ListedLink.from_json(stored["link"]), stored["slow"], stored["usual"])


@dataclass(frozen=True)
class Witnesses:
    """The traced links that stand for the untraced ones on one side of a site, by what most of them cross."""

    site: str
    side: Side
    links: list[ListedLink]

    def stand_for(self, source: str, destination: str) -> bool:
        """Say whether a link between these two sites is on their side."""
        return self.site == (source if self.side == Side.FROM else destination)

    def to_json(self) -> Json:
        return {"site": self.site, "side": str(self.side), "links": [link.to_json() for link in self.links]}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(stored["site"], Side.read(stored["side"]), [ListedLink.from_json(link) for link in stored["links"]])


@dataclass(frozen=True, kw_only=True)
class Following:
    """The known pattern that an incident's bad tests fall in. It has either `hours` or `hops`."""

    problem_id: str
    metric: Metric
    hours: BusyHours | None
    hops: list[str]
    share: float  # This share of its bad tests fall in it, of those for which that is known.
    level: float  # This is the level of its tests that fall in it. For delay it is the rise over their baselines.
    usual: float  # This is what the pattern's usual effect would make of the same links.
    is_worse: bool  # It is clearly worse than is usual there.

    def to_json(self) -> Json:
        return vars(self) | {"hours": optional_json(self.hours)}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        values = known_fields(cls, stored)
        values["hours"] = optional_part(BusyHours.from_json, stored["hours"])
        return cls(**values)
