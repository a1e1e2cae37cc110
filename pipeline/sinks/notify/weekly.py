"""Makes the weekly review into one message for each site of a channel."""

from collections.abc import Iterator
from urllib.parse import urlencode

from ....conf import Settings
from ....conf.times import DAY, HOUR, as_datetime, iso
from ...measurements.mesh import digest
from ...review.hours import Period
from ...review.sheet import as_lines, site_sheet
from ...review.sites import Review
from ...store.facts import review_of
from ...store.outbox import Delivery
from ...store.store import Store
from .channels import ChannelEvent, Queue, asks_for, wants_sites
from .payloads import ReviewPayload

_FIRST_MONDAY = 4 * DAY  # Times count from a Thursday.
_WEEK = 7 * DAY


def last_week(time: int) -> Period:
    """Return the last whole week before the time, from Monday to Monday in UTC."""
    end = time - (time - _FIRST_MONDAY) % _WEEK
    return end - _WEEK, end


def owed(store: Store, settings: Settings, tick: int) -> dict[str, Period]:
    """Return the week whose review each channel is owed, by its name.

    A week is due from the channel's hour on Monday, if ticks had begun before it ended.
    """
    weeks = {}
    for name, channel in settings.notify.items():
        if not asks_for(channel, ChannelEvent.REVIEW):
            continue
        start, end = last_week(tick - channel.digest_hour * HOUR)
        first_tick = store.ticks.first() or tick
        is_queued_already = store.facts.get(review_of(name)) == str(end)
        if first_tick < end and not is_queued_already:
            weeks[name] = (start, end)
    return weeks


def _date(time: int) -> str:
    return as_datetime(time).date().isoformat()


def _page_url(site: str, period: Period, settings: Settings) -> str | None:
    """Return the address of the site's review on the pages, if there are pages."""
    base_url = settings.health.page_url()
    if not base_url:
        return None
    start, end = period
    query = urlencode({"site": site, "from": _date(start), "to": _date(end)})
    return f"{base_url}review?{query}"


def review_messages(review: Review, name: str, settings: Settings) -> Iterator[Delivery]:
    """Yield a message for each site of the review that the channel of this name wants."""
    _, end = review.period
    for row in review.rows:
        site = row["site"]
        if not wants_sites(settings.notify[name], site):
            continue
        sheet = site_sheet(row, review)
        payload = ReviewPayload(
            key=f"review-{_date(end)}-{digest(name, site)}",
            event=ChannelEvent.REVIEW,
            tick=iso(end),
            url=_page_url(site, review.period, settings),
            title=sheet["title"],
            lines=as_lines(sheet),
            sheet=sheet,
            row=row,
        )
        yield payload.for_queue(Queue.DUE.of(name))
