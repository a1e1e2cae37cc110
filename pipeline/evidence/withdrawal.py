"""What a change of mutes, or of the links that are selected, does to open intervals.

An interval that is set aside keeps its incident but no longer counts for it. Undoing the change therefore reopens the
same records.
"""

from collections.abc import Iterable

from ...conf import Settings
from ..measurements.mesh import Link, link_of, unique_links
from ..measurements.mutes import mute_reason
from ..measurements.selection import select_links
from ..records.copying import replace
from ..records.interval import Interval
from ..records.series import RTT, UDP, link_key
from ..records.vocabulary import ClosedReason, Status
from . import intervals


def with_their_tests(known: Iterable[Interval], links: Iterable[Link]) -> dict[str, Interval]:
    """Return, by id, the intervals whose missing `test` can be filled in.

    Release 0.1 stored no `test`. Where a pair of hosts has only pings, or only UDP, its intervals were on those.
    """
    without_test = [interval for interval in known if interval.test is None and not interval.is_host_view]
    if not without_test:
        return {}
    keys = {link.key for link in links}
    completed = {}
    for interval in without_test:
        test = UDP if interval.metric == "throughput" else RTT
        if interval.link_key not in keys and link_key(interval.src, interval.dest, interval.ip_version, test) in keys:
            completed[interval.id] = replace(interval, test=test)
    return completed


def _revised(interval: Interval, is_selected: bool, tick: int, settings: Settings) -> Interval | None:
    """Return an open or deselected interval as these settings would have it, or None if it is so already."""
    muted = mute_reason(settings.mutes, interval, interval.metric, interval.start, interval.end)
    if interval.is_open and not is_selected:
        return intervals.closed(interval, tick, ClosedReason.DESELECTED)
    if not interval.is_open and is_selected:
        return replace(interval, status=Status.OPEN, closed_reason=None, muted=muted, updated_at=tick)
    if interval.is_open and muted != interval.muted:
        return replace(interval, muted=muted, updated_at=tick)
    return None


def under_new_settings(known: Iterable[Interval], tick: int, settings: Settings) -> dict[str, Interval]:
    """Return, by id, the intervals that these settings mute or select otherwise than those of the last tick did."""
    concerned = [
        interval for interval in known if interval.is_open or interval.closed_reason == ClosedReason.DESELECTED
    ]
    links = (link_of(interval) for interval in concerned if not interval.is_host_view)
    selected = {link.key for link in select_links(links, settings)}
    changed = {}
    for interval in concerned:
        # A host view has no link of its own, so the selection neither closes nor reopens it.
        is_selected = interval.is_open if interval.is_host_view else interval.link_key in selected
        if revised := _revised(interval, is_selected, tick, settings):
            changed[interval.id] = revised
    return changed


def watched_links(listed: Iterable[Link], known: Iterable[Interval], settings: Settings) -> list[Link]:
    """Return the selected links. One with an open interval stays even if its data is gone, so that this can close."""
    selected = select_links(listed, settings)
    keys = {link.key for link in selected}
    still_open = [interval for interval in known if interval.is_open and not interval.is_host_view]
    without_data = [link_of(interval) for interval in still_open if interval.link_key not in keys]
    if not without_data:
        return selected
    return unique_links([*selected, *without_data])
