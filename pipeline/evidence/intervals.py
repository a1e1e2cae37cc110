"""Opening, extending and closing an interval, with its severity and summary."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from functools import lru_cache

from ...conf import Settings
from ...models.changes.loss import TOTAL
from ..measurements.mesh import digest
from ..records import wording
from ..records.copying import replace
from ..records.encoding import rounded
from ..records.interval import Interval
from ..records.series import RTT, SeriesName, test_of, variant_of
from ..records.vocabulary import ClosedReason, Direction, IntervalKind, Sign, Status
from ..tuning import HARMFUL, HOLD_SHARE, LONGEST_HOLD, SEVERITY

# The bound of Mathis et al. is this constant times a segment's bits, over the round trip and the root of the loss.
_MATHIS_CONSTANT = 1.5**0.5
_SEGMENT_BITS = 8 * 1460


def sign_of(metric: str, direction: str) -> float:
    """Return +1 where a change in this direction is a rise, and -1 where it is a fall."""
    higher_is_better = metric == "throughput"
    return 1.0 if higher_is_better == (direction == Direction.BETTER) else -1.0


def hold(lasted: int, settings: Settings) -> int:
    """Return how long trouble must stay away to count as over. A long fault waits longer, or flapping would alarm."""
    return max(settings.verdict.persistence, min(int(HOLD_SHARE * lasted), LONGEST_HOLD))


@lru_cache(maxsize=50_000, typed=True)  # Each tick asks again for the levels of every open fault.
def severity_of(metric: str, baseline: float, level: float) -> int:
    """Return the harm of a change on one link, from 5 to 100, by the metric's scale in `SEVERITY`."""
    size = abs(level - baseline)
    if metric == "throughput":
        size = size / max(baseline, 1.0) if level else 1.0  # This is the share that was lost.
    sizes, severities = SEVERITY[metric]
    size = min(max(size, sizes[0]), sizes[-1])
    above = max(bisect_left(sizes, size), 1)
    below = above - 1
    way_up = math.log(size / sizes[below]) / math.log(sizes[above] / sizes[below])
    return round(severities[below] + way_up * (severities[above] - severities[below]))


def is_harmful(interval: Interval) -> bool:
    """Say whether it is too bad ever to become the new normal. More delay never is, since a path may be longer."""
    return interval.severity >= HARMFUL.get(interval.metric, math.inf)


def round_trip(delay: float, test: str | None) -> float | None:
    """Return the round trip of a link with this delay, in ms. It is None where the delay is unknown or not positive."""
    if not delay > 0:
        return None
    ways = 1 if test == RTT else 2
    return rounded(ways * float(delay))


def tcp_limit(round_trip: float | None, loss: float, kind: IntervalKind) -> float | None:
    """Return the bound of Mathis et al. on one TCP stream, in bit/s. It holds for steady loss, not for outages."""
    if not round_trip:
        return None
    is_steady_loss = kind != IntervalKind.INTERMITTENT and 0 < loss <= TOTAL
    if not is_steady_loss:
        return None
    return rounded(_MATHIS_CONSTANT * _SEGMENT_BITS / (round_trip / 1000 * math.sqrt(loss)))


def _where(interval: Interval) -> str:
    if not interval.is_host_view:
        return f"on {interval.link_name}"
    if interval.src:
        return f"on links from {interval.src}"
    return f"on links to {interval.dest}"


def _summary(interval: Interval) -> str:
    """Say in one sentence what changed, where and when."""
    where = _where(interval)
    before = wording.quantity(interval.baseline, interval.metric)
    after = wording.quantity(interval.observed, interval.metric)
    start = f"{wording.moment(interval.start)} UTC"
    what = wording.METRIC_NAMES[interval.metric].capitalize()
    if interval.kind == IntervalKind.OUTAGE:
        return f"Outage {where} from {start} to {wording.moment(interval.end)}: {after} of packets lost."
    if interval.kind == IntervalKind.INTERMITTENT:
        return f"Intermittent loss {where} from {start}: {after} of packets lost, in bursts."
    if interval.metric == "throughput" and not interval.observed:
        return f"Throughput tests {where} have failed since {start}."
    if not interval.onset_seen:
        return f"{what} {where} has stood at {after} since {start} or before."
    if Sign.SPIKES in interval.evidence:
        return f"{what} {where} began to spike from {before} to {after} at {start}."
    if interval.kind == IntervalKind.SPREAD:
        what = "With jitter, the delay of slow packets"
    moved = "rose" if interval.observed >= interval.baseline else "fell"
    return f"{what} {where} {moved} from {before} to {after} at {start}."


def _described(interval: Interval) -> Interval:
    """Work out the fields that follow from its levels: severity, TCP limit and summary."""
    severity = 0
    if interval.direction != Direction.BETTER:
        severity = severity_of(interval.metric, interval.baseline, interval.observed)
    limit = tcp_limit(interval.round_trip, interval.observed, interval.kind)
    summary = _summary(interval)
    if (severity, limit, summary) == (interval.severity, interval.tcp_limit, interval.summary):
        return interval
    return replace(interval, severity=severity, tcp_limit=limit, summary=summary)


def opened(
    series: SeriesName,
    direction: Direction,
    tick: int,
    *,
    start: int,
    end: int,
    baseline: float,
    observed: float,
    kind: IntervalKind = IntervalKind.SHIFT,
    test: str | None = None,
    src_site: str | None = None,
    dest_site: str | None = None,
    recovery_level: float | None = None,
    round_trip: float | None = None,
    evidence: Iterable[Sign] = (),
) -> Interval:
    """Make the interval that a tick has found. Its id comes from its series, direction and start, so reruns agree."""
    src, dest, ip_version, metric = series
    test = test_of(test, metric)
    id_parts: list[object] = [*series, direction, start]
    if variant_of(test):
        id_parts.append(variant_of(test))
    interval = Interval(
        id=digest(*id_parts),
        src=src,
        dest=dest,
        src_site=src_site,
        dest_site=dest_site,
        ip_version=ip_version,
        test=test,
        metric=metric,
        unit=wording.UNITS[metric],
        direction=direction,
        kind=kind,
        start=start,
        end=end,
        detected_at=tick,
        updated_at=tick,
        onset_seen=kind != IntervalKind.STANDING,
        baseline=rounded(baseline),
        observed=rounded(observed),
        recovery_level=recovery_level,
        round_trip=round_trip,
        evidence=list(evidence),
    )
    return _described(interval)


def extended(interval: Interval, tick: int, end: int, observed: float, kind: IntervalKind | None = None) -> Interval:
    """Return the interval with a later end and its level by then. It is returned unchanged if the end is no later."""
    if end <= interval.end:
        return interval
    longer = replace(interval, end=end, updated_at=tick, observed=rounded(observed), kind=kind or interval.kind)
    is_only_longer = longer.kind == interval.kind and longer.observed == interval.observed
    if is_only_longer and longer.kind != IntervalKind.OUTAGE:  # Only an outage's summary gives its end.
        return longer
    return _described(longer)


def standing(interval: Interval, tick: int) -> Interval:
    """Return the interval as a standing one: it has lasted for days, and is too harmful to become the new normal."""
    if interval.kind == IntervalKind.STANDING:
        return interval
    return _described(replace(interval, kind=IntervalKind.STANDING, updated_at=tick))


def closed(interval: Interval, tick: int, reason: ClosedReason) -> Interval:
    return replace(interval, status=Status.CLOSED, closed_reason=reason, updated_at=tick)
