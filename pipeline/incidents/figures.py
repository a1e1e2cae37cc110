"""What was measured on an incident's links: now, and over its whole spell."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median, median_low, mode

from ...models.changes.loss import DOWN, TOTAL
from ...models.numeric import range_quantile
from ..evidence.conditions import UNWELL, Condition
from ..evidence.intervals import severity_of
from ..measurements.mesh import METRICS, RETRANSMITS, link_of
from ..places.causes import REVERSE_FELL, ROUTE_CHANGE
from ..places.claim import Claim, Situation
from ..places.pooled import read_metric
from ..records import wording
from ..records.findings import SPIKES, Incident, Interval
from ..tuning import FEW_RETRANSMITS, MORE_RETRANSMITS, SHOWN, TELLS

Troubles = dict[str, list[Condition]]  # by metric, one for each link
AT_TIMES = "at times"  # a kind: for most of the spell the link was well


def _is_buried(interval: Interval | None, now: Situation) -> bool:
    """Under a later trouble that is another incident's: what is measured then is not this one's doing."""
    others = now.recent.on_series(interval.series) if interval else ()
    return bool(interval) and any(
        interval.start < x.start <= interval.end and x.incident_id not in (None, interval.incident_id)  # type: ignore[union-attr]
        for x in others
    )


def _by_metric(troubles: Iterable[Condition], now: Situation) -> Troubles:
    """Without a metric that few of the links have, which would read as if all had it."""
    own: Troubles = defaultdict(list)
    for each in troubles:
        own[each.metric].append(each)
    most = max(map(len, own.values()))
    shown = {metric: own[metric] for metric in METRICS if len(own[metric]) > SHOWN * most}
    return {
        m: [x for x in some if not _is_buried(x.interval, now)] or some if most > 1 else some
        for m, some in shown.items()
    }


def at_present(incident: Incident, claims: Sequence[Claim], now: Situation) -> Troubles:
    """A further step counts from the first one's baseline. Slow tests are the last to show a recovery, so what was bad
    until about as late as they are counts too."""
    claimed = [each for claim in claims for each in claim.conditions]
    unwell = [each for each in claimed if each.state == UNWELL] or claimed
    series, since = {(each.metric, each.link) for each in unwell}, incident.end - now.settings.windows.subject
    ended = (x for x in now.held_by.get(incident.id, ()) if x.incident_id == incident.id and x.end >= since)
    worst: dict[tuple[str, int], Condition] = {}
    for each in sorted([*unwell, *(x for x in ended if (x.metric, x.link) not in series)], key=lambda x: x.start):
        under = worst.setdefault((each.metric, each.link), each)
        if each.level != under.level and (each.level > under.level) == (each.metric != "throughput"):
            each.baseline, worst[each.metric, each.link] = under.baseline, each
    return _by_metric(worst.values(), now)


def _recorded(own: Sequence[Interval]) -> Condition:
    """A series by its longest interval."""
    longest = max(own, key=lambda each: each.end - each.start)
    found = Condition(-1, longest.metric, own[0].start, max(x.end for x in own), kind=longest.kind, interval=longest)
    found.baseline, found.level = longest.baseline, longest.observed
    found.evidence = frozenset(sign for each in own for sign in (*each.evidence, each.kind))
    return found


def own_period(some: Sequence[Condition], incident: Incident, now: Situation) -> tuple[int, int] | None:
    """Of one metric, where that is plainly not the spell's. Sparse tests cannot tell."""
    start, end = median_low(each.start for each in some), median_low(each.end for each in some)
    slack = now.settings.incidents.onset_tolerance
    is_apart = start - incident.spell_start > slack or incident.end - end > slack
    return (start, end) if is_apart and some[0].metric != "throughput" else None


def as_recorded(members: Sequence[Interval], now: Situation) -> Troubles:
    """Over the whole spell, by its intervals."""
    of_series = defaultdict(list)
    for each in members:
        of_series[each.series].append(each)
    return _by_metric(map(_recorded, of_series.values()), now)


