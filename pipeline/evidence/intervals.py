"""Opening, extending and closing an interval, with its severity and summary."""

import math
from bisect import bisect_left
from typing import Any

from ...conf import Settings
from ...conf.times import HOUR
from ..measurements.mesh import digest
from ..records import wording
from ..records.findings import Interval, SeriesKey, rounded

_LONGEST_HOLD = 3 * HOUR
# Size of a change -> severity. Delay and loss by their difference, throughput by the share lost.
_SEVERITY: dict[str, tuple[tuple[float, ...], tuple[int, ...]]] = {
    "delay": ((1, 4, 10, 50, 500), (5, 20, 35, 60, 80)),
    "packet_loss": ((1e-4, 1e-3, 0.02, 0.2, 1), (5, 20, 55, 80, 100)),
    "throughput": ((0.05, 0.3, 0.5, 0.9, 1), (5, 20, 35, 65, 80)),
}


def sign_of(metric: str, direction: str) -> float:
    """+1 where a change in this direction is a rise."""
    return 1.0 if (metric == "throughput") == (direction == "better") else -1.0


def hold(lasted: int, settings: Settings) -> int:
    """How long trouble must stay away to count as over: longer after a long fault, or flapping would alarm anew."""
    return max(settings.verdict.persistence, min(lasted // 4, _LONGEST_HOLD))


def _severity(interval: Interval) -> int:
    if interval.direction == "better":
        return 0
    change = abs(interval.observed - interval.baseline)
    if interval.metric == "throughput":
        change /= max(interval.baseline, 1.0)
    sizes, severities = _SEVERITY[interval.metric]
    change = min(max(change, sizes[0]), sizes[-1])
    at = max(bisect_left(sizes, change), 1)
    part = math.log(change / sizes[at - 1]) / math.log(sizes[at] / sizes[at - 1])
    return round(severities[at - 1] + part * (severities[at] - severities[at - 1]))


def _described(interval: Interval) -> Interval:
    metric = interval.metric
    if interval.is_host_view:
        where = f"on links from {interval.src}" if interval.src else f"on links to {interval.dest}"
    else:
        where = "on " + wording.link_name(interval.src, interval.dest, interval.ip_version)
    moved = "rose" if interval.observed >= interval.baseline else "fell"
    summary = (
        f"{wording.METRIC_NAMES[metric].capitalize()} {where} {moved}"
        f" from {wording.quantity(interval.baseline, metric)} to {wording.quantity(interval.observed, metric)}"
        f" at {wording.moment(interval.start)} UTC."
    )
    return interval.but(severity=_severity(interval), summary=summary)


def opened(
    series: SeriesKey, direction: str, tick: int, *, start: int, baseline: float, observed: float, **more: Any
) -> Interval:
    src, dest, ip_version, metric = series
    interval = Interval(
        id=digest(*series, direction, start),
        src=src,
        dest=dest,
        ip_version=ip_version,
        metric=metric,
        direction=direction,
        start=start,
        detected_at=tick,
        updated_at=tick,
        baseline=rounded(baseline),
        observed=rounded(observed),
        unit=wording.UNITS[metric],
        **more,
    )
    return _described(interval)


def extended(interval: Interval, tick: int, end: int, observed: float) -> Interval:
    if end <= interval.end:
        return interval
    if rounded(observed) == interval.observed:
        return interval.but(end=end, updated_at=tick)
    return _described(interval.but(end=end, observed=rounded(observed), updated_at=tick))


def closed(interval: Interval, tick: int, reason: str) -> Interval:
    return interval.but(status="closed", closed_reason=reason, updated_at=tick)
