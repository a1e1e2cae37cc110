"""Which ticks are due."""

import math
from typing import NamedTuple

from ...conf import ServiceError, Settings
from ...conf.times import SECOND, iso, now
from ...models.changes.runs import LOOKBACK
from ...pipeline.measurements.ticks import ticks_between


class DueTicks(NamedTuple):
    """The ticks since the last that ran."""

    to_run: list[int]
    too_old: range  # These are beyond `schedule.max_catch_up`. Only a few of them are in `to_run`.


def tick_at_or_before(moment: int, settings: Settings) -> int:
    return moment // settings.windows.tick * settings.windows.tick


def latest_due(moment: int, settings: Settings) -> int:
    """Return the latest tick that may run at that moment. It waits `schedule.delay` for its last measurements."""
    return tick_at_or_before(moment - settings.schedule.delay, settings)


def longest_gap_between_ticks(settings: Settings) -> int:
    """Return the time in ms after which a service that has run no tick counts as failing."""
    return 2 * settings.windows.tick + settings.schedule.delay


def due_ticks(last_tick: int | None, until: int, settings: Settings) -> DueTicks:
    """Return the ticks to run after `last_tick`, up to and including `until`. A first start runs only the latest."""
    period = settings.windows.tick
    missed = ticks_between(until - period if last_tick is None else last_tick, until, settings)
    most_to_catch_up = max(settings.schedule.max_catch_up // period, 1)
    too_old = missed[:-most_to_catch_up]
    caught_up = missed[-most_to_catch_up:]
    return DueTicks([*_spot_checks(too_old, settings), *caught_up], too_old)


def _spot_checks(too_old: range, settings: Settings) -> range:
    """Pick a few of the ticks that are too old, to find what began among them and still goes on.

    A tick finds onsets within its lookback, so one in each half of that is enough. They are counted back from the
    last, which is itself left out since the next tick runs anyway.
    """
    period = settings.windows.tick
    recent = too_old[-math.ceil(settings.verdict.new_normal / period) :]
    stride = max(LOOKBACK // 2 // period, 1)
    latest_first = recent[::-stride]
    return latest_first[1:][::-1]


def require_past(last_tick: int | None, settings: Settings) -> None:
    """Raise a `ServiceError` if the last tick lies in the future: the clock is slow, or was fast before."""
    if last_tick is not None and last_tick > now() + settings.windows.tick:
        raise ServiceError(
            f"the last tick, {iso(last_tick)}, lies in the future, so none can run. This machine's clock says"
            f" {iso(now() // SECOND * SECOND)}. If that is wrong, put the clock right, and the ticks carry on. If it is"
            " right, it was fast before: stop the service and run meshsift rewind --to TIME, with the last time at"
            " which it was right"
        )
