"""A lasting shift of a series' median: when it began, and when it ends.

A sample is *bad* if it lies above an *edge*. Each edge gives one candidate, the strongest run of mostly bad samples.
Three questions decide on it.

Is it real? So many samples in a row lie high that the link's own share of such samples cannot explain it.
Does it matter? It is large enough, and has lasted as long as its size asks.
Is it news? It came at once, or goes beyond the peaks of earlier days, which a daily cycle does not.

The *referent* is the stretch of clean samples before a run, and the *baseline* is its median. Times are in ms, and
`step` is the usual time between samples. Except in `find_shifts` and `follow_shifts`, `times` and `values` are one
series, signed so that larger is worse. `change` is the `runs.CHANGE` record that takes the answer.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, MEDIAN, MINUTE, cadence, extremes, first_at, quantile, range_quantile
from . import runs
from .runs import MIN_REFERENT, MIN_SAMPLES, Check, Rule, Run, Shape, fails

_LOWEST_EDGE = 0.6  # of the smallest change: well under a step of that size, yet above half of it
_MAJORITY = 0.5  # over this share of a shift's samples are bad
_ENDED_PATIENCE = 2.5  # a change that is already over leaves nothing to mend, so it must have lasted this much longer
_PAUSE = 3 * MINUTE  # a good sample or two, a minute apart, do not say that a change is over
_PEAK = 0.95  # the quantile that stands for the peaks of earlier days
_HOUR_SAMPLES = 6  # on a sparse link, "within the hour" stretches to this many samples
_SPARSE = 10 * MINUTE  # with samples further apart, hopping and wandering cannot be told from a step by their shape
_SPARSE_USUAL = 0.25  # the quantile from which a sparse link's edges rise, since a few bad samples can tip its median
_STEPS_SEEN = 200  # more differences between samples than this do not improve a quantile
_USUAL_STEP = 0.8  # the quantile of those differences that counts as usual
_RESTLESS_BURST = 2.0  # a restless link's bad samples count in bursts of at least this many
_SHORTEST_CREEP = 3 * DAY - 2 * HOUR  # each third is then about a day long, and so blind to a daily cycle


@kernel
def _usual_step(past: Array) -> float:
    """Return the usual difference between neighbouring samples.

    It is large on a link that hops or wanders, and small on one that only rarely shifts.
    """
    stride = 1 + len(past) // _STEPS_SEEN
    differences = np.abs(past[1::stride] - past[:-1:stride])
    return quantile(differences, len(differences), _USUAL_STEP)


@kernel
def _surprise_of(run: Run, referent: Array, past: Array, edge: float, is_restless: bool, is_sparse: bool) -> float:
    """Return the log-likelihood ratio of the run's share of bad samples against the referent's.

    On a link that is both restless and sparse, hopping looks like a step. So its run is also compared with all of its
    past, flagged or not, and a burst counts as one sample.
    """
    usual_share = runs.usual_badness(referent, edge).share
    burst = 1.0
    if is_restless and is_sparse:
        in_the_past = runs.usual_badness(past, edge)
        usual_share = max(in_the_past.share, usual_share)
        burst = max(in_the_past.burst, _RESTLESS_BURST)
    return runs.surprise(run.bad, run.last + 1 - run.first, usual_share) / burst


@kernel
def _samples_needed(has_ended: bool, step: float, excess: float, rule: Rule) -> int:
    """Return how many bad samples a shift of size `excess` needs in order to matter."""
    needed = max(rule.samples, runs.time_needed(excess, rule) / step)
    if has_ended:
        needed = max(needed, _ENDED_PATIENCE * max(rule.samples, rule.persistence / step))
    return int(needed + 0.5)


@kernel
def _jump_at(values: Array, run: Run, step: float) -> float:
    """Return how far the median of the run's first hour lies above that of the hour before it."""
    hour = max(runs.samples_in(HOUR, step), _HOUR_SAMPLES)
    after = range_quantile(values, run.first, min(run.first + hour, run.last + 1), MEDIAN)
    before = range_quantile(values, max(run.first - hour, 0), run.first, MEDIAN)
    return after - before


@kernel
def _beyond_peaks(times: Array, values: Array, run: Run, level: float) -> float:
    """Return how far `level` lies above the peaks before the run; minus infinity with under a day of them in sight."""
    if times[run.first] - times[0] < DAY:
        return -np.inf
    return level - range_quantile(values, 0, run.first, _PEAK)


