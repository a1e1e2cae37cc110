"""The times at which ticks run."""

from ...conf import Settings


def ticks_between(after: int, until: int, settings: Settings) -> range:
    """Return the ticks that are later than `after`, up to and including `until`."""
    period = settings.windows.tick
    return range((after // period + 1) * period, until + 1, period)
