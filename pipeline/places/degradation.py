"""Claims for delay, loss and throughput, in five steps.

1. The scan finds the places whose links fell ill together lately.
2. A place that has an incident keeps its other links while its pooled tests are bad, and takes in stragglers.
3. Among the older trouble that is left, the scan finds the places that have far more than their share.
4. The pooled test finds the sites and hosts whose links are each only a little worse.
5. A link that has passed its own verdict, and that no place takes, stands alone.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low

import numpy as np

from ...models.changes.loss import HEAVY
from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ..evidence.conditions import UNWELL, Condition
from ..measurements.mesh import METRICS
from ..records.findings import CLOCK, DEGRADATION, WITHDRAWN, Incident
from ..tuning import OUTLASTING, PROVING, TELLS
from .causes import REVERSE_FELL
from .claim import Claim, Present, Subject
from .cover import Cover, price_of_a_place
from .faint import faint_claims
from .host_view import host_claims
from .pooled import Question
from .recovery import state_of
from .topology import LONE, SEGMENT


def _is_recent(each: Condition, now: Present) -> bool:
    noticed = each.interval.detected_at if each.interval and each.is_proved else each.start
    holder = now.incidents.get(each.incident_id or "")
    if holder and not (holder.is_open or holder.is_lone) and each.start <= holder.end:
        return False
    return each.kind != "standing" and now.tick - noticed <= max(LOOKBACK, MIN_REFERENT * each.cadence)


def _needs_no_onset(each: Condition, now: Present) -> bool:
    """Delays step by themselves so often that those of different times have nothing in common, unless they crept."""
    return each.has_crept if each.metric == "delay" else each.is_proved or not _is_recent(each, now)


def _goes_on(conditions: Sequence[Condition], now: Present) -> bool:
    lately = now.tick - now.settings.windows.subject - now.settings.incidents.onset_tolerance
    return any(each.end >= lately for each in conditions)


def _has_lasted(each: Condition, onset: int) -> bool:
    return each.end >= onset + each.needs or each.is_sparse


def _matters(claim: Claim, now: Present) -> bool:
    """It goes on, concerns more than two sites, and is news that has lasted."""
    links, own = now.places.topology.links, claim.conditions
    if len({frozenset(links[each.link].ends) for each in own}) < 2 or not _goes_on(own, now):
        return False
    lasting, news = sum(_has_lasted(x, claim.onset) for x in own), sum(x.news for x in own)
    return 2 * news >= len(own) and (2 * lasting >= len(own) or sum(x.is_proved for x in own) >= PROVING)


def _scan(conditions: Iterable[Condition], now: Present, onsets: bool) -> Iterator[Claim]:
    unwell = sorted((x for x in conditions if x.state == UNWELL), key=lambda x: x.start)  # a link's latest one counts
    for metric in METRICS:
        some = [each for each in unwell if each.metric == metric]
        if len(some) >= now.settings.host_view.min_links and _goes_on(some, now):
            for claim in Cover(some, now, onsets).claims():
                clocks = sum(REVERSE_FELL in each.evidence for each in claim.conditions)
                claim.kind = CLOCK if clocks >= TELLS * len(claim.conditions) else DEGRADATION
                claim.subject = now.subject_of(claim.kind, claim.place, (metric, claim.conditions[0].link))
                yield claim


def _without_restatements(claims: list[Claim], now: Present) -> list[Claim]:
    """Links that an incident holds get another place only if that explains them better than it ever did."""
    holders = {
        claim: Counter(x.incident_id for x in claim.conditions if x.incident_id in now.open_places) for claim in claims
    }
    rivals = {
        c: [now.open_places[id] for id, _ in n.most_common()]
        for c, n in holders.items()
        if 2 * n.total() >= len(c.conditions)
    }
    kept, price = [], price_of_a_place(now) if rivals else 0.0
    for claim in claims:
        if held := rivals.get(claim):
            subject = now.subjects(held[0])[0]
            same = subject[1:] == claim.subject[1:] or subject[1] == claim.subject[1] == "shared"
            offered = sum(each.score - price for each in rivals if rivals[each][0] is held[0])
            if same:
                claim.subject = subject
            elif offered <= sum(max((each.place or {}).get("score", 0) - price, 0) for each in held) + 0.1:
                continue
        kept.append(claim)
    return kept


def _real(claims: Sequence[Claim], now: Present) -> Iterator[Claim]:
    """By packet counts where it has no onset, by the classifiers' pooled test, or by its links' own verdicts."""
    questions = {}
    for claim in claims:
        own, metric = claim.conditions, claim.conditions[0].metric
        known = any(claim.subject in now.subjects(x) and metric in x.metrics for x in now.open_places.values())
        if known or 2 * sum(each.kind == "standing" for each in own) > len(own):
            yield claim
            continue
        whole = claim.place.kind != "shared" and (claim.share or 1) >= 0.5
        links = now.places.measuring(now.places.links_of(claim.place), metric, claim.onset) if whole else claim.links
        questions[claim] = Question(links if len(links) else claim.links, metric, claim.onset)
    for claim, test in zip(questions, now.tester.test([*questions.values()]), strict=True):
        claim.test = test
        if test.confirmed or sum(each.is_proved for each in claim.conditions) >= PROVING:
            yield _dated(claim, now)


def _dated(claim: Claim, now: Present) -> Claim:
    """The DTA may move the links' common onset, though not to before most of them were last seen well."""
    own = [each for each in claim.conditions if each.kind != "spread"]
    levels, well = {x.link: (x.baseline, x.level) for x in own}, median_low(x.before for x in claim.conditions)
    dates = now.dater.date(levels, claim.conditions[0].metric, claim.onset, max(x.end for x in claim.conditions))
    if dates and well < dates.start <= median_low(each.start for each in claim.conditions):
        claim.onset = dates.start
    return claim


