"""Makes the weekly review into one message for each site of a channel."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from ....conf import Settings
from ....conf.times import DAY, HOUR, iso
from ...facts.periods import Period
from ...facts.review import Review
from ...measurements.mesh import digest
from ...review.sites import date_or_time, site_sheet
from ...store.facts import review_of
from ...store.outbox import Delivery
from ...store.receipts import Receipt
from ...store.store import Store
from .channels import ChannelEvent, Queue, asks_for, wants_sites
from .payloads import ReviewPayload

_FIRST_MONDAY = 4 * DAY  # Times count from a Thursday.
_WEEK = 7 * DAY
_MOST_WEEKS = 4  # After a long outage, only so many weeks are made up for.
RECALLED = 53 * _WEEK  # Receipts are looked at this far back.


class Owed(NamedTuple):
    """The reviews that a channel is owed."""

    weeks: list[Period]  # The oldest comes first.
    latest: Period | None = None  # This is the last week that is due, whether or not it is owed.
    too_old: Period | None = None  # The weeks of this time were missed too, and are not made up for.


def last_week(time: int) -> Period:
    """Return the last whole week before the time, from Monday to Monday in UTC."""
    end = time - (time - _FIRST_MONDAY) % _WEEK
    return end - _WEEK, end


def _queued_ends(store: Store, name: str) -> set[int]:
    return {int(end) for end in (store.facts.get(review_of(name)) or "").split()}


def note_queued(store: Store, name: str, week: Period) -> None:
    """Note that the channel's reviews of that week have been queued, in the caller's transaction."""
    _, end = week
    store.facts.set(review_of(name), " ".join(map(str, sorted({*_queued_ends(store, name), end}))))


def owed(store: Store, name: str, settings: Settings, tick: int, receipts: Sequence[Receipt]) -> Owed:
    """Return the weeks that have become due since the last one that was queued for the channel of this name.

    A week is due from the channel's hour on Monday, if ticks had begun before it ended. If the store knows of none,
    they start with the week of the last receipt, which may have been sent in part. A new channel gets one week.
    """
    channel = settings.notify[name]
    if not asks_for(channel, ChannelEvent.REVIEW):
        return Owed([])
    latest = last_week(tick - channel.digest_hour * HOUR)
    _, latest_end = latest

    # Weeks after the latest do not count. They were queued before a rewind, or under a fast clock.
    queued_ends = [end for end in _queued_ends(store, name) if end <= latest_end]
    received_ends = [sent.week_end for sent in receipts if sent.channel == name and sent.week_end <= latest_end]
    first_end = max(queued_ends) + _WEEK if queued_ends else max(received_ends, default=latest_end)

    first_tick = store.ticks.first() or tick
    weeks = [(end - _WEEK, end) for end in range(first_end, latest_end + 1, _WEEK) if first_tick < end]
    dropped = weeks[:-_MOST_WEEKS]
    too_old = None
    if dropped:
        first_start, _ = dropped[0]
        _, last_end = dropped[-1]
        too_old = (first_start, last_end)
    return Owed(weeks[-_MOST_WEEKS:], latest, too_old)


def _page_url(site: str, period: Period, settings: Settings) -> str | None:
    """Return the address of the site's review on the pages, if there are pages."""
    base_url = settings.health.page_url()
    if not base_url:
        return None
    start, end = period
    query = urlencode({"site": site, "from": date_or_time(start), "to": date_or_time(end)})
    return f"{base_url}review?{query}"


def review_messages(review: Review, name: str, settings: Settings) -> Iterator[Delivery]:
    """Yield a message for each site of the review that the channel of this name wants."""
    _, end = review.period
    for site in review.sites:
        if not wants_sites(settings.notify[name], site.site):
            continue
        sheet = site_sheet(site, review)
        payload = ReviewPayload(
            key=f"review-{date_or_time(end)}-{digest(name, site.site)}",
            event=ChannelEvent.REVIEW,
            tick=iso(end),
            url=_page_url(site.site, review.period, settings),
            title=sheet.title,
            lines=sheet.as_lines(),
            sheet=sheet.to_json(),
            row=site.to_json(),
        )
        yield payload.for_queue(Queue.DUE.of(name))
