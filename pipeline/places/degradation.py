"""Claims for delay, loss and throughput, in five steps.

1. The scan finds the places whose links fell ill together lately.
2. A place that has an incident keeps its other links while its pooled tests are bad, and takes in stragglers.
3. Among the older trouble that is left, the scan finds the places that have far more than their share.
4. The pooled test finds the sites and hosts whose links are each only a little worse.
5. A link that has passed its own verdict, and that no place takes, stands alone.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import median

import numpy as np

from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ...models.compiled import Array
from ..evidence.conditions import UNWELL, Condition
from ..measurements.mesh import METRICS
from ..records.findings import CLOCK, DEGRADATION, WITHDRAWN, Incident
from ..tuning import ALIKE, OUTLASTING, PROVING, SEGMENT_PLACES, TELLS
from .causes import REVERSE_FELL
from .claim import Claim, Concern, Situation
from .cover import Cover, price_of_a_place
from .faint import faint_claims
from .host_view import host_claims
from .pooled import Suspicion
from .recovery import state_of
from .topology import LONE, SEGMENT


def _is_recent(each: Condition, now: Situation) -> bool:
    noticed = each.interval.detected_at if each.interval and each.is_proved else each.start
    holder = now.incidents.get(each.incident_id or "")
    if holder and not (holder.is_open or holder.is_lone) and each.start <= holder.end:
        return False
    return each.kind != "standing" and now.tick - noticed <= max(LOOKBACK, MIN_REFERENT * each.cadence)


def _needs_no_onset(each: Condition, now: Situation) -> bool:
    """Delays step by themselves so often that those of different times have nothing in common, unless they crept."""
    return each.has_crept if each.metric == "delay" else each.is_proved or not _is_recent(each, now)


def _goes_on(conditions: Sequence[Condition], now: Situation) -> bool:
    """Or has only now come to light, as after a stall of the archive."""
    lately = now.tick - now.settings.windows.subject - now.settings.incidents.onset_tolerance
    return any(x.end >= lately or (x.interval and x.interval.detected_at == now.tick) for x in conditions)


def _links_inside(claim: Claim, now: Situation) -> Array:
    return now.places.between(claim.links) if claim.place == SEGMENT else now.places.links_of(claim.place)


def _has_lasted(claim: Claim, now: Situation) -> bool:
    """Sparse links are tested in turn: a short dip hits a few of them once, a slowdown most, or the same again."""
    own = claim.conditions
    if 2 * sum(x.end > x.start if x.is_sparse else x.end >= claim.onset + x.needs for x in own) >= len(own):
        return True
    links = now.places.measuring(_links_inside(claim, now), own[0].metric, claim.onset)
    return 2 * sum(x.is_sparse for x in own) >= len(links)


def _matters(claim: Claim, now: Situation) -> bool:
    """It goes on, concerns more than two sites, and is news that has lasted."""
    links, own = now.places.topology.links, claim.conditions
    if len({frozenset(links[each.link].ends) for each in own}) < 2 or not _goes_on(own, now):
        return False
    news = sum(x.news for x in own)
    is_back = any(claim.concern in now.concerns(each) for each in now.blamed)  # yesterday's trouble excuses nothing
    return (2 * news >= len(own) or is_back) and (_has_lasted(claim, now) or sum(x.is_proved for x in own) >= PROVING)


def _scan(conditions: Iterable[Condition], now: Situation, onsets: bool) -> Iterator[Claim]:
    unwell = sorted((x for x in conditions if x.state == UNWELL), key=lambda x: x.start)  # a link's latest one counts
    for metric in METRICS:
        some = [each for each in unwell if each.metric == metric]
        if len(some) >= now.settings.host_view.min_links and _goes_on(some, now):
            for claim in Cover(some, now, onsets).claims():
                clocks = sum(REVERSE_FELL in each.evidence for each in claim.conditions)
                claim.kind = CLOCK if clocks >= TELLS * len(claim.conditions) else DEGRADATION
                claim.concern = now.concern_of(claim.kind, claim.place, (metric, claim.conditions[0].link))
                yield claim


def _without_restatements(claims: list[Claim], now: Situation) -> list[Claim]:
    """Links that an incident holds get another place only if that explains them better than it ever did."""
    holders = {
        claim: Counter(x.incident_id for x in claim.conditions if x.incident_id in now.open_places) for claim in claims
    }
    held_by = {
        c: [now.open_places[id] for id, _ in n.most_common()]
        for c, n in holders.items()
        if 2 * n.total() >= len(c.conditions)
    }
    kept, price = [], price_of_a_place(now) if held_by else 0.0
    for claim in claims:
        if held := held_by.get(claim):
            concern = now.concerns(held[0])[0]
            same = concern[1:] == claim.concern[1:] or concern[1] == claim.concern[1] == "shared"
            offered = sum(each.score - price for each in held_by if held_by[each][0] is held[0])
            if same:
                claim.concern = concern
            elif offered <= sum(max((each.place or {}).get("score", 0) - price, 0) for each in held) + 0.1:
                continue
        kept.append(claim)
    return kept


def _real(claims: Sequence[Claim], now: Situation) -> Iterator[Claim]:
    """By packet counts where it has no onset, by the classifiers' pooled test, or by its links' own verdicts."""
    suspicions = {}
    for claim in claims:
        own, metric = claim.conditions, claim.conditions[0].metric
        known = any(claim.concern in now.concerns(x) and metric in x.metrics for x in now.open_places.values())
        if known or 2 * sum(each.kind == "standing" for each in own) > len(own):
            yield claim
            continue
        whole = claim.place.kind != "shared" and (claim.share or 1) >= 0.5
        links = now.places.measuring(now.places.links_of(claim.place), metric, claim.onset) if whole else claim.links
        suspicions[claim] = Suspicion(links if len(links) else claim.links, metric, claim.onset)
    for claim, test in zip(suspicions, now.tester.test([*suspicions.values()]), strict=True):
        claim.test = test
        if test.confirmed or sum(each.is_proved for each in claim.conditions) >= PROVING:
            yield claim


def _is_past(claim: Claim, now: Situation) -> bool:
    """Sparse links that have not been tested since their place recovered are no trouble of today."""
    for incident in (each for each in now.blamed if claim.concern in now.concerns(each)):
        held = 2 * sum(each.incident_id == incident.id for each in claim.conditions) > len(claim.conditions)
        if incident.is_open and held:
            return state_of(incident, now.held_by[incident.id], now) != UNWELL
        over = 2 * sum(each.end <= incident.end for each in claim.conditions) >= len(claim.conditions)
        if over and incident.closed_reason not in (None, *WITHDRAWN):
            return True
    return False


def _still_unwell(incident: Incident, claims: Sequence[Claim], now: Situation) -> Claim | None:
    concern = now.concerns(incident)[0]
    elsewhere = {each for claim in claims if claim.concern != concern for each in claim.conditions}
    own = [each for each in now.held_by.get(incident.id, ()) if each not in elsewhere]
    if own and state_of(incident, own, now) == UNWELL:
        unwell = [each for each in own if each.state == UNWELL]
        return Claim(incident.where, unwell, incident.spell_start, incident.kind, concern)
    return None


def _add_stragglers(claims: Sequence[Claim], free: Iterable[Condition], now: Situation) -> None:
    """Sparse links report one by one: each that falls ill while its place is unwell belongs to it."""
    waiting, tolerance = defaultdict(list), now.settings.incidents.onset_tolerance
    for each in free:
        if each.state == UNWELL and each.news:
            waiting[each.link].append(each)
    for claim in claims if waiting else ():
        inside = _links_inside(claim, now)
        if claim.place == SEGMENT and len(claim.conditions) < now.settings.host_view.share * len(inside):
            continue  # its links are scattered, and mark out no part of the mesh
        metrics, has = {each.metric for each in claim.conditions}, {(x.link, x.metric) for x in claim.conditions}
        least = median([each.size for each in claim.conditions] or [0]) / ALIKE**2  # a stray packet is no part of it
        for link in inside[np.isin(inside, [*waiting])].tolist():
            for each in waiting[link].copy():
                since = each.start >= claim.onset - tolerance
                together = since and each.before <= claim.onset + tolerance and claim.kind != CLOCK
                untold = each.is_proved and not now.is_open(each.incident_id)
                fits = (each.metric in metrics and (since or untold)) or (each.is_proved and together)
                if fits and (each.interval or ((link, each.metric) not in has and each.size >= least)):
                    claim.conditions.append(each)
                    waiting[link].remove(each)


def _whole_mesh(claims: list[Claim], now: Situation) -> list[Claim]:
    """Many places that suffer alike, and hold most of the mesh between them, have one cause."""
    for channel, metric in enumerate(METRICS):
        own = [x for x in claims if x.kind == DEGRADATION and all(each.metric == metric for each in x.conditions)]
        sizes = {claim: median(each.size for each in claim.conditions) for claim in own if claim.conditions}
        typical = median(sizes.values() or [0])
        alike = [claim for claim, size in sizes.items() if typical / ALIKE <= size <= typical * ALIKE]
        links = int(np.count_nonzero(now.places.series["samples"][:, channel]))
        widest = max(alike, key=lambda each: len(each.conditions), default=None)
        if is_named := bool(widest and widest.place == SEGMENT and 2 * len(widest.conditions) > links):
            alike = [each for each in alike if widest and each.onset >= widest.onset]  # later ones join it
        conditions = list(dict.fromkeys(x for claim in alike for x in claim.conditions if x.kind != "standing"))
        hit = len({each.link for each in conditions})
        is_spread = bool(widest and len(alike) > SEGMENT_PLACES and 2 * len(widest.conditions) < hit)
        if widest and 2 * hit > links and (is_spread or (is_named and len(alike) > 1)):
            concern = widest.concern if widest.place == SEGMENT else now.concern_of(DEGRADATION, SEGMENT, metric)
            onset, score = min(each.onset for each in alike), sum(each.score for each in alike)
            whole = Claim(SEGMENT, conditions, onset, DEGRADATION, concern, score, hit / links, [SEGMENT])
            claims = [*(each for each in claims if each not in alike), whole]
    return claims


def _lone(free: Iterable[Condition], now: Situation) -> Iterator[Claim]:
    groups = defaultdict[Concern, list[Condition]](list)
    for each in (each for each in free if each.is_proved):
        holder = now.incidents.get(each.incident_id or "")
        if holder and not holder.is_lone and holder.closed_reason not in WITHDRAWN:
            after = holder.end + now.settings.incidents.onset_tolerance + OUTLASTING * each.cadence
            goes_on = each.interval and each.interval.end > max(after, now.tick - OUTLASTING * each.cadence)
            if each.state != UNWELL or not goes_on:
                continue
        # A few slow tests, hours apart, mostly pass by themselves. They are told if they stay, or fail outright.
        stays = each.state == UNWELL and (each.kind == "standing" or each.level == 0)
        if each.metric == "throughput" and each.is_sparse and not stays and not now.is_open(each.incident_id):
            continue
        groups[now.lone_concern(DEGRADATION, *now.places.topology.links[each.link][:2])].append(each)
    for concern, own in groups.items():
        yield Claim(LONE, own, own[0].start, concern=concern)


def _free(claims: Sequence[Claim], now: Situation) -> list[Condition]:
    """Those that no place has. A series that one place has needs no second account of a mere step."""
    taken = {each for claim in claims for each in claim.conditions}
    explained = {(each.link, each.metric) for each in taken}
    free = (each for each in now.conditions if each not in taken and each.incident_id not in now.open_places)
    return [x for x in free if (x.link, x.metric) not in explained or x.is_proved]


def degradation_claims(now: Situation) -> list[Claim]:
    def accepted(found: Iterable[Claim]) -> list[Claim]:
        new = _without_restatements([each for each in found if _matters(each, now)], now)
        real = {*_real([each for each in new if not _is_past(each, now)], now)}
        return [each for each in new if each in real]

    scanned = [*_scan((each for each in now.conditions if _is_recent(each, now)), now, onsets=True)]
    claims = accepted(scanned)
    watched = [x for x in now.blamed if x.metrics and (x.is_open or x.closed_reason in WITHDRAWN)]
    claims += [*filter(None, [_still_unwell(each, claims, now) for each in watched]), *host_claims(now)]
    # A step at a place that has only not lasted yet is no straggler of another.
    early = {x for claim in scanned if not _matters(claim, now) for x in claim.conditions if not x.interval}
    _add_stragglers(claims, [each for each in _free(claims, now) if each not in early], now)
    claims += accepted(_scan((each for each in _free(claims, now) if _needs_no_onset(each, now)), now, onsets=False))
    claims += [*faint_claims([x for claim in (*claims, *scanned) for x in claim.conditions], now)]
    claims = _whole_mesh(claims, now)
    return [*claims, *_lone(_free(claims, now), now)]
