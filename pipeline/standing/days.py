"""What is known of each stored day of levels: how much was read, from where, and what it lacks."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from ...conf.times import DAY, iso
from ..records.encoding import Json
from ..records.wording import listed

UNCOUNTED = 0  # A day from the cache has this count of documents. So it is later read once more, from the archive.
_SHORTEST_GAP = 3  # Fewer days without any test are normal, as where no tests run at weekends.


class DaySource(NamedTuple):
    """What a day's levels were read from."""

    scope: str  # This is a digest of the archive and of the selection of links.
    documents: int  # The archive had so many for that day.
    unreadable: tuple[str, ...] = ()  # These indices were closed or red, and may hold more.

    def is_outdated_by(self, present: "DaySource") -> bool:
        """Say whether to read the day again. Fewer documents are no reason, since archives delete old ones."""
        has_reopened_index = not set(self.unreadable) <= set(present.unreadable)
        return present.scope != self.scope or present.documents > self.documents or has_reopened_index

    def to_json(self) -> Json:
        return {"scope": self.scope, "documents": self.documents, "unreadable": list(self.unreadable)}

    @classmethod
    def from_json(cls, stored: Json) -> "DaySource":
        return cls(stored["scope"], stored["documents"], tuple(stored.get("unreadable", ())))


class DayRead(NamedTuple):
    """How much of one day has been read."""

    until: int  # The day was read at this time, so its levels have the measurements that had arrived by then.
    tests: int
    source: DaySource | None = None  # Levels from files have none, and neither have those of earlier releases.

    @property
    def unreadable(self) -> tuple[str, ...]:
        return self.source.unreadable if self.source else ()

    @property
    def is_lacking(self) -> bool:
        return not self.tests or bool(self.unreadable)


def runs_of(days: Iterable[int]) -> list[range]:
    """Return the midnights as runs of consecutive days, in order."""
    runs: list[range] = []
    for day in sorted(days):
        if runs and runs[-1].stop == day:
            runs[-1] = range(runs[-1].start, day + DAY, DAY)
        else:
            runs.append(range(day, day + DAY, DAY))
    return runs


def date_of(day: int) -> str:
    return iso(day).partition("T")[0]


def gaps_in_words(days: Mapping[int, DayRead], owed: Collection[int]) -> Iterator[str]:
    """Yield a line for each reason why some of the days lack levels. The `owed` days are waiting to be read."""
    if owed:
        yield f"the levels of {days_in_words(owed)} have yet to be read in full"
    settled = {day: read for day, read in days.items() if day not in owed}

    yield from _behind_closed_indices(settled)
    tested_days = [day for day, read in days.items() if read.tests]
    if tested_days:  # Days before the first tests are no gap, since the archive may have begun then.
        yield from _gaps_after(min(tested_days), settled)


def _behind_closed_indices(days: Mapping[int, DayRead]) -> Iterator[str]:
    affected = [day for day, read in days.items() if read.unreadable]
    if not affected:
        return
    indices = sorted({index for day in affected for index in days[day].unreadable})
    yield (
        f"the levels of {days_in_words(affected)} may be incomplete, since {listed(indices)}"
        " was closed or red; they are read again when it is back"
    )


def _gaps_after(first_day: int, days: Mapping[int, DayRead]) -> Iterator[str]:
    empty = [day for day, read in days.items() if day > first_day and _was_empty_in_the_archive(read)]
    gaps = [run for run in runs_of(empty) if len(run) >= _SHORTEST_GAP]
    if gaps:
        yield f"the levels lack {_in_words(gaps)}, when the archive had no results; they are read if any arrive"


def _was_empty_in_the_archive(read: DayRead) -> bool:
    return read.source is not None and not read.tests and not read.unreadable


def days_in_words(days: Iterable[int]) -> str:
    return _in_words(runs_of(days))


def _in_words(runs: list[range]) -> str:
    """Write runs of days like "2026-03-02 to 2026-03-08 and 2026-03-11"."""
    return listed([_run_in_words(run) for run in runs])


def _run_in_words(run: range) -> str:
    if len(run) == 1:
        return date_of(run[0])
    return f"{date_of(run[0])} to {date_of(run[-1])}"
