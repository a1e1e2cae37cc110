"""Claims that only the pooled test can raise: a site or host whose links are each a little worse.

Every site and host is looked at, by side and metric, over each horizon. Does it matter: are most of its links worse by
the smallest change, and far more of them than elsewhere? Is it real: do the classifiers beat chance on its pooled
window? Since when, and still: what does the DTA say? Where the first answer is no, the screen spares the training.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...models.changes.runs import surprise
from ...models.changes.steps import size_of
from ..evidence.conditions import UNWELL, Condition, unmuted
from ..evidence.readings import scale_of
from ..measurements.mesh import METRICS
from ..records.findings import DEGRADATION, Place
from ..tuning import HORIZONS
from .claim import Claim, Dates, PlaceCheck, Situation
from .dating import dates_of
from .pooled import PlaceTest, Suspicion


def _needed(tested: int, elsewhere: float, places: int, now: Situation) -> int:
    """Half of the links; and too many to have worsened each by itself, at the odds that the scan asks of a place."""
    least = max(now.settings.host_view.min_links, (tested + 1) // 2)
    price = math.log(places * now.settings.incidents.odds)
    telling = (n for n in range(least, tested + 1) if surprise(n, tested, elsewhere) > price)
    return next(telling, tested + 1)


def _is_explained(link: int, suspicion: Suspicion, now: Situation) -> bool:
    """By the incident of a place, at some time within the horizon."""
    for each in now.recent.on_series((*now.places.topology.links[link].key, suspicion.metric)):
        holder = now.incidents.get(each.incident_id or "")
        if holder and not holder.is_lone and (holder.is_open or holder.end >= suspicion.onset):
            return True
    return False


def _is_watched(place: Place, now: Situation) -> bool:
    return now.watched is not None and any(each.name == now.watched for each in now.places.topology.same_links[place])


def _checks(taken: Iterable[Condition], now: Situation) -> tuple[list[PlaceCheck], int]:
    """Also how many windows there are in all, screened or not."""
    topology, excess, settings = now.places.topology, now.places.series["excess"], now.settings
    places, members, firsts = topology.sides
    if not places:
        return [], 0
    is_tested, is_worse = ~np.isnan(excess), excess >= 1
    tested, worse = (
        np.add.reduceat(x.reshape(len(x), -1)[members], firsts, dtype=np.int32) for x in (is_tested, is_worse)
    )
    possible = tested >= settings.host_view.min_links
    asked = np.array([not settings.host_view.screen or _is_watched(each, now) for each in places])
    chosen = possible & (asked[:, None] | ((2 * worse >= tested) & (worse >= settings.host_view.min_links)))
    if not chosen.any():
        return [], 0
    busy, found, count = {(each.link, each.metric) for each in taken}, [], int(possible.sum())
    totals = [each.sum(axis=0).ravel() for each in (is_tested, is_worse)]
    for number, column in np.argwhere(chosen).tolist():
        (channel, horizon), own = divmod(column, len(HORIZONS)), topology.ends[places[number]]
        onset = now.tick - HORIZONS[horizon] * settings.windows.subject
        suspicion = Suspicion(own[is_tested[own, channel, horizon]], METRICS[channel], onset)
        links = own[is_worse[own, channel, horizon]].tolist()
        free = [n for n in links if (n, suspicion.metric) not in busy and not _is_explained(n, suspicion, now)]
        elsewhere = (totals[1][column] - len(links) + 1) / (totals[0][column] - len(suspicion.links) + 2)
        needed = _needed(len(suspicion.links), elsewhere, count, now)
        check = PlaceCheck(places[number], suspicion, np.array(free, np.int64), elsewhere, needed)
        found += [check] * bool(check.matters or asked[number])
    return found, count


def _conditions(check: PlaceCheck, test: PlaceTest, dates: Dates, now: Situation) -> Iterator[Condition]:
    """A link's own condition where it has one. The others are unwell by their place's word."""
    metric, links = check.suspicion.metric, set[int](check.worse.tolist())
    own = {x.link: x for x in now.conditions if x.metric == metric and x.link in links and x.state == UNWELL}
    yield from own.values()
    for link in sorted((links & test.levels.keys()) - own.keys()):
        reading, (baseline, level) = now.places.series[link, METRICS.index(metric)], test.levels[link]
        last, cadence = int(reading["last_seen"]), max(int(reading["cadence"]), 1)
        recorded = now.recent.on_series((*now.places.topology.links[link].key, metric))
        if last >= dates.start and not any(each.is_open or each.end >= dates.start for each in recorded):
            found = Condition(
                link, metric, dates.start, last, before=dates.start - cadence, last_seen=last, cadence=cadence
            )
            found.baseline, found.level, found.size = (
                baseline,
                level,
                size_of(level, baseline, scale_of(metric, now.settings)),
            )
            yield from unmuted(found, now.places.topology.links[link], now.settings)


def _claim(check: PlaceCheck, now: Situation) -> Claim | None:
    test, (_, metric, onset), links = check.test, check.suspicion, now.places.topology.links
    if not (test and test.confirmed and check.matters):
        return None
    levels = {link: test.levels[link] for link in check.worse.tolist() if link in test.levels}
    has_dta = "dta" in now.settings.detectors
    check.dates = dates_of(levels, metric, onset, now.tick, now) if has_dta else Dates(onset, now.tick, True)
    if not (check.dates and check.dates.goes_on):
        return None
    conditions = sorted(_conditions(check, test, check.dates, now), key=lambda each: each.link)
    if (
        len(conditions) < now.settings.host_view.min_links
        or len({frozenset(links[x.link].ends) for x in conditions}) < 2
    ):
        return None
    suspects, share = now.places.topology.same_links[check.place], len(check.worse) / len(check.suspicion.links)
    score = surprise(len(check.worse), len(check.suspicion.links), check.elsewhere)
    concern = now.concern_of(DEGRADATION, check.place)
    return Claim(check.place, conditions, check.dates.start, DEGRADATION, concern, score, share, suspects, test)


def faint_claims(taken: Sequence[Condition], now: Situation) -> Iterator[Claim]:
    """`taken` are the conditions that other claims explain. The place with the most worse links chooses first."""
    if not (now.settings.verdict.require_change and now.settings.host_view.detectors):
        return
    (checks, count), claimed = _checks(taken, now), set[tuple[int, str]]()
    tests = now.tester.test([each.suspicion for each in checks], count)
    for check, test in sorted(zip(checks, tests, strict=True), key=lambda pair: -len(pair[0].worse)):
        check.test = test
        check.worse = np.array(
            [n for n in check.worse.tolist() if (n, check.suspicion.metric) not in claimed], np.int64
        )
        if claim := _claim(check, now):
            check.claimed = True
            claimed |= {(link, check.suspicion.metric) for link in check.worse.tolist()}
            yield claim
    now.checks += [each for each in checks if _is_watched(each.place, now)]
