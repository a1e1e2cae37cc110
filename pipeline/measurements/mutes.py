"""Maintenance windows and mutes."""

from collections.abc import Iterable

from ...conf.settings import Mute
from ..records import wording
from .selection import HasEnds, matches


def mute_reason(mutes: Iterable[Mute], link: HasEnds, metric: str | None, start: int, end: int) -> str | None:
    """Why trouble from `start` to `end` is muted. Trouble that began before a window, or outlasts it, is not."""
    for mute in mutes:
        inside = (mute.start is None or mute.start <= start) and (mute.end is None or end <= mute.end)
        if inside and mute.metric in (None, metric) and matches(mute, link):
            return mute.reason
    return None


def is_in_force(mute: Mute, tick: int) -> bool:
    return (mute.start or 0) < tick <= (mute.end or tick)


def in_words(mute: Mute) -> str:
    """What it covers, and for how long."""
    keys = (("site", mute.site), ("host", mute.host), ("from", mute.src), ("to", mute.dest))
    parts = [f"{name} {wording.listed(patterns)}" for name, patterns in keys if patterns] or ["every link"]
    parts += [f"IPv{mute.ip_version}"] * bool(mute.ip_version) + (
        [wording.METRIC_NAMES[mute.metric]] if mute.metric else []
    )
    since = f"from {wording.moment(mute.start)} " if mute.start else ""
    return f"{', '.join(parts)}, {since}until " + (f"{wording.moment(mute.end)} UTC" if mute.end else "it is lifted")
