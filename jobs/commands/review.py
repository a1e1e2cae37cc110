"""`meshsift review` ranks the sites by their hours degraded and silent, or shows one site in full."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...conf import Settings
from ...pipeline.facts.review import Review
from ...pipeline.facts.site_review import ROW_FIELDS, SiteReview
from ...pipeline.records import wording
from ...pipeline.review.repairs import repairs_part
from ...pipeline.review.sheet import as_html
from ...pipeline.review.sites import RANKING, mesh_sheet, notes_on, ranking_row, sheets_of_file, site_sheet
from ..desk.reviewing import review_period, site_of_review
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
    # The review itself audits files, at the end of each of its periods.
    with desk_on(settings, files, audit_times=(), audits_weekly=True) as desk:
        review = review_period(desk, period.start, period.end)
        chosen_site = site_of_review(desk, site, review) if site else None

    if form != OutputFormat.TABLE:
        sites = [chosen_site] if chosen_site else review.sites
        print_rows([site.to_json() for site in sites], ROW_FIELDS, form)
    elif chosen_site:
        _print_site(chosen_site, review)
    else:
        _print_ranking(review)
    for line in notes_on(review):
        note(line)

    if report:
        sheets = [sheet.to_json() for sheet in sheets_of_file(review, chosen_site)]
        report.write_text(as_html(sheets), "utf-8")
        note(f"Report: {report}")


def _print_site(site: SiteReview, review: Review) -> None:
    """Print one site's sheet. Its notes are left out, since they go to standard error."""
    sheet = replace(site_sheet(site, review), notes=[])
    print(wording.printable(sheet.title))
    print()
    for line in sheet.as_lines():
        print(line)


def _print_ranking(review: Review) -> None:
    print(mesh_sheet(review).title)
    print_table(RANKING, [ranking_row(site) for site in review.sites], wrapped=["Site", "Standing problems"])
    if review.repairs:
        repairs = repairs_part(review.repairs)
        print()
        print(repairs.title)
        print_table(repairs.columns, repairs.rows, wrapped=["Problem", "Level"])
