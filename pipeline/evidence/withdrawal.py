"""What a change of mutes or link selection does to open intervals.

A withdrawn interval keeps its incident but no longer counts for it, so undoing the change reopens the same records.
"""

from collections.abc import Iterable

from ...conf import Settings
from ..measurements.mesh import Link, link_of
from ..measurements.mutes import mute_reason
from ..measurements.selection import select_links
from ..records.findings import DESELECTED, Interval
from ..records.series import RTT, UDP
from . import intervals


def with_their_tests(known: Iterable[Interval], links: Iterable[Link]) -> dict[str, Interval]:
    """Release 0.1 stored no `test`. Where a pair has only pings, or only UDP, its intervals were on those."""
    unknown = [each for each in known if each.test is None and not each.is_host_view]
    keys = {link.key for link in links} if unknown else set()
    kinds = ((x, UDP if x.metric == "throughput" else RTT) for x in unknown if x.link_key not in keys)
    return {each.id: each.but(test=test) for each, test in kinds if (*each.link_key[:3], test) in keys}


def under_new_settings(known: Iterable[Interval], tick: int, settings: Settings) -> dict[str, Interval]:
    """The intervals that these settings treat otherwise than those of the last tick did."""
    concerned = [each for each in known if each.is_open or each.closed_reason == DESELECTED]
    links = (link_of(each) for each in concerned if not each.is_host_view)
    selected, changed = {link.key for link in select_links(links, settings)}, {}
    for each in concerned:
        reason = mute_reason(settings.mutes, each, each.metric, each.start, each.end)
        if not each.is_host_view and (each.link_key in selected) != each.is_open:
            reopened = each.but(status="open", closed_reason=None, muted=reason, updated_at=tick)
            changed[each.id] = intervals.closed(each, tick, DESELECTED) if each.is_open else reopened
        elif each.is_open and reason != each.muted:
            changed[each.id] = each.but(muted=reason, updated_at=tick)
    return changed