@kernel
def _fit_of_step(values: Array, run: Run, baseline: float, excess: float) -> float:
    """Return how well a step of size `excess` fits the run: its mean rise, times the root of its length.

    Each sample's rise is cut off at `excess`, so that a stray spike adds no more than any other sample.
    """
    root_of_length = np.sqrt(run.last + 1 - run.first)
    fit = 0.0
    for index in range(run.first, run.last + 1):
        rise = min(max(values[index] - baseline, 0.0), excess)
        fit += rise / root_of_length
    return fit


@kernel
def _note_too_few_samples(
    values: Array, run: Run, fresh: int, usual: float, smallest: float, rule: Rule, change: np.void
) -> None:
    """Note why a run with too few bad samples is no shift: it is too small, or too short, or there is no run.

    Without a run, the size is that of the samples from index `fresh` on.
    """
    if run.bad:
        level = range_quantile(values, run.first, run.last + 1, MEDIAN)
        check = Check.SAMPLES
    else:
        level = range_quantile(values, fresh, len(values), MEDIAN)
        check = Check.NO_ONSET
    if not fails(change, Check.SIZE, level - usual, smallest):
        fails(change, check, float(run.bad), np.floor(rule.samples + 0.5))


@kernel
def _find_shift(
    times: Array, values: Array, clean: Array, earliest: int, floor: float, rule: Rule, change: np.void
) -> None:
    """Try ever higher edges, and fill `change` with the candidate that passes every check and fits best.

    A shift begins at index `earliest` or later. `floor` is the recovery level of an open change that this one would
    lie on top of, or NaN.
    """
    step = cadence(times, 0, len(times))
    is_sparse = step > _SPARSE
    is_on_top = not np.isnan(floor)
    fresh = first_at(times, 0, len(times), rule.fresh_from)
    latest_referent = runs.referent_of(times, values, clean, fresh, rule)
    usual = quantile(latest_referent, len(latest_referent), _SPARSE_USUAL if is_sparse else MEDIAN)
    smallest = max(rule.absolute, rule.relative * abs(usual))
    if len(latest_referent) == 0 or smallest <= 0:
        return

    best_fit = 0.0
    rise = _LOWEST_EDGE * smallest
    while True:
        edge = usual + rise
        rise *= runs.RUNG
        run = runs.strongest_run(values, earliest, fresh, edge, _MAJORITY)
        if run.bad < int(rule.samples + 0.5):
            _note_too_few_samples(values, run, fresh, usual, smallest, rule, change)
            return
        referent = runs.referent_of(times, values, clean, run.first, rule)
        if fails(change, Check.NO_ONSET, float(len(referent)), float(MIN_REFERENT)):
            continue

        # Does it matter?
        baseline = range_quantile(referent, 0, len(referent), MEDIAN)
        level = range_quantile(values, run.first, run.last + 1, MEDIAN)
        excess = level - baseline
        if fails(change, Check.SIZE, excess, smallest):
            continue
        has_ended = times[-1] - times[run.last] >= _PAUSE
        if fails(change, Check.DURATION, run.bad * step, _samples_needed(has_ended, step, excess, rule) * step):
            continue

        # Is it real?
        past = values[: run.first]
        is_restless = excess < rule.restless * _usual_step(past)
        surprise = _surprise_of(run, referent, past, edge, is_restless, is_sparse)
        if fails(change, Check.SURPRISE, surprise, rule.surprise):
            continue

        # Is it news?
        news = _jump_at(values, run, step)
        is_sudden = news >= smallest
        if is_on_top:
            if is_restless and excess < baseline - floor:  # a restless fault swings by about its own size
                news = 0.0
        elif not is_sudden:
            news = max(news, _beyond_peaks(times, values, run, level))
        if fails(change, Check.NEWS, news, smallest):
            continue

        fit = _fit_of_step(values, run, baseline, excess)
        if fit > best_fit:
            best_fit = fit
            _describe(times, run, baseline, level, smallest, is_sudden, change)
            change["recovery"] = baseline + min(excess / 2, max(_LOWEST_EDGE * smallest, _usual_step(referent)))


@kernel
def _describe(
    times: Array, run: Run, baseline: float, level: float, smallest: float, is_sudden: bool, change: np.void
) -> None:
    """Write a shift into `change`, all but its recovery level."""
    change["shape"] = Shape.SHIFT if is_sudden else Shape.GRADUAL
    change["smallest"] = smallest
    change["onset"] = times[run.first]
    change["last"] = times[run.last]
    change["baseline"] = baseline
    change["level"] = level


