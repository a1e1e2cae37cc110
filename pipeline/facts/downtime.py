"""The times in which an operator, the settings or a calendar had said that some links may be down."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...conf.settings import Mute
from ...conf.times import END_OF_TIME
from ..measurements.directory import Directory
from ..measurements.mesh import Link
from ..measurements.selection import matches
from ..records.vocabulary import Metric
from ..shares import is_majority
from .periods import Period
from .records import RecordsAt


@dataclass(frozen=True)
class MutedTime:
    """A mute, with the time for which it held."""

    mute: Mute
    start: int
    end: int

    @property
    def is_planned(self) -> bool:
        """Whether it is a maintenance window, which was given both a start and an end."""
        return bool(self.mute.start and self.mute.end)

    def covers(self, links: Sequence[Link], metrics: Sequence[Metric]) -> bool:
        """Say whether it covers trouble with these metrics on most of these links."""
        if self.mute.metric and list(metrics) != [self.mute.metric]:
            return False
        return is_majority(sum(matches(self.mute, link) for link in links), of=len(links))


def muted_times(configured: Iterable[Mute], records: RecordsAt, directory: Directory) -> list[MutedTime]:
    """Return the configured mutes, and those that operators had set. One that they had lifted held until then."""
    times = [MutedTime(mute, mute.start or 0, mute.end or END_OF_TIME) for mute in configured]
    for _, record in records.mutes():
        end = record.mute.end or END_OF_TIME
        if record.lifted:
            end = min(end, record.lifted.at)
        times.append(MutedTime(directory.widened(record.mute), record.mute.start or record.at, end))
    return times


def muted_periods(
    times: Iterable[MutedTime], period: Period, links: Sequence[Link], metrics: Sequence[Metric]
) -> list[Period]:
    """Return those of the times that reach into the period, and cover trouble with these links and metrics."""
    start, end = period
    overlapping = (time for time in times if time.start < end and start < time.end)
    return [(time.start, time.end) for time in overlapping if time.covers(links, metrics)]
