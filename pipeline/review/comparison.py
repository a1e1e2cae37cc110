"""Words the comparison of a site or host before and after a change."""

from typing import NamedTuple

from ..facts.comparison import ComparedSide, Comparison, MovedLink
from ..facts.figures import Figure
from ..facts.periods import falls_short, length_of
from ..records import wording
from ..records.vocabulary import Metric
from .sites import side_in_words


class SideInWords(NamedTuple):
    """What is said of one metric and side."""

    title: str  # An example is "Throughput from it".
    levels: str  # An example is "1.64 Gbit/s → 3.77 Gbit/s".
    link_counts: str  # An example is "49 better and 0 worse, of 56 links".


def _level(figure: Figure, asked_length: int) -> str:
    """Write a level. If its tests span less time than was asked for, say how much, as in "940 Mbit/s in only 10 h"."""
    if falls_short((figure.start, figure.end), of=asked_length):
        return f"{figure.in_words} in only {wording.duration(figure.end - figure.start)}"
    return figure.in_words


def in_words(side: ComparedSide, comparison: Comparison) -> SideInWords:
    before = _level(side.before, comparison.asked_length)
    after = _level(side.after, comparison.asked_length)
    links = wording.counted(side.link_count, "link")
    return SideInWords(
        title=side_in_words(side.metric, side.side),
        levels=f"{before} → {after}",
        link_counts=f"{len(side.better)} better and {len(side.worse)} worse, of {links}",
    )


def move_in_words(moved: MovedLink, metric: Metric) -> str:
    return f"{wording.quantity(moved.before, metric)} → {wording.quantity(moved.after, metric)}"


def notes_on(comparison: Comparison) -> list[str]:
    """Return a note for each side that has less time than was asked for, and for each host that was replaced."""
    notes = []
    asked_for = wording.duration(comparison.asked_length)
    for name, period in (("before", comparison.period_before), ("after", comparison.period_after)):
        if falls_short(period, of=comparison.asked_length):
            notes.append(f"There are tests of only {wording.duration(length_of(period))} of the {asked_for} {name}.")
    for old_host, new_host in comparison.replaced_hosts.items():
        notes.append(f"{new_host} took the place of {old_host}, and their links are compared as one.")
    return notes
