"""`meshsift audit` lists the standing problems."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ...conf.times import iso
from ...pipeline.facts.problems import fresh_listing
from ...pipeline.records import wording
from ...pipeline.standing.levels import Levels
from .arguments import OutputFormat
from .levels import names_of_place, survey_levels
from .output import note
from .record_tables import print_problems


def run_audit(
    settings: Settings,
    files: Sequence[Path],
    *,
    at: int | None,
    site: str | None,
    form: OutputFormat,
    with_accepted: bool,
) -> None:
    """Audit the levels of the files, or else the stored levels, and print the open problems. None is stored."""
    survey, stored_problems, gaps, read_hours = survey_levels(settings, files, at)
    listing = fresh_listing(survey, stored_problems, gaps, read_hours)
    if site:
        listing = listing.about(names_of_place(site, survey))
    listed = listing.open if with_accepted else listing.unaccepted

    # An empty table says "No standing problems.", which would mislead where the audit cannot tell.
    would_mislead = form == OutputFormat.TABLE and not listed and listing.notes
    if not would_mislead:
        print_problems(listed, form)
    for line in listing.notes:
        note(line)
    note(_summary(survey.levels, listed_count=len(listed), accepted_count=len(listing.open) - len(listed)))


def _summary(levels: Levels, *, listed_count: int, accepted_count: int) -> str:
    """Return the last line, which counts the listed problems and the accepted ones that were left out."""
    problems = wording.counted(listed_count, "standing problem")
    links = wording.counted(len(levels.links), "link")
    summary = f"{problems} among {links}, up to {iso(levels.until)}"
    if accepted_count:
        summary += f"; {accepted_count:,} more accepted, which --accepted lists"
    return summary
