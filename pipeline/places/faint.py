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
from .claim import Claim, Look, Present
from .dating import Dates
from .pooled import PlaceTest, Question


def _needed(tested: int, elsewhere: float, places: int, now: Present) -> int:
    """Half of the links; and too many to have worsened each by itself, at the odds that the scan asks of a place."""
    least = max(now.settings.host_view.min_links, (tested + 1) // 2)
    price = math.log(places * now.settings.incidents.odds)
    telling = (n for n in range(least, tested + 1) if surprise(n, tested, elsewhere) > price)
    return next(telling, tested + 1)


def _is_explained(link: int, question: Question, now: Present) -> bool:
    """By the incident of a place, at some time within the horizon."""
    for each in now.register.on_series((*now.places.topology.links[link].key, question.metric)):
        holder = now.incidents.get(each.incident_id or "")
        if holder and not holder.is_lone and (holder.is_open or holder.end >= question.onset):
            return True
    return False


def _is_watched(place: Place, now: Present) -> bool:
    return now.watched is not None and any(each.name == now.watched for each in now.places.topology.same_links[place])


def _looks(taken: Iterable[Condition], now: Present) -> tuple[list[Look], int]:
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
        question = Question(own[is_tested[own, channel, horizon]], METRICS[channel], onset)
        links = own[is_worse[own, channel, horizon]].tolist()
        free = [n for n in links if (n, question.metric) not in busy and not _is_explained(n, question, now)]
        elsewhere = (totals[1][column] - len(links) + 1) / (totals[0][column] - len(question.links) + 2)
        needed = _needed(len(question.links), elsewhere, count, now)
        look = Look(places[number], question, np.array(free, np.int64), elsewhere, needed)
        found += [look] * bool(look.matters or asked[number])
    return found, count


def _conditions(look: Look, test: PlaceTest, dates: Dates, now: Present) -> Iterator[Condition]:
    """A link's own condition where it has one. The others are unwell by their place's word."""
    metric, links = look.question.metric, set[int](look.worse.tolist())
    own = {x.link: x for x in now.conditions if x.metric == metric and x.link in links and x.state == UNWELL}
    yield from own.values()
    for link in sorted((links & test.levels.keys()) - own.keys()):
        reading, (baseline, level) = now.places.series[link, METRICS.index(metric)], test.levels[link]
        last, cadence = int(reading["last_seen"]), max(int(reading["cadence"]), 1)
        recorded = now.register.on_series((*now.places.topology.links[link].key, metric))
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


def _claim(look: Look, now: Present) -> Claim | None:
    test, (_, metric, onset), links = look.test, look.question, now.places.topology.links
    if not (test and test.confirmed and look.matters):
        return None
    levels = {link: test.levels[link] for link in look.worse.tolist() if link in test.levels}
    has_dta = "dta" in now.settings.detectors
    look.dates = now.dater.date(levels, metric, onset, now.tick) if has_dta else Dates(onset, now.tick, True)
    if not (look.dates and look.dates.goes_on):
        return None
    conditions = sorted(_conditions(look, test, look.dates, now), key=lambda each: each.link)
    if (
        len(conditions) < now.settings.host_view.min_links
        or len({frozenset(links[x.link].ends) for x in conditions}) < 2
    ):
        return None
    rivals, share = now.places.topology.same_links[look.place], len(look.worse) / len(look.question.links)
    score = surprise(len(look.worse), len(look.question.links), look.elsewhere)
    subject = now.subject_of(DEGRADATION, look.place)
    return Claim(look.place, conditions, look.dates.start, DEGRADATION, subject, score, share, rivals, test)


def faint_claims(taken: Sequence[Condition], now: Present) -> Iterator[Claim]:
    """`taken` are the conditions that other claims explain. The place with the most worse links chooses first."""
    if not (now.settings.verdict.require_change and now.settings.host_view.detectors):
        return
    (looks, count), claimed = _looks(taken, now), set[tuple[int, str]]()
    tests = now.tester.test([each.question for each in looks], count)
    for look, test in sorted(zip(looks, tests, strict=True), key=lambda pair: -len(pair[0].worse)):
        look.test = test
        look.worse = np.array([n for n in look.worse.tolist() if (n, look.question.metric) not in claimed], np.int64)
        if claim := _claim(look, now):
            look.claimed = True
            claimed |= {(link, look.question.metric) for link in look.worse.tolist()}
            yield claim
    now.looks += [each for each in looks if _is_watched(each.place, now)]