@kernel
def _find_creep(times: Array, values: Array, rule: Rule, change: np.void) -> None:
    """Fill `change` if the series rises steadily through all of its three days or more.

    Such a rise has no onset in the last twelve hours, where shifts are looked for. Each third of the series must lie
    above the one before, and nearly all of the last third above nearly all of the first.
    """
    size = len(times)
    span = times[-1] - times[0]
    middle_from = first_at(times, 0, size, times[0] + span // 3)
    last_from = first_at(times, 0, size, times[-1] - span // 3)
    fewest_in_a_third = min(middle_from, last_from - middle_from, size - last_from)
    if span <= _SHORTEST_CREEP or fewest_in_a_third < MIN_REFERENT:
        return

    hour = max(runs.samples_in(HOUR, cadence(times, 0, size)), _HOUR_SAMPLES)
    baseline = range_quantile(values, 0, middle_from, MEDIAN)
    level = range_quantile(values, size - hour, size, MEDIAN)
    smallest = max(rule.absolute, rule.relative * abs(baseline))
    if not level - baseline >= smallest:
        return

    middle_level = range_quantile(values, middle_from, last_from, MEDIAN)
    last_level = range_quantile(values, last_from, size, MEDIAN)
    is_steady = min(middle_level - baseline, last_level - middle_level) >= smallest / 3
    is_apart = range_quantile(values, last_from, size, 1 - _PEAK) > range_quantile(values, 0, middle_from, _PEAK)
    if not (is_steady and is_apart):
        return

    # It is dated by the run, after a referent, in which most samples have risen by a third of the smallest change.
    run = runs.strongest_run(values, MIN_REFERENT, size - MIN_SAMPLES, baseline + smallest / 3, _MAJORITY)
    if run.bad:
        _describe(times, run, baseline, level, smallest, is_sudden=False, change=change)
        change["recovery"] = baseline + _LOWEST_EDGE * smallest


@kernel
def find_shifts(
    first: int, stop: int, times: Array, values: Array, searches: Array, excluded: Array, rule: Rule, out: Array
) -> None:
    """Answer each `runs.SEARCH` of `searches[first:stop]` with the `runs.CHANGE` in the same row of `out`.

    `times` and `values` hold many series end to end. `excluded` has the first and last time of each earlier trouble.
    """
    for row in range(first, stop):
        search = searches[row]
        high = search["high"]
        low = first_at(times, search["low"], high, search["since"])
        size = high - low
        if size <= MIN_SAMPLES or times[high - 1] < rule.fresh_from:
            continue

        series_times = times[low:high]
        signed = np.empty(size)  # larger is worse
        lowest = np.inf
        for index in range(size):
            signed[index] = rule.sign * values[low + index]
            lowest = min(lowest, signed[index])
        fresh = first_at(series_times, 0, size, rule.fresh_from)
        if extremes(signed[fresh:]).greatest - lowest <= _LOWEST_EDGE * rule.absolute:
            continue  # no fresh sample can lie above any edge

        clean = runs.clean_marks(series_times, excluded[search["first_excluded"] : search["stop_excluded"]])
        floor = rule.sign * search["floor"]
        is_on_top = not np.isnan(floor)
        if is_on_top:  # the referent is then the open change itself, without its good samples
            for index in range(size):
                clean[index] &= signed[index] > floor

        change = out[row]
        earliest = runs.earliest_onset(series_times, search["not_before"])
        _find_shift(series_times, signed, clean, earliest, floor, rule, change)
        has_had_trouble = is_on_top or not clean.all()
        if not change["onset"] and not has_had_trouble:
            _find_creep(series_times, signed, rule, change)
        change["baseline"] *= rule.sign
        change["level"] *= rule.sign
        change["recovery"] *= rule.sign


@kernel
def follow_shifts(times: Array, values: Array, changes: Array, persistence: int) -> None:
    """Bring the `end`, `level` and `over` of each `runs.OPEN_CHANGE` up to date.

    A counter starts full at the change's end. A good sample lowers it, and a bad one raises it. The change is extended
    whenever the counter is full, so a lone bad sample among good ones does not extend it. It is over once the counter
    is down to a third and its `hold` has passed.
    """
    for change in changes:
        low = change["low"]
        high = change["high"]
        sign = change["sign"]
        step = cadence(times, low, high)
        full = runs.samples_in(persistence, step)
        counter = full
        stop = first_at(times, low, high, change["end"] + 1)
        for index in range(stop, high):
            is_bad = sign * values[index] > sign * change["recovery"]
            counter = min(counter + 1, full) if is_bad else max(counter - 1, 0)
            if counter == full:
                stop = index + 1
                change["end"] = times[index]
        change["over"] = counter <= full // 3 and high - stop >= runs.samples_in(change["hold"], step)
        start = first_at(times, low, high, change["start"])
        change["level"] = range_quantile(values, start, stop, MEDIAN)
