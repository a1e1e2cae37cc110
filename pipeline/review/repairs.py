"""Words the ranking of what to upgrade or repair."""

from collections.abc import Sequence

from ..facts.repairs import Repair
from ..records import headlines, wording
from .sheet import TablePart

TITLE = "What to upgrade or repair"
COLUMNS = ("Rank", "Problem", "Level", "Links", "Hours a week", "Link-hours")
_MOST_LISTED = 15


def repair_row(repair: Repair) -> list[str]:
    """Return a cell for each title in `COLUMNS`."""
    return [
        f"{repair.rank:,}",
        headlines.of_problem(repair.problem),
        headlines.level_of(repair.problem) or "no results",
        f"{repair.problem.link_count:,}",
        f"{repair.hours_of_a_link:,.0f}",
        f"{repair.link_hours:,.0f}",
    ]


def repairs_part(repairs: Sequence[Repair]) -> TablePart:
    """Return the table of the first of the repairs. Its title says if there are more."""
    title = TITLE
    if len(repairs) > _MOST_LISTED:
        title += f" (the first {_MOST_LISTED} of {len(repairs):,})"
    return TablePart(title, COLUMNS, [repair_row(repair) for repair in repairs[:_MOST_LISTED]])


def repair_in_words(repair: Repair) -> str:
    """Write a line for a site's sheet, since the table is too wide for a mail."""
    links = wording.counted(repair.problem.link_count, "link")
    cost = f"{repair.link_hours:,.0f} link-hours a week ({links}, {repair.hours_of_a_link:,.0f} h each)"
    return f"Number {repair.rank:,}: {headlines.of_problem(repair.problem)}, with {cost}."
