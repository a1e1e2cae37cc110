"""`meshsift compare` shows a site's or host's links before and after a change."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ...pipeline.facts.comparison import ROW_FIELDS, ComparedSide, Comparison, days_around
from ...pipeline.records import wording
from ...pipeline.review.comparison import in_words, move_in_words, notes_on
from ..desk.reviewing import compare_place
from .arguments import AskedPeriod, OutputFormat
from .files import desk_on
from .output import note, print_rows


def run_compare(
    settings: Settings, files: Sequence[Path], *, place: str, change: AskedPeriod, length: int, form: OutputFormat
) -> None:
    """Compare the daily levels of the `length` ms before the change with those of as long a time after it."""
    periods = days_around((change.start or 0, change.end or 0), length)
    with desk_on(settings, files, audit_times=(), run_ticks=False) as desk:
        comparison = compare_place(desk, desk.links.place_called(place), periods)
        extent = desk.require_store().levels.extent()

    before = wording.period(*comparison.period_before)
    after = wording.period(*comparison.period_after)
    note(f"{comparison.place}: {before} against {after}{extent}")
    for line in notes_on(comparison):
        note(line)

    if form != OutputFormat.TABLE:
        print_rows([side.to_json() for side in comparison.sides], ROW_FIELDS, form)
        return
    for side in comparison.sides:
        _print_in_words(side, comparison)


def _print_in_words(side: ComparedSide, comparison: Comparison) -> None:
    """Print the line of one metric and side, and below it a line for each link that got worse or better."""
    words = in_words(side, comparison)
    print(f"{words.title}: {words.levels}; {words.link_counts}")
    for direction, moved_links in (("worse", side.worse), ("better", side.better)):
        for moved in moved_links:
            print(wording.printable(f"  {direction:6}  {moved.link.name}: {move_in_words(moved, side.metric)}"))
