"""The weekly review, as one message for each site of a channel."""

from collections.abc import Iterator
from urllib.parse import urlencode

from ....conf import Settings
from ....conf.times import DAY, HOUR, iso
from ...measurements.mesh import digest
from ...measurements.selection import any_site
from ...records.record import SCHEMA_VERSION
from ...review.hours import Period
from ...review.sheet import as_lines, site_sheet
from ...review.sites import Review
from ...store.facts import review_of
from ...store.outbox import Delivery
from ...store.store import Store

_A_MONDAY, _WEEK = 4 * DAY, 7 * DAY


def last_week(time: int) -> Period:
    """The last whole one, from Monday to Monday."""
    end = time - (time - _A_MONDAY) % _WEEK
    return end - _WEEK, end


def owed(store: Store, settings: Settings, tick: int) -> dict[str, Period]:
    """By channel. A week is due from the channel's hour on Monday, if a tick ran in it."""
    weeks = {
        name: last_week(tick - x.digest_hour * HOUR) for name, x in settings.notify.items() if "review" in x.events
    }
    watched = {name: week for name, week in weeks.items() if (store.ticks.first() or tick) < week[1]}
    return {name: week for name, week in watched.items() if store.facts.get(review_of(name)) != str(week[1])}


def review_messages(found: Review, name: str, settings: Settings) -> Iterator[Delivery]:
    channel, base, (start, end) = settings.notify[name], settings.health.page_url(), map(iso, found.period)
    for row in found.rows:
        if all(any_site(wanted, row["site"]) for wanted in (channel.sites, channel.own_sites) if wanted):
            key, sheet = f"review-{end[:10]}-{digest(name, row['site'])}", site_sheet(row, found)
            url = base and f"{base}review?{urlencode({'site': row['site'], 'from': start[:10], 'to': end[:10]})}"
            payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": "review", "tick": end, "url": url}
            words = {"text": sheet["title"], "lines": as_lines(sheet), "sheet": sheet}
            yield Delivery(f"notify:{name}", key, payload | words | {"review": row})
