"""`meshsift review`, `compare` and `ticket`."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ...pipeline.records import wording
from ...pipeline.review import comparison, sheet, sites
from ...pipeline.review.hours import Period
from ..desk.reviewing import review_period, row_of_site
from ..pages.parts import moved_rows
from .files import desk_on, is_page, require_writable
from .output import note, print_rows, print_table


def run_review(
    settings: Settings,
    files: Sequence[Path],
    period: tuple[int | None, int | None],
    site: str | None,
    form: str,
    report: Path | None,
) -> None:
    if report:
        require_writable(report, is_page)
    with desk_on(settings, files, audits=period) as desk:
        found = review_period(desk, *period)
        rows = [row_of_site(desk, site, found)] if site else found.rows
    own = [sheet.site_sheet(row, found) for row in rows if site or row["incidents"] or row["problems"]]
    if form != "table":
        print_rows(rows, sites.FIELDS, form)
    elif site:
        print(wording.printable(own[0]["title"]), "", *sheet.as_lines(own[0] | {"notes": []}), sep="\n")
    else:
        print(sheet.mesh_sheet(found)["title"])
        print_table(sheet.RANKING, [*map(sheet.ranking_row, rows)], ["Site", "Standing problems"])
    for line in found.notes:
        note(line)
    if report:
        report.write_text(sheet.as_html(own if site else [sheet.mesh_sheet(found), *own]), "utf-8")
        note(f"Report: {report}")


def run_compare(settings: Settings, files: Sequence[Path], place: str, change: Period, length: int, form: str) -> None:
    periods = comparison.days_around(change, length)
    with desk_on(settings, files, audits=(), ticks=False) as desk:
        store, place = desk.require_store(), desk.links.place_called(place)
        rows = comparison.compare(store.levels, desk.links.all, place, periods, settings)
        note(f"{place}: {wording.period(*periods[0])} against {wording.period(*periods[1])}{store.levels.extent()}")
    if form != "table":
        print_rows(rows, comparison.FIELDS, form)
        return
    for row in rows:
        print("{}: {}; {}".format(*comparison.in_words(row)))
        for name in ("worse", "better"):
            for each in moved_rows(row["metric"], row[name]):
                print(wording.printable(f"  {name:6}  {each['link']}: {each['change']}"))


def run_ticket(settings: Settings, id: str, files: Sequence[Path]) -> None:
    from ..pages.views.incident import ticket

    with desk_on(settings, files) as desk:
        print(ticket(desk, id)[1]["ticket"])
