"""The data of a chart over time, which static/drawings/study_chart.js draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....conf.times import DAY, SECOND
from ....models.compiled import Array
from ....pipeline.records.study import StudyWindow
from ..json_form import UNWRITTEN

COLOURS = ("outward-0", "back-0", "outward-2", "back-2")  # drawings.css defines these.
_WIDEST_LINEAR = 30  # A value so many times the typical one would press the others flat on a linear axis.


class Period(NamedTuple):
    start: int
    end: int


@dataclass(frozen=True)
class Timeline:
    """The time that a chart spans, and the periods of it that are shaded. Times are in ms."""

    start: int
    end: int
    flagged: list[Period]


@dataclass(frozen=True, kw_only=True)
class Line:
    name: str = field(metadata=UNWRITTEN)  # Plotly would read tags in it, so only the legend has it.
    colour: str
    is_threshold: bool = False
    steps: list[int]  # Each time is given in seconds since the one before, which is shorter to write.
    values: list[float | None]  # The line is broken at a None.


@dataclass(frozen=True, kw_only=True)
class Chart:
    title: str = field(metadata=UNWRITTEN)
    caption: str = field(metadata=UNWRITTEN)
    lines: list[Line]
    linear_within: float | None  # If this is given, the axis is logarithmic for values further from zero.


def timeline_of(windows: Sequence[StudyWindow], longest_lead: int = DAY) -> Timeline:
    """Return the time of the windows' subjects, after at most `longest_lead` ms of what they were compared with.

    Flagged subjects that touch or overlap are shaded as one.
    """
    shaded: list[Period] = []
    for subject in sorted(Period(window.subject_start, window.subject_end) for window in windows if window.flagged):
        if shaded and subject.start <= shaded[-1].end:
            shaded[-1] = Period(shaded[-1].start, max(shaded[-1].end, subject.end))
        else:
            shaded.append(subject)
    start = min(max(window.referent_start, window.subject_start - longest_lead) for window in windows)
    end = max(window.subject_end for window in windows)
    return Timeline(start, end, shaded)


def line_of(name: str, colour: str, times: Array, values: Array, *, is_threshold: bool = False) -> Line:
    """Return a line through these points, which is broken wherever a value is not finite."""
    return Line(
        name=name,
        colour=colour,
        is_threshold=is_threshold,
        steps=np.diff(times // SECOND, prepend=0).tolist(),
        values=[float(f"{value:.5g}") if math.isfinite(value) else None for value in values.tolist()],
    )


def chart_of(title: str, caption: str, lines: list[Line]) -> Chart:
    return Chart(title=title, caption=caption, lines=lines, linear_within=_linear_within(lines))


def _linear_within(lines: Sequence[Line]) -> float | None:
    """Return the power of ten below the typical value, if some values are so large that a linear axis will not do."""
    sizes = [abs(value) for line in lines for value in line.values if value]
    if not sizes:
        return None
    typical = float(np.median(sizes))
    if max(sizes) <= _WIDEST_LINEAR * typical:
        return None
    return float(10 ** math.floor(math.log10(typical)))