def _is_past(claim: Claim, now: Present) -> bool:
    """Sparse links that have not been tested since their place recovered are no trouble of today."""
    for incident in (each for each in now.blamed if claim.subject in now.subjects(each)):
        held = 2 * sum(each.incident_id == incident.id for each in claim.conditions) > len(claim.conditions)
        if incident.is_open and held:
            return state_of(incident, now.held_by[incident.id], now) != UNWELL
        over = 2 * sum(each.end <= incident.end for each in claim.conditions) >= len(claim.conditions)
        if over and incident.closed_reason not in (None, *WITHDRAWN):
            return True
    return False


def _still_unwell(incident: Incident, claims: Sequence[Claim], now: Present) -> Claim | None:
    subject = now.subjects(incident)[0]
    elsewhere = {each for claim in claims if claim.subject != subject for each in claim.conditions}
    own = [each for each in now.held_by.get(incident.id, ()) if each not in elsewhere]
    if own and state_of(incident, own, now) == UNWELL:
        unwell = [each for each in own if each.state == UNWELL]
        return Claim(incident.where, unwell, incident.spell_start, incident.kind, subject)
    return None


def _add_stragglers(claims: Sequence[Claim], free: Iterable[Condition], now: Present) -> None:
    """Sparse links report one by one: each that falls ill while its place is unwell belongs to it."""
    waiting, tolerance = defaultdict(list), now.settings.incidents.onset_tolerance
    for each in free:
        if each.state == UNWELL and each.news:
            waiting[each.link].append(each)
    for claim in claims if waiting else ():
        inside = now.places.between(claim.links) if claim.place == SEGMENT else now.places.links_of(claim.place)
        if claim.place == SEGMENT and len(claim.conditions) < now.settings.host_view.share * len(inside):
            continue  # its links are scattered, and mark out no part of the mesh
        metrics, has = {each.metric for each in claim.conditions}, {(x.link, x.metric) for x in claim.conditions}
        for link in inside[np.isin(inside, [*waiting])].tolist():
            for each in waiting[link].copy():
                since = each.start >= claim.onset - tolerance
                together = since and each.before <= claim.onset + tolerance and claim.kind != CLOCK
                untold = each.is_proved and not now.is_open(each.incident_id)
                fits = (each.metric in metrics and (since or untold)) or (each.is_proved and together)
                if fits and (each.interval or (link, each.metric) not in has):
                    claim.conditions.append(each)
                    waiting[link].remove(each)


def _lone(free: Iterable[Condition], now: Present) -> Iterator[Claim]:
    groups = defaultdict[Subject, list[Condition]](list)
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
        groups[now.lone_subject(DEGRADATION, *now.places.topology.links[each.link][:2])].append(each)
    for subject, own in groups.items():
        yield Claim(LONE, own, own[0].start, subject=subject)


def _free(claims: Sequence[Claim], now: Present) -> list[Condition]:
    """Those that no place has. A series that one place has needs no second account of a mere step."""
    taken = {each for claim in claims for each in claim.conditions}
    explained = {(each.link, each.metric) for each in taken}
    free = (each for each in now.conditions if each not in taken and each.incident_id not in now.open_places)
    return [x for x in free if (x.link, x.metric) not in explained or x.is_proved]


def degradation_claims(now: Present) -> list[Claim]:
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
    for least in (HEAVY, 0):  # blocked links are far rarer than soft loss, so they are looked at apart first
        old = (x for x in _free(claims, now) if (x.metric == "packet_loss" and x.level >= least) or not least)
        claims += accepted(_scan((each for each in old if _needs_no_onset(each, now)), now, onsets=False))
    claims += [*faint_claims([x for claim in (*claims, *scanned) for x in claim.conditions], now)]
    return [*claims, *_lone(_free(claims, now), now)]
