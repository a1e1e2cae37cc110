"""Looking back from the shown tick: a period's review, the comparison around a change, and the last week's levels."""

from ...conf import InputError
from ...conf.times import END_OF_TIME
from ...pipeline.facts.comparison import Around, Comparison, compare
from ...pipeline.facts.levels import PeriodLevels
from ...pipeline.facts.periods import A_WEEK, require_sane_times
from ...pipeline.facts.review import Review, ReviewSources, review
from ...pipeline.facts.site_review import SiteReview
from ...pipeline.records import wording
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.standing.levels import midnight
from .desk import Desk


def review_period(desk: Desk, start: int | None, end: int | None) -> Review:
    """Review a period. With one edge it is a week long, and with none it is the week before the shown tick's day."""
    store = desk.require_store()
    require_sane_times(start, end)
    if start is None and end is None and not desk.time.tick:
        raise InputError("there is nothing to review: no tick has run yet")
    if end is None:
        end = midnight(desk.time.tick) if start is None else start + A_WEEK
    if start is None:
        start = end - A_WEEK
    sources = ReviewSources(
        store=store,
        links=desk.links.all,
        directory=Copies(desk.settings).kept(desk.links.directory.labels),
        settings=desk.settings,
        until=_known_until(desk),
        is_replay_of_files=desk.mesh is not None,
    )
    return review(sources, (start, end))


def site_of_review(desk: Desk, text: str, of_period: Review) -> SiteReview:
    """Return what the review says of the site that the text means. It is an error if that is nothing."""
    name = desk.links.site_called(text)
    for site in of_period.sites:
        if site.site == name and site.figures.says_anything:
            return site
    raise InputError(f"{name} has no measurements from {wording.period(*of_period.period)}")


def compare_place(desk: Desk, place: str, periods: Around) -> Comparison:
    """Compare the site or host of this very name."""
    return compare(desk.require_store().levels, desk.links.all, place, periods, desk.settings, _known_until(desk))


def levels_of_week(desk: Desk) -> PeriodLevels:
    """Return each link's levels of the last seven days up to the shown tick."""
    return PeriodLevels.of_week(desk.store.levels if desk.store else None, _known_until(desk))


def _known_until(desk: Desk) -> int:
    """Return the time from which nothing may be used. Only a past tick sets such a limit."""
    return desk.time.tick if desk.time.is_past else END_OF_TIME
