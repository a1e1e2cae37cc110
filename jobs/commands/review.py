"""`meshsift review` ranks the sites by their hours degraded and silent, or shows one site in full."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.review import sheet, sites
from ..desk.reviewing import review_period, row_of_site
from .arguments import AskedPeriod, OutputFormat
from .files import desk_on, is_our_report, require_writable
from .output import note, print_rows, print_table


def run_review(
    settings: Settings,
    files: Sequence[Path],
    period: AskedPeriod,
    *,
    site: str | None,
    form: OutputFormat,
    report: Path | None,
) -> None:
    """Print the review of the files, or else of the stored results. With `report`, also write it there as a page."""
    if report:
        require_writable(report, is_our_report)
    with desk_on(settings, files, audit_times=[period.start, period.end]) as desk:
        review = review_period(desk, period.start, period.end)
        rows = [row_of_site(desk, site, review)] if site else review.rows

    if form != OutputFormat.TABLE:
        print_rows(rows, sites.FIELDS, form)
    elif site:
        _print_site(rows[0], review)
    else:
        _print_ranking(review)
    for line in review.notes:
        note(line)

    if report:
        sheets = [sheet.site_sheet(rows[0], review)] if site else _sheets_of_mesh(review)
        report.write_text(sheet.as_html(sheets), "utf-8")
        note(f"Report: {report}")


def _print_site(row: Json, review: sites.Review) -> None:
    """Print one site's sheet. Its notes are left out, since they go to standard error."""
    site_sheet = sheet.site_sheet(row, review)
    print(wording.printable(site_sheet["title"]))
    print()
    for line in sheet.as_lines(site_sheet | {"notes": []}):
        print(line)


def _print_ranking(review: sites.Review) -> None:
    print(sheet.mesh_sheet(review)["title"])
    print_table(sheet.RANKING, [sheet.ranking_row(row) for row in review.rows], wrapped=["Site", "Standing problems"])


def _sheets_of_mesh(review: sites.Review) -> list[Json]:
    """Return the sheet that ranks all sites, and then a sheet for each site that had incidents or problems."""
    site_sheets = [sheet.site_sheet(row, review) for row in review.rows if row["incidents"] or row["problems"]]
    return [sheet.mesh_sheet(review), *site_sheets]
