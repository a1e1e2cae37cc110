"""The charts of a study's series: which of them are drawn, and in what unit."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....pipeline.studies.series import Series, StudyMetric
from ....pipeline.studies.study import Study
from .charts import COLOURS, Chart, Line, Timeline, chart_of, line_of
from .thinning import thinned

_SLICES = 600  # A chart is about so many pixels wide.
_SLICES_OF_A_CLOSE_UP = 150
_MOST_EXTRA_CHARTS = 4  # The units of extra series are unknown, so each has a chart of its own.


class _Unit(NamedTuple):
    title: str
    factor: float  # This turns a stored value into the unit of the title.


_UNITS = {
    StudyMetric.DELAY: _Unit("Delay (ms)", 1),
    StudyMetric.JITTER: _Unit("Jitter (ms)", 1),
    StudyMetric.PACKET_LOSS: _Unit("Packet loss (%)", 100),
    StudyMetric.THROUGHPUT: _Unit("Throughput (Gbit/s)", 1e-9),
    StudyMetric.PATH: _Unit("Path (1 where it has changed)", 1),
}
_UNIT_OF_EXTRA_SERIES = _Unit("Extra series", 1)


@dataclass(frozen=True)
class SeriesCharts:
    charts: list[Chart]
    drawn_count: int
    left_out: list[str]  # These series are not drawn. The one that matters most comes first.
    is_thinned: bool


def series_charts(study: Study, timeline: Timeline) -> SeriesCharts:
    """Return a chart for each metric with the series that matter most, and one for each of a few extra series."""
    ranked = _ranked([_within(series, timeline) for series in study.series], study)
    measured = [series for series in ranked if len(series.times)]
    charts = []
    drawn: list[Series] = []
    for metric in StudyMetric:
        of_metric = [series for series in measured if series.metric == metric]
        chosen = of_metric[: len(COLOURS)]
        if chosen:
            charts.append(_chart(chosen, f"{len(chosen)} of {len(of_metric):,}", _SLICES))
            drawn += chosen
    extra = [series for series in measured if series.metric is None]
    for series in extra[:_MOST_EXTRA_CHARTS]:
        charts.append(_chart([series], "in its own unit", _SLICES))
        drawn.append(series)

    drawn_names = {series.name for series in drawn}
    return SeriesCharts(
        charts=charts,
        drawn_count=len(drawn),
        left_out=[series.name for series in ranked if series.name not in drawn_names],
        is_thinned=any(len(series.times) > 2 * _SLICES for series in drawn),
    )


def close_up(series: Series, timeline: Timeline) -> Chart:
    """Return the chart of one series over one window."""
    caption = "the most important series, in the referent and the shaded subject"
    return _chart([_within(series, timeline)], caption, _SLICES_OF_A_CLOSE_UP)


def _within(series: Series, timeline: Timeline) -> Series:
    first, last = np.searchsorted(series.times, [timeline.start, timeline.end])
    return replace(series, times=series.times[first:last], values=series.values[first:last])


def _ranked(every_series: Sequence[Series], study: Study) -> list[Series]:
    """Sort the series by the sum of their importances in the flagged windows, and then by their largest departure."""
    importance_by_name: dict[str, float] = defaultdict(float)
    for window in study.flagged:
        for importance in window.importances:
            importance_by_name[importance.feature] += importance.importance
    return sorted(every_series, key=lambda series: (-importance_by_name[series.name], -_largest_departure(series)))


def _largest_departure(series: Series) -> float:
    """Return how far the series gets from its median, in its own unit."""
    if not len(series.values):
        return 0
    return float(np.abs(series.values - np.median(series.values)).max())


def _unit_of(series: Series) -> _Unit:
    return _UNITS[series.metric] if series.metric else _UNIT_OF_EXTRA_SERIES


def _chart(of_one_unit: Sequence[Series], caption: str, slice_count: int) -> Chart:
    lines = [_line(series, COLOURS[number], slice_count) for number, series in enumerate(of_one_unit)]
    return chart_of(_unit_of(of_one_unit[0]).title, caption, lines)


def _line(series: Series, colour: str, slice_count: int) -> Line:
    times, values = thinned(series.times, series.values, slice_count)
    name = series.link.name if series.link else series.name
    return line_of(name, colour, times, values * _unit_of(series).factor)
