"""Opening, extending and closing an interval, with its severity and summary."""

import math
from bisect import bisect_left
from typing import Any

from ...conf import Settings
from ...models.changes.loss import TOTAL
from ..measurements.mesh import digest
from ..records import wording
from ..records.findings import SPIKES, Interval, SeriesName, rounded
from ..records.series import RTT, test_of, variant_of
from ..tuning import HARMFUL, HOLD_SHARE, LONGEST_HOLD, SEVERITY

_SEGMENT_BITS, _MATHIS = 8 * 1460, 1.5**0.5


def sign_of(metric: str, direction: str) -> float:
    """+1 where a change in this direction is a rise."""
    return 1.0 if (metric == "throughput") == (direction == "better") else -1.0


def hold(lasted: int, settings: Settings) -> int:
    """How long trouble must stay away to count as over: longer after a long fault, or flapping would alarm anew."""
    return max(settings.verdict.persistence, min(int(HOLD_SHARE * lasted), LONGEST_HOLD))


def severity_of(metric: str, baseline: float, level: float) -> int:
    change = abs(level - baseline)
    if metric == "throughput":
        change = change / max(baseline, 1.0) if level else 1.0
    sizes, severities = SEVERITY[metric]
    change = min(max(change, sizes[0]), sizes[-1])
    at = max(bisect_left(sizes, change), 1)
    part = math.log(change / sizes[at - 1]) / math.log(sizes[at] / sizes[at - 1])
    return round(severities[at - 1] + part * (severities[at] - severities[at - 1]))


def _severity(interval: Interval) -> int:
    return 0 if interval.direction == "better" else severity_of(interval.metric, interval.baseline, interval.observed)


def is_harmful(interval: Interval) -> bool:
    """Too bad ever to become the new normal. A longer path is not."""
    return interval.severity >= HARMFUL.get(interval.metric, math.inf)


def round_trip(delay: float, test: str | None) -> float | None:
    return rounded((1 if test == RTT else 2) * float(delay)) if delay > 0 else None


def tcp_limit(round_trip: float | None, loss: float, kind: str) -> float | None:
    """The bound of Mathis et al. on one stream, in bit/s. It holds for steady loss, not for outages."""
    if not round_trip or kind == "intermittent" or not 0 < loss <= TOTAL:
        return None
    return rounded(_MATHIS * _SEGMENT_BITS / (round_trip / 1000 * math.sqrt(loss)))


def _sentence(interval: Interval) -> str:
    if interval.is_host_view:
        where = f"on links from {interval.src}" if interval.src else f"on links to {interval.dest}"
    else:
        where = "on " + interval.link_name
    before, after = (wording.quantity(value, interval.metric) for value in (interval.baseline, interval.observed))
    name, start = wording.METRIC_NAMES[interval.metric].capitalize(), f"{wording.moment(interval.start)} UTC"
    if interval.kind == "outage":
        return f"Outage {where} from {start} to {wording.moment(interval.end)}: {after} of packets lost."
    if interval.kind == "intermittent":
        return f"Intermittent loss {where} from {start}: {after} of packets lost, in bursts."
    if interval.metric == "throughput" and not interval.observed:
        return f"Throughput tests {where} have failed since {start}."
    if not interval.onset_seen:
        return f"{name} {where} has stood at {after} since {start} or before."
    if SPIKES in interval.evidence:
        return f"{name} {where} began to spike from {before} to {after} at {start}."
    name = "With jitter, the delay of slow packets" if interval.kind == "spread" else name
    moved = "rose" if interval.observed >= interval.baseline else "fell"
    return f"{name} {where} {moved} from {before} to {after} at {start}."


def _described(interval: Interval) -> Interval:
    limit = tcp_limit(interval.round_trip, interval.observed, interval.kind)
    return interval.but(severity=_severity(interval), tcp_limit=limit, summary=_sentence(interval))


def opened(
    series: SeriesName, direction: str, tick: int, *, start: int, baseline: float, observed: float, **more: Any
) -> Interval:
    src, dest, ip_version, metric = series
    test = test_of(more.pop("test", None), metric)
    interval = Interval(
        id=digest(*series, direction, start, *filter(None, [variant_of(test)])),
        test=test,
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
        onset_seen=more.get("kind") != "standing",
        **more,
    )
    return _described(interval)


def extended(interval: Interval, tick: int, end: int, observed: float, kind: str | None = None) -> Interval:
    if end <= interval.end:
        return interval
    longer = interval.but(end=end, updated_at=tick, observed=rounded(observed), kind=kind or interval.kind)
    same = (longer.kind, longer.observed) == (interval.kind, interval.observed) and longer.kind != "outage"
    return longer if same else _described(longer)


def standing(interval: Interval, tick: int) -> Interval:
    return interval if interval.kind == "standing" else _described(interval.but(kind="standing", updated_at=tick))


def closed(interval: Interval, tick: int, reason: str) -> Interval:
    return interval.but(status="closed", closed_reason=reason, updated_at=tick)
