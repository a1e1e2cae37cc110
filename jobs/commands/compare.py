"""`meshsift compare` shows a site's or host's links before and after a change."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.review import comparison
from ..pages.rows.links import moved_rows
from .arguments import AskedPeriod, OutputFormat
from .files import desk_on
from .output import note, print_rows


def run_compare(
    settings: Settings, files: Sequence[Path], *, place: str, change: AskedPeriod, length: int, form: OutputFormat
) -> None:
    """Compare the daily levels of the `length` ms before the change with those of as long a time after it."""
    before, after = comparison.days_around((change.start or 0, change.end or 0), length)
    with desk_on(settings, files, audit_times=(), run_ticks=False) as desk:
        levels = desk.require_store().levels
        place_name = desk.links.place_called(place)
        rows = comparison.compare(levels, desk.links.all, place_name, (before, after), settings)
        note(f"{place_name}: {wording.period(*before)} against {wording.period(*after)}{levels.extent()}")

    if form != OutputFormat.TABLE:
        print_rows(rows, comparison.FIELDS, form)
        return
    for row in rows:
        _print_in_words(row)


def _print_in_words(row: Json) -> None:
    """Print the line of one metric and side, and below it a line for each link that got worse or better."""
    title, levels, link_counts = comparison.in_words(row)
    print(f"{title}: {levels}; {link_counts}")
    for direction in ("worse", "better"):
        for moved in moved_rows(row["metric"], row[direction]):
            print(wording.printable(f"  {direction:6}  {moved.link.name}: {moved.change}"))
