"""A lasting shift of a series' median: when it began, and when it ends. Three questions decide.

Is it real? So many samples in a row lie high that the link's own share of such samples cannot explain it.
Does it matter? It is large enough, and has lasted as long as its size asks.
Is it news? It came at once, or goes beyond the peaks of earlier days, which a daily cycle does not.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, MINUTE, cadence, extremes, first_at, quantile, range_quantile
from . import runs
from .runs import MIN_REFERENT, MIN_SAMPLES, Rule, Run, fails

EDGE = 0.6  # of the smallest change: the lowest edge, well under a step of that size yet above half of it
MAJORITY = 0.5
_ENDED = 2.5  # a change that is already over leaves nothing to mend, so it must have lasted this many times as long
_PAUSE = 3 * MINUTE  # a good sample or two, a minute apart, do not say that it is over
_PEAK = 0.95  # the quantile that stands for the peaks of earlier days
_HOUR_SAMPLES = 6  # on a sparse link, "within the hour" stretches to this many samples
_SHAPELESS = 10 * MINUTE  # with samples further apart, hopping and wandering cannot be told from a step by their shape
_STEPS_SEEN = 200  # more do not improve a quantile


@kernel
def usual_step(past: Array) -> float:
    """Between neighbouring samples: large on a link that hops or wanders, small on one that only rarely shifts."""
    stride = 1 + len(past) // _STEPS_SEEN
    steps = np.abs(past[1::stride] - past[:-1:stride])
    return quantile(steps, len(steps), 0.8)


@kernel
def surprise_of(run: Run, referent: Array, past: Array, edge: float, restless: bool) -> float:
    """A restless link is held against all its past, flagged or not, and its samples count in bursts of two or more."""
    usual_share, burst = runs.usual_badness(referent, edge)[0], 1.0
    if restless:
        share, burst = runs.usual_badness(past, edge)
        usual_share, burst = max(share, usual_share), max(burst, 2.0)
    return runs.surprise(run.bad, run.last + 1 - run.first, usual_share) / burst


@kernel
def samples_needed(ended: bool, step: float, excess: float, rule: Rule) -> int:
    needed = max(rule.samples, runs.time_needed(excess, rule) / step)
    if ended:
        needed = max(needed, _ENDED * max(rule.samples, rule.persistence / step))
    return int(needed + 0.5)


@kernel
def jump_at(values: Array, run: Run, step: float) -> float:
    """How much of the change came within an hour."""
    span = max(runs.samples_in(HOUR, step), _HOUR_SAMPLES)
    after = range_quantile(values, run.first, min(run.first + span, run.last + 1), 0.5)
    return after - range_quantile(values, max(run.first - span, 0), run.first, 0.5)


@kernel
def beyond_peaks(times: Array, values: Array, run: Run, level: float) -> float:
    return level - range_quantile(values, 0, run.first, _PEAK) if times[run.first] - times[0] >= DAY else -np.inf


@kernel
def _find_shift(times: Array, values: Array, clean: Array, earliest: int, floor: float, rule: Rule, out: Array) -> None:
    size, step, on_top = len(times), cadence(times, 0, len(times)), not np.isnan(floor)
    fresh = first_at(times, 0, size, rule.fresh_from)
    referent = runs.referent_of(times, values, clean, fresh, rule)
    # A few samples of a change can tip the median of a sparse link that hops, so its edges start lower.
    usual = quantile(referent, len(referent), 0.25 if step > _SHAPELESS else 0.5)
    smallest = max(rule.absolute, rule.relative * abs(usual))
    if len(referent) == 0 or smallest <= 0:
        return
    best, rise = 0.0, EDGE * smallest
    while True:
        edge, rise = usual + rise, rise * runs.RUNG
        run = runs.strongest_run(values, earliest, fresh, edge, MAJORITY)
        if run.bad < int(rule.samples + 0.5):
            latest = range_quantile(values, run.first if run.bad else fresh, run.last + 1 if run.bad else size, 0.5)
            if not fails(out, runs.SIZE, latest - usual, smallest):
                fails(out, runs.SAMPLES if run.bad else runs.NO_ONSET, float(run.bad), np.floor(rule.samples + 0.5))
            return
        referent = runs.referent_of(times, values, clean, run.first, rule)
        if fails(out, runs.NO_ONSET, float(len(referent)), float(MIN_REFERENT)):
            continue
        baseline, level = (
            range_quantile(referent, 0, len(referent), 0.5),
            range_quantile(values, run.first, run.last + 1, 0.5),
        )
        ended = times[-1] - times[run.last] >= _PAUSE
        if fails(out, runs.SIZE, level - baseline, smallest):
            continue
        if fails(out, runs.DURATION, run.bad * step, samples_needed(ended, step, level - baseline, rule) * step):
            continue
        restless = level - baseline < rule.restless * usual_step(values[: run.first])
        surprise = surprise_of(run, referent, values[: run.first], edge, restless and step > _SHAPELESS)
        if fails(out, runs.SURPRISE, surprise, rule.surprise):
            continue
        news = jump_at(values, run, step)
        sudden = news >= smallest
        if on_top and restless and level - baseline < baseline - floor:
            news = 0.0  # a restless fault swings by about its own size
        elif not on_top and not sudden:
            news = max(news, beyond_peaks(times, values, run, level))
        if fails(out, runs.NEWS, news, smallest):
            continue
        fit = 0.0  # how well a step from the baseline to the level fits; a stray spike adds no more than any sample
        for index in range(run.first, run.last + 1):
            fit += min(max(values[index] - baseline, 0.0), level - baseline) / np.sqrt(run.last + 1 - run.first)
        if fit > best:
            best, change = fit, out[0]
            change["shape"], change["smallest"] = runs.SHIFT if sudden else runs.GRADUAL, smallest
            change["onset"], change["last"] = times[run.first], times[run.last]
            change["baseline"], change["level"] = baseline, level
            change["recovery"] = baseline + min((level - baseline) / 2, max(EDGE * smallest, usual_step(referent)))


@kernel
def creep(times: Array, values: Array, rule: Rule) -> tuple[float, float, float]:
    """The levels at the start and now, and the smallest change, if the series rises steadily throughout; else NaN.

    Each third of it is about a day or longer, and so blind to a daily cycle.
    """
    size, span = len(times), times[-1] - times[0]
    first, second = (first_at(times, 0, size, times[0] + span // 3), first_at(times, 0, size, times[-1] - span // 3))
    if span > 3 * DAY - 2 * HOUR and min(first, second - first, size - second) >= MIN_REFERENT:
        latest = max(runs.samples_in(HOUR, cadence(times, 0, size)), _HOUR_SAMPLES)
        baseline, level = range_quantile(values, 0, first, 0.5), range_quantile(values, size - latest, size, 0.5)
        smallest = max(rule.absolute, rule.relative * abs(baseline))
        if level - baseline >= smallest:
            middle, last = range_quantile(values, first, second, 0.5), range_quantile(values, second, size, 0.5)
            apart = range_quantile(values, second, size, 1 - _PEAK) > range_quantile(values, 0, first, _PEAK)
            if apart and min(middle - baseline, last - middle) >= smallest / 3:
                return baseline, level, smallest
    return np.nan, np.nan, np.nan


@kernel
def _find_creep(times: Array, values: Array, rule: Rule, out: Array) -> None:
    baseline, level, smallest = creep(times, values, rule)
    if np.isnan(baseline):
        return
    run = runs.strongest_run(values, MIN_REFERENT, len(times) - MIN_SAMPLES, baseline + smallest / 3, MAJORITY)
    if run.bad:
        change = out[0]
        change["shape"], change["smallest"] = runs.GRADUAL, smallest
        change["onset"], change["last"] = times[run.first], times[run.last]
        change["baseline"], change["level"], change["recovery"] = baseline, level, baseline + EDGE * smallest


@kernel
def find_shifts(
    first: int, stop: int, times: Array, values: Array, searches: Array, excluded: Array, rule: Rule, out: Array
) -> None:
    """Answer each SEARCH with a CHANGE."""
    for row in range(first, stop):
        search = searches[row]
        low, high = first_at(times, search["low"], search["high"], search["since"]), search["high"]
        if high - low <= MIN_SAMPLES or times[high - 1] < rule.fresh_from:
            continue
        own_times, oriented, lowest = times[low:high], np.empty(high - low), np.inf
        for index in range(high - low):
            oriented[index] = rule.sign * values[low + index]
            lowest = min(lowest, oriented[index])
        if (
            extremes(oriented[first_at(own_times, 0, high - low, rule.fresh_from) :])[1] - lowest
            <= EDGE * rule.absolute
        ):
            continue
        clean = runs.clean_marks(own_times, excluded[search["first_excluded"] : search["stop_excluded"]])
        on_top = not np.isnan(search["floor"])
        for index in range(high - low if on_top else 0):
            clean[index] &= oriented[index] > rule.sign * search["floor"]
        earliest, change = runs.earliest_onset(own_times, search["not_before"]), out[row]
        _find_shift(own_times, oriented, clean, earliest, rule.sign * search["floor"], rule, out[row:])
        if not change["onset"] and not on_top and clean.all():
            _find_creep(own_times, oriented, rule, out[row:])
        change["baseline"] *= rule.sign
        change["level"] *= rule.sign
        change["recovery"] *= rule.sign


@kernel
def follow_shifts(times: Array, values: Array, changes: Array, persistence: int) -> None:
    """Bring each OPEN_CHANGE up to date. A lone bad sample does not extend one: bad samples must regain the lead."""
    for change in changes:
        low, high, sign = change["low"], change["high"], change["sign"]
        step = cadence(times, low, high)
        full = runs.samples_in(persistence, step)
        lead, stop = full, first_at(times, low, high, change["end"] + 1)
        for index in range(stop, high):
            lead = min(lead + 1, full) if sign * values[index] > sign * change["recovery"] else max(lead - 1, 0)
            if lead == full:
                stop, change["end"] = index + 1, times[index]
        change["over"] = lead <= full // 3 and high - stop >= runs.samples_in(change["hold"], step)
        change["level"] = range_quantile(values, first_at(times, low, high, change["start"]), stop, 0.5)
