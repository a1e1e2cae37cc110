"""Says what a mute or a maintenance window covers. Times are milliseconds since 1970."""

from collections.abc import Iterable

from ...conf.settings import Mute
from ..records import wording
from .selection import HasEnds, matches


def mute_reason(mutes: Iterable[Mute], link: HasEnds, metric: str | None, start: int, end: int) -> str | None:
    """Return the reason of the first mute that covers this trouble on the link, or None if none does."""
    for mute in mutes:
        covers_metric = mute.metric is None or mute.metric == metric
        if covers_metric and _covers_period(mute, start, end) and matches(mute, link):
            return mute.reason
    return None


def _covers_period(mute: Mute, start: int, end: int) -> bool:
    """Tell whether the whole period lies in the mute's window. Trouble that began before or outlasts it is news."""
    began_before = mute.start is not None and start < mute.start
    outlasts = mute.end is not None and end > mute.end
    return not began_before and not outlasts


def is_in_force(mute: Mute, tick: int) -> bool:
    """Tell whether the tick is after the mute's start and not after its end, where it has those."""
    has_begun = tick > (mute.start or 0)
    if not mute.end:
        return has_begun
    return has_begun and tick <= mute.end


def in_words(mute: Mute) -> str:
    """Say what the mute covers and for how long, such as `site CERN, IPv6, until it is lifted`."""
    return f"{_scope_in_words(mute)}, {_period_in_words(mute)}"


def _scope_in_words(mute: Mute) -> str:
    patterns_by_label = {"site": mute.site, "host": mute.host, "from": mute.src, "to": mute.dest}
    parts = [f"{label} {wording.listed(patterns)}" for label, patterns in patterns_by_label.items() if patterns]
    if not parts:
        parts.append("every link")
    if mute.ip_version:
        parts.append(f"IPv{mute.ip_version}")
    if mute.metric:
        parts.append(wording.METRIC_NAMES[mute.metric])
    return ", ".join(parts)


def _period_in_words(mute: Mute) -> str:
    until = f"until {wording.moment(mute.end)} UTC" if mute.end else "until it is lifted"
    if mute.start:
        return f"from {wording.moment(mute.start)} {until}"
    return until
