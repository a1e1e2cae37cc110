"""Is there a lasting change, big enough to matter and beyond this series' own noise? When did it begin and end?

Everything is computed on oriented values, in which larger means further in the direction asked about.
"""

from typing import NamedTuple

import numpy as np

from .compiled import Array, kernel
from .numeric import DAY, HOUR, MINUTE, cadence, first_at, quantile, range_quantile

MIN_SAMPLES = 3  # no judgement rests on fewer, however slow the cadence
MIN_REFERENT = 12
_ONSET_LOOKBACK = 12 * HOUR
_STEP_REFERENT = 12 * HOUR  # a further step is measured from this much of the open change
_BLIP = 28 * MINUTE  # excursions from this long count as flapping
_DIP = 3 * MINUTE  # a change that has been away for longer than this is over
_SPARSE = 10 * MINUTE
_POOL = 10 * MINUTE  # loss is averaged over this long, since one sample holds too few packets
_EDGE = 0.6  # samples count as changed from this share of the smallest change

# Columns of a query, and of its answer.
SIGN, ABSOLUTE, RELATIVE, FLOOR, POOLED, PROMPT, SAMPLES, NOISE_FACTOR, RESTLESS, SUDDEN = range(10)
LOW, HIGH, NOT_BEFORE, SINCE = range(4)
ONSET, LAST, BASELINE, LEVEL, RECOVERY, MIN_CHANGE = range(6)


OPEN_CHANGE = np.dtype(
    [(name, np.int64) for name in ("low", "high", "start", "end", "hold")]
    + [(name, np.float64) for name in ("sign", "recovery", "level")]
    + [(name, np.bool_) for name in ("pooled", "over")]
)


class Timing(NamedTuple):
    fresh_from: int  # a change must reach past this time
    referent: int
    referent_samples: int
    persistence: int


@kernel
def _orient(values: Array, low: int, high: int, sign: float, pool: int) -> Array:
    oriented, total = np.empty(high - low), 0.0
    for index in range(high - low):
        total += np.float64(values[low + index])
        if index >= pool:
            total -= np.float64(values[low + index - pool])
        oriented[index] = sign * (total / min(index + 1, pool) if pool > 1 else values[low + index])
    return oriented


@kernel
def _samples_in(duration: float, step: float) -> int:
    return max(MIN_SAMPLES, int(duration / step + 0.5))


@kernel
def _referent_median(
    times: Array, oriented: Array, clean: Array, stop: int, duration: int, samples: int
) -> tuple[float, int]:
    kept, count, newest = np.empty(stop), 0, 0
    for index in range(stop - 1, -1, -1):
        if clean[index]:
            newest = times[index] if count == 0 else newest
            if count >= samples and times[index] <= newest - duration:
                break
            kept[count] = oriented[index]
            count += 1
    return quantile(kept, count, 0.5), count


@kernel
def _strongest_run(oriented: Array, low: int, fresh: int, edge: float) -> tuple[int, int, int]:
    """First index, last index and lead of the stretch where samples above `edge` most outnumber the others."""
    lead, start, best = 0, low, (0, 0, 0)
    for index in range(low, len(oriented)):
        if oriented[index] <= edge:
            lead = max(lead - 1, 0)
            continue
        start = start if lead else index
        lead += 1
        if index >= fresh and lead > best[2]:
            best = (start, index, lead)
    return best


