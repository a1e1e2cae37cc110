"""The review of a period, and the comparison on a site's page."""

from dataclasses import dataclass, field

from ....conf import InputError
from ....conf.times import DAY, parse_time
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.review.comparison import compare, days_around, in_words
from ....pipeline.review.sheet import RANKING, mesh_sheet, ranking_row, site_sheet
from ....pipeline.standing.tuning import WEEK
from ...desk.desk import Desk
from ...desk.reviewing import review_period, row_of_site
from ..rows.links import moved_rows
from .page import Page


@dataclass(frozen=True, kw_only=True)
class ReviewPage(Page):
    sheet: Json
    span: tuple[int, int]
    site: str | None = None
    columns: tuple[str, ...] = ()
    rows: list[Json] = field(default_factory=list)


def review_page(desk: Desk, start: str, end: str, site: str) -> ReviewPage:
    found = review_period(desk, *(parse_time(each) if each else None for each in (start, end)))
    if site:
        sheet = site_sheet(row_of_site(desk, site, found), found)
        return ReviewPage(title=sheet["title"], sheet=sheet, span=found.period, site=desk.links.site_called(site))
    figures = [
        (x["hours_degraded"], x["hours_silent"], x["previous_hours_degraded"], x["throughput_from"], x["throughput_to"])
        for x in found.rows
    ]
    rows = [{"cells": ranking_row(row), "figures": own} for row, own in zip(found.rows, figures, strict=True)]
    sheet = mesh_sheet(found) | {"parts": []}
    return ReviewPage(title=sheet["title"], sheet=sheet, span=found.period, columns=RANKING, rows=rows)


def comparison(desk: Desk, place: str, start: str, end: str) -> Json:
    """A wrong time costs only this part of the page."""
    try:
        periods = days_around((parse_time(start), max(parse_time(end or start), parse_time(start))), WEEK * DAY)
        rows = compare(desk.require_store().levels, desk.links.all, place, periods, desk.settings)
    except InputError as error:
        return {"message": str(error)}
    moved = {
        name: [link for row in rows for link in moved_rows(row["metric"], row[name])] for name in ("better", "worse")
    }
    return {"periods": [wording.period(*each) for each in periods], "rows": [*map(in_words, rows)], **moved}
