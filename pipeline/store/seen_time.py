"""The time that the service has seen pass, which is the only time that retention counts.

A clock can be wrong, and so can the time on a measurement. So no single time makes a record old. Whenever the service
is up to date, it notes the time of the newest measurement. A short step from one such time to the next counts as
time that has passed. A leap counts as nothing, whether a clock jumped or the service was stopped.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import orjson

from ...conf.times import DAY, HOUR

LONGEST_STEP = DAY + 2 * HOUR  # This allows for a service that runs once a day, and for a mesh that tests once a day.


class Stretch(NamedTuple):
    """A period without a leap."""

    start: int
    end: int


@dataclass(frozen=True)
class SeenTime:
    """The stretches are in order, with a leap between each and the next."""

    stretches: tuple[Stretch, ...] = ()

    @classmethod
    def from_text(cls, text: str | None) -> "SeenTime":
        return cls(tuple(Stretch(start, end) for start, end in orjson.loads(text or "[]")))

    def to_text(self) -> str:
        return orjson.dumps([list(stretch) for stretch in self.stretches]).decode()

    def with_moment(self, time: int) -> "SeenTime":
        return _joined([*self.stretches, Stretch(time, time)])

    def with_earlier_days(self, midnights: Iterable[int]) -> "SeenTime":
        """Add the days with tests before the first stretch, so that a new or upgraded service has a past too."""
        if not self.stretches:
            return self
        first_seen = self.stretches[0].start
        days = [Stretch(day, min(day + DAY, first_seen)) for day in midnights if day < first_seen]
        return _joined([*days, *self.stretches])

    def until(self, time: int) -> "SeenTime":
        """Return what had been seen by that time."""
        begun = [stretch for stretch in self.stretches if stretch.start <= time]
        return SeenTime(tuple(Stretch(stretch.start, min(stretch.end, time)) for stretch in begun))

    def cut_off(self, age: int) -> int:
        """Return the time before which everything has surely reached that age, or 0 if nothing has.

        It lies one step further back than the age, since the last step may have been a small jump of the clock.
        """
        remaining = age + LONGEST_STEP
        for stretch in reversed(self.stretches):
            length = stretch.end - stretch.start
            if length >= remaining:
                return stretch.end - remaining
            remaining -= length
        return 0


def _joined(stretches: Iterable[Stretch]) -> SeenTime:
    """Put the stretches in order, and join those that have no leap between them."""
    joined: list[Stretch] = []
    for stretch in sorted(stretches):
        if joined and stretch.start - joined[-1].end <= LONGEST_STEP:
            joined[-1] = Stretch(joined[-1].start, max(joined[-1].end, stretch.end))
        else:
            joined.append(stretch)
    return SeenTime(tuple(joined))