@kernel
def _noise(oriented: Array, stop: int, lag: int) -> float:
    """A deviation from the steps between neighbours: large on a link that hops, small on one that rarely shifts."""
    stride = 1 + stop // 500
    steps, count = np.empty(stop // stride + 1), 0
    for index in range(stop - 1, lag - 1, -stride):
        steps[count] = abs(oriented[index] - oriented[index - lag])
        count += 1
    return quantile(steps, count, 0.8) / 1.81 if count else 0.0


@kernel
def _blips(oriented: Array, stop: int, edge: float, shortest: int, longest: int) -> int:
    """How often the series has been above `edge` for a short while and come back by itself."""
    count = run = 0
    for index in range(stop):
        if oriented[index] > edge:
            run += 1
        else:
            count += shortest <= run <= longest
            run = 0
    return count


@kernel
def _lasts(
    times: Array,
    oriented: Array,
    run: tuple[int, int, int],
    baseline: float,
    excess: float,
    pool: int,
    query: Array,
    persistence: int,
) -> bool:
    """Has the change held for long enough? That depends on its size, and on how this series usually behaves."""
    (onset, last, lead), step = run, cadence(times, 0, len(times))
    usual, count, stretch = max(query[SAMPLES], persistence / step), last + 1 - onset, 1.0
    if query[RESTLESS]:
        flaps = _blips(oriented, onset, baseline + _EDGE * excess, max(int(_BLIP / step), 2), int(4 * usual))
        stretch = min(max(flaps, 1.0), 2.6)
    over = times[-1] - times[last] > max((pool - 1) * step, _DIP)
    if over:
        stretch = max(stretch, 2.6)
    if count > 24 and pool == 1 and times[-1] - times[onset] > 2 * HOUR and over:
        return False  # it has had hours to prove itself, and has now ended
    slightness = query[PROMPT] / excess  # slight loss must last longer
    needed = max(usual * max(stretch, min(slightness, 2.4)), persistence / step * slightness)
    # Pooling smears a burst of loss, so that much does not count.
    return bool((lead + count) // 2 - (pool - 1) >= int(needed + 0.5))


@kernel
def _every_level_rose(run: Array, baseline: float, peak: float, smallest: float) -> bool:
    """The median of a link that hops can rise onto one of its old levels. Its lowest and highest levels still tell."""
    lowest, highest = range_quantile(run, 0, len(run), 0.1), range_quantile(run, 0, len(run), 0.8)
    return bool(min(lowest - baseline, highest - peak) >= smallest)


@kernel
def _stands_out(
    times: Array,
    oriented: Array,
    run: tuple[int, int, int],
    baseline: float,
    level: float,
    smallest: float,
    noise: float,
    pool: int,
    query: Array,
) -> bool:
    """Is the change more than this series' noise, hopping, wandering or daily cycle?"""
    (onset, last, _), excess, on_top = run, level - baseline, np.isfinite(query[FLOOR])
    if excess < query[NOISE_FACTOR] * noise / np.sqrt(min((last + 1 - onset) / pool, 16)):
        return False
    step, peak = cadence(times, 0, len(times)), range_quantile(oriented, 0, onset, 0.95)
    # With few samples an hour, hopping and wandering look like steps: ask a noisy series for a level new to it.
    if step >= _SPARSE and excess < query[RESTLESS] * noise and level - peak < smallest / 2:
        hopping, enough = excess <= 3 * noise, last + 1 - onset >= 2 * query[SAMPLES]
        if not (hopping and enough and _every_level_rose(oriented[onset : last + 1], baseline, peak, smallest)):
            return False
    span = max(_samples_in(HOUR, step), 6)
    jump = range_quantile(oriented, onset, min(onset + span, last + 1), 0.5)
    jump -= range_quantile(oriented, max(onset - span, 0), onset, 0.5)
    if on_top:  # a noisy fault swings by about its own size
        return bool(jump >= max(smallest, min(baseline - query[FLOOR], 30 * noise)))
    # A daily cycle also rises above the day's median, but neither at once nor beyond its earlier peaks.
    return bool(jump >= query[SUDDEN] * smallest or (times[onset] - times[0] >= DAY and level - peak >= smallest))


@kernel
def _find_shift(
    times: Array, oriented: Array, clean: Array, not_before: int, pool: int, query: Array, timing: Timing, out: Array
) -> None:
    size, fewest = len(times), MIN_REFERENT
    duration, samples = timing.referent, timing.referent_samples
    if np.isfinite(query[FLOOR]):
        duration, samples, fewest = (
            _STEP_REFERENT,
            MIN_REFERENT,
            _samples_in(timing.persistence, cadence(times, 0, size)),
        )
    fresh = first_at(times, 0, size, timing.fresh_from)
    rough, known = _referent_median(times, oriented, clean, fresh, duration, samples)
    smallest = max(query[ABSOLUTE], query[RELATIVE] * abs(rough))
    if known == 0 or smallest <= 0:
        return
    lookback = min(first_at(times, 0, size, times[-1] - _ONSET_LOOKBACK), max(size - MIN_REFERENT, 0))
    lookback = max(lookback, first_at(times, 0, size, not_before))
    # The size of the change is unknown, so try rising edges, and keep the run that a step fits best.
    best, edge = 0.0, _EDGE * smallest
    while True:
        run = _strongest_run(oriented, lookback, fresh, rough + edge)
        (onset, last, lead), edge = run, edge * 1.5
        if lead < MIN_SAMPLES:
            return
        baseline, known = _referent_median(times, oriented, clean, onset, duration, samples)
        level = range_quantile(oriented, onset, last + 1, 0.5)
        excess = level - baseline
        if known < fewest or excess < smallest:
            continue
        if not _lasts(times, oriented, run, baseline, excess, pool, query, timing.persistence):
            continue
        yesterday = max(min(first_at(times, 0, onset, times[onset] - DAY), onset - samples), 0)
        noise = min(_noise(oriented, onset, pool), 2 * _noise(oriented[yesterday:], onset - yesterday, pool))
        fit = 0.0
        for index in range(onset, last + 1):
            fit += min(max(oriented[index] - baseline, 0.0), excess) / np.sqrt(last + 1 - onset)
        if fit > best and _stands_out(times, oriented, run, baseline, level, smallest, noise, pool, query):
            best, sign = fit, query[SIGN]
            stray = min(excess / 8, query[PROMPT])  # after heavy loss, a stray lost packet is no relapse
            recovery = baseline + min(excess / 2, max(_EDGE * smallest, 2 * noise, stray))
            out[ONSET], out[LAST], out[MIN_CHANGE] = times[onset], times[last], smallest
            out[BASELINE], out[LEVEL], out[RECOVERY] = sign * baseline, sign * level, sign * recovery


@kernel
def find_shifts(
    first: int,
    stop: int,
    times: Array,
    values: Array,
    bounds: Array,
    queries: Array,
    span_at: Array,
    spans: Array,
    timing: Timing,
    out: Array,
) -> None:
    """Answer each query on `values[LOW:HIGH]`; a row of `out` is left alone where there is no change.

    Samples inside a query's spans stay out of its referent. So do those not above FLOOR, which is finite only
    when looking for a further step on top of an open change.
    """
    for row in range(first, stop):
        low, high, query = bounds[row, LOW], bounds[row, HIGH], queries[row]
        low = first_at(times, low, high, bounds[row, SINCE])
        if high - low <= MIN_SAMPLES or times[high - 1] < timing.fresh_from:
            continue
        pool = max(int(_POOL / cadence(times, low, high)), 1) if query[POOLED] else 1
        oriented = _orient(values, low, high, query[SIGN], pool)
        lowest, highest, clean = np.inf, -np.inf, np.empty(high - low, np.bool_)
        for index in range(high - low):
            lowest = min(lowest, oriented[index])
            clean[index] = oriented[index] > query[FLOOR]
        for index in range(first_at(times, low, high, timing.fresh_from) - low, high - low):
            highest = max(highest, oriented[index])
        if highest - lowest <= _EDGE * query[ABSOLUTE]:
            continue
        for span in range(span_at[row], span_at[row + 1]):
            start, end = first_at(times, low, high, spans[span, 0]), first_at(times, low, high, spans[span, 1] + 1)
            clean[start - low : end - low] = False
        _find_shift(times[low:high], oriented, clean, bounds[row, NOT_BEFORE], pool, query, timing, out[row])


@kernel
def _follow_shift(
    times: Array,
    values: Array,
    start: int,
    end: int,
    sign: float,
    recovery: float,
    pooled: bool,
    persistence: int,
    hold: int,
) -> tuple[int, float, bool]:
    """The latest affected time of an open change, its median level, and whether it has been over for `hold`."""
    size, step = len(times), cadence(times, 0, len(times))
    oriented = _orient(values, 0, size, sign, max(int(_POOL / step), 1) if pooled else 1)
    # A lone bad sample does not extend a change that has ended: bad samples must first regain the lead.
    full = _samples_in(persistence, step)
    lead, stop = full, first_at(times, 0, size, end + 1)
    for index in range(stop, size):
        lead = min(lead + 1, full) if oriented[index] > sign * recovery else max(lead - 1, 0)
        if lead == full:
            stop, end = index + 1, times[index]
    over = lead <= full // 3 and size - stop >= _samples_in(hold, step)
    return end, sign * range_quantile(oriented, first_at(times, 0, size, start), stop, 0.5), over


@kernel
def follow_shifts(times: Array, values: Array, changes: Array, persistence: int) -> None:
    """Bring each OPEN_CHANGE up to date."""
    for each in changes:
        rows = slice(each["low"], each["high"])
        each["end"], each["level"], each["over"] = _follow_shift(
            times[rows],
            values[rows],
            each["start"],
            each["end"],
            each["sign"],
            each["recovery"],
            each["pooled"],
            persistence,
            each["hold"],
        )