def measure(some: Sequence[Condition], start: int, end: int, now: Situation) -> None:
    """Give each the level of its measurements from `start` to `end`: the mean of loss, and else the median.
    A proved interval of just that time has it already."""
    levelled = ((x, x.interval) for x in some if x.interval and x.kind != "spread" and not x.interval.is_host_view)
    if not (own := [(x, link_of(y)) for x, y in levelled if y.is_proved_by_place or (y.start, y.end) != (start, end)]):
        return
    mesh = read_metric(now.source, [link for _, link in own], metric := some[0].metric, start, end + 1)
    for number, (each, _) in enumerate(own):
        if len(values := mesh.series(number, METRICS.index(metric), start, end + 1)[1]):
            level = float(values.mean()) if metric == "packet_loss" else range_quantile(values, 0, len(values), 0.5)
            if metric != "packet_loss" and (level - each.baseline) / ((each.level - each.baseline) or 1) < TELLS:
                each.kind = AT_TIMES
            else:
                each.level = level


def harm(troubles: Troubles, quantile: float = 0.5) -> int:
    """Of the middle link, whose figure a sentence gives."""
    severities = sorted(severity_of(x.metric, x.baseline, x.level) for some in troubles.values() for x in some)
    return severities[int(quantile * len(severities))]


def _is_outage(each: Condition) -> bool:
    """An intermittent one is told by its recovery level: its bad samples lose most of their packets."""
    bursts = each.kind in ("intermittent", "outage") and each.interval and (each.interval.recovery_level or 0) >= DOWN
    return bool(each.level >= TOTAL or bursts)


def _fail(some: Sequence[Condition]) -> bool:
    return 2 * sum(each.level == 0 for each in some) > len(some)


def cause_of(troubles: Troubles, all_traced: bool) -> str:
    delay, loss = troubles.get("delay", []), troubles.get("packet_loss", [])

    def tells(sign: str, among: Sequence[Condition], share: float = TELLS) -> bool:
        return bool(among) and sum(sign in each.evidence for each in among) >= share * len(among)

    down = sum(_is_outage(each) or "outage" in each.evidence for each in loss)  # now, or at some time of the spell
    if (loss and down >= TELLS * len(loss)) or _fail(troubles.get("throughput", [])):
        return "outage"
    if tells(REVERSE_FELL, delay):
        return "loss" if loss else "clock_offset"
    if tells(ROUTE_CHANGE, [x for some in troubles.values() for x in some], 2 * TELLS if all_traced else TELLS):
        return "route_change"
    if delay:
        return "congestion" if loss or tells("jitter", delay) else "unknown"
    return "loss" if loss else "unknown"


def by_retransmits(some: Sequence[Condition], now: Situation) -> tuple[str, str]:
    """The cause of a fall of throughput, and the words for it; unknown where most of its tests count none."""
    own = [(x, link_of(x.interval)) for x in some if x.interval and not x.interval.is_host_view]
    oldest, counts = now.tick - now.settings.history("throughput"), []
    mesh = read_metric(now.source, [link for _, link in own], "throughput", oldest, now.tick)
    for number, (each, _) in enumerate(own):
        periods = (oldest, each.start), (each.start, each.end + 1)
        if all(map(len, tests := [mesh.series(number, RETRANSMITS, *period)[1] for period in periods])):
            counts.append([median(values.tolist()) for values in tests])
    if 2 * len(counts) <= len(own):
        return "unknown", ""
    before, during = map(median, zip(*counts, strict=True))
    words = f": a test has {during:,.0f} retransmits, and had {before:,.0f}"
    if during > MORE_RETRANSMITS * before + FEW_RETRANSMITS:
        return "loss", words
    return ("host_limit", words) if during <= before + FEW_RETRANSMITS else ("unknown", "")


def in_words(metric: str, some: Sequence[Condition]) -> str:
    """Such as "delay up 12 ms": the median over the links."""
    kind = mode(each.kind for each in some) if len(some) > 1 else some[0].kind
    if metric == "throughput":
        lost = median(1 - each.level / max(each.baseline, 1) for each in some)
        fall = f"throughput {lost:.0%} lower at times" if kind == AT_TIMES else f"throughput down {lost:.0%}"
        return "throughput tests fail" if _fail(some) else fall
    if metric == "delay":
        rise = wording.quantity(median(each.level - each.baseline for each in some), metric)
        if kind == "spread":
            return f"delay spikes of {rise}" if SPIKES in some[0].evidence else f"jitter (slow packets {rise} later)"
        return f"delay {rise} higher at times" if kind == AT_TIMES else f"delay up {rise}"
    if TELLS * len(some) <= Counter(map(_is_outage, some))[True] <= len(some) / 2:
        return f"up to {wording.quantity(max(each.level for each in some), metric)} packet loss"
    adjective = {"intermittent": "intermittent ", "standing": "standing "}.get(kind, "")
    return f"{wording.quantity(median(each.level for each in some), metric)} {adjective}packet loss"
