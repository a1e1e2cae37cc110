"""Each compared hour as a dot over time, for static/drawings/compared_tests.js."""

import math
from dataclasses import dataclass

import numpy as np

from ....conf.times import HOUR
from ....pipeline.facts.contrast import Contrast
from ....pipeline.facts.hourly import sample_of
from ....pipeline.records import wording

_MOST_DOTS = 4000
_STRAY_SHARE = 0.01  # So many dots may lie beyond each end of the scale, and are drawn at that end.
_ROUND_STEPS = (1, 2, 3, 4, 5, 6, 8, 10)
_SMALLEST_SCALE = 1e-4


@dataclass(frozen=True, kw_only=True)
class ComparedTests:
    """A dot is the number of its hour from `start`, and its height from 0 to 1."""

    title: str
    start: int
    end: int
    within: list[tuple[int, float]]
    without: list[tuple[int, float]]
    scale: list[str]  # These are the levels at the bottom, in the middle and at the top.


def compared_tests(contrast: Contrast) -> ComparedTests:
    """Links differ in delay by their length, so each delay is drawn beside its own link's usual one."""
    hours = contrast.hours
    title = wording.METRIC_NAMES[contrast.metric].capitalize()
    levels = hours.levels
    if contrast.metric == "delay":
        title += " above each link's usual one"
        levels = levels - hours.usual_levels
    lowest, highest = np.quantile(levels, [_STRAY_SHARE, 1 - _STRAY_SHARE]).tolist()
    bottom = -_rounded_up(-lowest) if lowest < 0 else 0
    top = _rounded_up(max(highest, _SMALLEST_SCALE))

    drawn = sample_of(range(len(levels)), _MOST_DOTS)
    numbers = (hours.times[drawn] - contrast.whole.start) // HOUR
    heights = np.clip((levels[drawn] - bottom) / (top - bottom), 0, 1).round(3)
    dots = list(zip(numbers.tolist(), heights.tolist(), strict=True))
    holds = hours.holds[drawn].tolist()
    if len(drawn) < len(levels):
        title += f", in {len(drawn):,} of {len(levels):,} tested hours"
    return ComparedTests(
        title=title,
        start=contrast.whole.start,
        end=contrast.whole.end,
        within=[dot for dot, is_within in zip(dots, holds, strict=True) if is_within],
        without=[dot for dot, is_within in zip(dots, holds, strict=True) if not is_within],
        scale=[wording.quantity(level, contrast.metric) for level in (bottom, (bottom + top) / 2, top)],
    )


def _rounded_up(level: float) -> float:
    """Return the next round number, such as 1,000 for 940."""
    power = 10.0 ** math.floor(math.log10(level))
    return min((step * power for step in _ROUND_STEPS if step * power >= level), default=level)
