"""Evidence for a condition's cause that lies on other links: a change of route, or the reverse delay."""

from collections import defaultdict
from collections.abc import Iterable

from ...models.compiled import Array
from ..evidence.conditions import Condition
from ..measurements.mesh import DELAY, METRICS
from ..measurements.paths import Hop
from ..records.findings import CLOCK, Interval, Json
from ..tuning import ALIKE, OVERDUE
from .claim import Situation

ROUTE_CHANGE, REVERSE_FELL, CLOCK_CORRECTED = "route_change", "reverse_delay_fell", "clock_corrected"


def hop_records(hops: Iterable[Hop]) -> list[Json]:
    return [{"hop": name, "asn": asn} for name, asn in hops]


def cause_fields(condition: Condition) -> Json:
    """For its interval."""
    fields: Json = {"evidence": sorted(condition.evidence)}
    if reroute := condition.reroute:
        explains = ROUTE_CHANGE in condition.evidence
        fields |= {
            "hops_left": hop_records(reroute.left * explains),
            "hops_taken": hop_records(reroute.taken * explains),
        }
    return fields


def _alike(one: float, other: float) -> bool:
    return other < ALIKE * one and one < ALIKE * other


def _note_route(condition: Condition, now: Situation) -> None:
    slack = now.settings.verdict.persistence
    for reroute in now.places.reroutes_of(condition.link)[::-1]:
        if not reroute.before - slack <= condition.start <= reroute.start + condition.cadence + slack:
            continue
        # If the old route is back and the trouble is not over, the two only happened to begin together.
        back_at = reroute.end + reroute.start - reroute.before  # the next traceroute's time
        explains = reroute.lasts or back_at + condition.cadence + slack >= condition.end
        condition.reroute, others = reroute, condition.evidence - {ROUTE_CHANGE}
        condition.evidence = others | {ROUTE_CHANGE} if explains else others


def _note_routes_of_the_ended(now: Situation) -> None:
    """Traceroutes are rarer than samples, so a short detour may show only as its trouble ends."""
    for each in [x for x in now.recent.changed.values() if not x.is_open] if now.places.routes.reroutes else ():
        if (link := now.places.topology.numbers.get(each.link_key)) is not None:
            cadence = int(now.places.series["cadence"][link, METRICS.index(each.metric)])
            ended = Condition(
                link, each.metric, each.start, each.end, cadence=cadence, evidence=frozenset(each.evidence)
            )
            _note_route(ended, now)
            now.recent.amend(each.id, **cause_fields(ended))


def _clock_offsets(now: Situation) -> dict[tuple[str, str], list[Interval]]:
    """Rises that a clock made, by the links that fell with them: their source and destination, or "" for any."""
    found = defaultdict(list)
    for incident in (each for each in now.incidents.values() if each.kind == CLOCK):
        owner = now.places.topology.owner(incident.where)
        for interval in (x for x in now.recent.of_incident(incident.id) if REVERSE_FELL in x.evidence):
            src, dest = interval.link_key[:2]
            found[dest if owner != interval.ends[0] else "", src if owner != interval.ends[1] else ""].append(interval)
    return found


def note_causes(now: Situation, moves: Array) -> None:
    """A clock that is off adds to one direction what it takes from the other. Put right, it does the opposite."""
    falls = {x[0]: x[1:] for x in moves[~moves["worse"]][["link", "start", "baseline", "level"]].tolist()}
    series, topology, offsets = now.places.series[:, DELAY], now.places.topology, _clock_offsets(now)
    drift = series["oldest"] - series["level"]
    _note_routes_of_the_ended(now)
    for each in now.conditions:
        known = each.evidence
        _note_route(each, now)
        if each.metric == "delay" and each.kind == "shift" and CLOCK_CORRECTED not in known:
            rise, slack = each.level - each.baseline, OVERDUE * each.cadence + now.settings.verdict.persistence
            src, dest, version, variant = topology.links[each.link].key
            if (reverse := topology.numbers.get((dest, src, version, variant))) is not None:
                start, before, after = falls.get(reverse, (0, 0, 0))
                stepped = abs(start - each.start) <= slack and _alike(before - after, rise)
                rising = each.interval is not None and each.level > each.interval.observed
                creeps = rising or (each.has_crept and not each.incident_id)
                if stepped or (creeps and _alike(drift[reverse], rise)):
                    each.evidence |= {REVERSE_FELL}
            for offset in (x for key in ((src, dest), (src, ""), ("", dest)) for x in offsets.get(key, ())):
                ended_then = each.start - slack <= offset.end < min(each.start + each.cadence, each.end)
                if ended_then and _alike(offset.observed - offset.baseline, rise):
                    each.evidence |= {CLOCK_CORRECTED}
        if each.interval and (each.evidence != known or each.reroute):
            each.interval = now.recent.amend(each.interval.id, **cause_fields(each))
    # Every baseline of such a link was taken on the wrong clock.
    corrected = {(each.link, each.metric) for each in now.conditions if CLOCK_CORRECTED in each.evidence}
    now.conditions[:] = [each for each in now.conditions if (each.link, each.metric) not in corrected]
