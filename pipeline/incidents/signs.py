"""Evidence for an interval's cause that lies on another link: a change of route, or the reverse delay."""

from collections.abc import Iterable

from ..measurements.mesh import METRICS
from ..measurements.paths import Hop
from ..places.topology import Places
from ..records.findings import Json
from .ledger import Ledger


def hop_records(hops: Iterable[Hop]) -> list[Json]:
    return [{"hop": name, "asn": asn} for name, asn in hops]


def note_signs(ledger: Ledger, places: Places) -> None:
    falls = places.moves[~places.moves["worse"]]
    if not len(falls) and not places.routes.reroutes:
        return
    fall_of = {link: rest for link, *rest in falls[["link", "start", "baseline", "level"]].tolist()}
    numbers, slack = places.topology.numbers, ledger.settings.verdict.persistence
    for interval in ledger.current():
        if (link := numbers.get(interval.link_key)) is None:
            continue
        src, dest, version, variant = interval.link_key
        reroute, fall = places.reroute_of(link), fall_of.get(numbers.get((dest, src, version, variant)))
        if not (reroute or fall):
            continue
        cadence = int(places.series["cadence"][link, METRICS.index(interval.metric)])
        evidence, hops = set(interval.evidence), {}
        if reroute and reroute.before - slack <= interval.start <= reroute.start + cadence + slack:
            # If the old route is back and the trouble is not over, the two only happened to begin together.
            explains = reroute.lasts or reroute.end + cadence + slack >= interval.end
            evidence = evidence | {"route_change"} if explains else evidence - {"route_change"}
            hops = {
                "hops_left": hop_records(reroute.left * explains),
                "hops_taken": hop_records(reroute.taken * explains),
            }
        if interval.metric == "delay" and fall:
            (start, before, after), rise = fall, interval.observed - interval.baseline
            if abs(start - interval.start) <= 2 * cadence + slack and rise / 2 < before - after < 2 * rise:
                evidence.add("reverse_delay_fell")
        ledger.amend(interval, evidence=sorted(evidence), **hops)
