"""The review of a period, from the stored results."""

from ...conf import InputError
from ...conf.times import DAY
from ...pipeline.measurements.mesh import Span
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.mutes import mutes_in_force
from ...pipeline.review.sites import Review, has_figures, review
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.standing.levels import midnight
from .desk import Desk

_WEEK = 7 * DAY


def review_period(desk: Desk, start: int | None, end: int | None) -> Review:
    """Review a period. With one edge it is a week long, and with none it is the week before the shown tick's day."""
    store = desk.require_store()
    if not end:
        end = start + _WEEK if start else midnight(desk.time.tick)
    if not start:
        start = end - _WEEK

    operators_mutes = mutes_in_force(store.mutes.all(), since=0)
    settings = desk.settings.model_copy(update={"mutes": [*desk.settings.mutes, *operators_mutes]})
    # The review compares the period with one as long before it, so it needs the downtimes of both.
    both_periods = Span(start=start - (end - start), throughput_start=0, end=end)
    with_calendars = Copies(settings).kept(desk.links.directory.labels)
    planned = with_calendars.applied_to(settings, desk.links.all, both_periods).mutes
    return review(store, desk.links.all, planned, (start, end), settings)


def row_of_site(desk: Desk, text: str, of_period: Review) -> Json:
    """Return the review's row for the site that the text means. It is an error if the row has nothing to say."""
    site = desk.links.site_called(text)
    row = next(row for row in of_period.rows if row["site"] == site)
    if not has_figures(row) and not row["problems"]:
        raise InputError(f"{site} has no measurements from {wording.period(*of_period.period)}")
    return row
