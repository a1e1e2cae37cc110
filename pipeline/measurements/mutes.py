"""Maintenance windows and mutes."""

from collections.abc import Iterable

from ...conf.settings import Mute
from .selection import HasEnds, matches


def mute_reason(mutes: Iterable[Mute], link: HasEnds, metric: str | None, start: int, end: int) -> str | None:
    """Why trouble from `start` to `end` is muted. Trouble that began before a window, or outlasts it, is not."""
    for mute in mutes:
        inside = (mute.start is None or mute.start <= start) and (mute.end is None or end <= mute.end)
        if inside and mute.metric in (None, metric) and matches(mute, link):
            return mute.reason
    return None
