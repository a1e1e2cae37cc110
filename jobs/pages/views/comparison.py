"""The part of a site's page that compares its links before and after a change."""

from dataclasses import dataclass

from ....conf import InputError
from ....conf.times import parse_time
from ....pipeline.facts.comparison import MovedLink, days_around
from ....pipeline.facts.periods import A_WEEK
from ....pipeline.records import wording
from ....pipeline.records.vocabulary import Metric
from ....pipeline.review.comparison import SideInWords, in_words, move_in_words, notes_on
from ...desk.desk import Desk
from ...desk.reviewing import compare_place
from ..rows.links import MovedRow, link_row


@dataclass(frozen=True, kw_only=True)
class ShownComparison:
    periods: list[str]  # These are the days before and after on which there were tests.
    rows: list[SideInWords]
    better: list[MovedRow]
    worse: list[MovedRow]
    notes: list[str]


@dataclass(frozen=True)
class NoComparison:
    """Why there is none. A wrong time costs only this part of the page."""

    message: str


def shown_comparison(desk: Desk, place: str, start: str, end: str) -> ShownComparison | NoComparison:
    """Compare the week before a change with the week after it. A change without an `end` took no time."""
    try:
        change_start = parse_time(start)
        change_end = max(parse_time(end or start), change_start)
        comparison = compare_place(desk, place, days_around((change_start, change_end), A_WEEK))
    except InputError as error:
        return NoComparison(str(error))
    better = []
    worse = []
    for side in comparison.sides:
        better += [_moved_row(moved, side.metric) for moved in side.better]
        worse += [_moved_row(moved, side.metric) for moved in side.worse]
    return ShownComparison(
        periods=[wording.period(*comparison.period_before), wording.period(*comparison.period_after)],
        rows=[in_words(side, comparison) for side in comparison.sides],
        better=better,
        worse=worse,
        notes=notes_on(comparison),
    )


def _moved_row(moved: MovedLink, metric: Metric) -> MovedRow:
    return MovedRow(link_row(moved.link), wording.METRIC_NAMES[metric], move_in_words(moved, metric))
