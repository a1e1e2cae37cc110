"""Words the ranking of what to upgrade or repair."""

from collections.abc import Sequence

from ..facts.repairs import Repair
from ..records import headlines
from .sheet import TablePart

TITLE = "What to upgrade or repair"
COLUMNS = ("Rank", "Problem", "Level", "Links", "Hours a week", "Link-hours")
_MOST_LISTED = 15


def repair_row(repair: Repair) -> list[str]:
    """Return a cell for each title in `COLUMNS`."""
    return [
        f"{repair.rank:,}",
        headlines.of_problem(repair.problem),
        headlines.level_of(repair.problem) or "-",
        f"{repair.problem.link_count:,}",
        f"{repair.hours_of_a_link:,.0f}",
        f"{repair.link_hours:,.0f}",
    ]


def repairs_part(repairs: Sequence[Repair], title: str = TITLE) -> TablePart:
    """Return the table of the first of the repairs. Its title says if there are more."""
    if len(repairs) > _MOST_LISTED:
        title += f" (the first {_MOST_LISTED} of {len(repairs):,})"
    return TablePart(title, COLUMNS, [repair_row(repair) for repair in repairs[:_MOST_LISTED]])
