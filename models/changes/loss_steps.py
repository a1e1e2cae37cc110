"""What a series of packet loss offers as evidence for places: its rate now, its latest rise, and any standing loss.

Slight loss leaves most samples clean, so a rise is a run with more lossy samples and packets than the link's past has.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, above, cadence, extremes, first_at, range_quantile
from . import loss, runs
from .runs import MIN_REFERENT, MIN_SAMPLES, Rule
from .steps import Periods, latest_samples

_MISSED = 3.0  # a run is over once this many of its lossy samples have failed to come
_PARTS = 4  # standing loss shows in each of this many parts of the last day, as one long burst does not
_EVEN = 4  # and its weakest part, and its latest packets, have at least one in this many of its rate
_TELLING = 12  # lost packets: a stretch that should have this many shows whether standing loss goes on


@kernel
def _standing_rate(values: Array, sent: Array) -> float:
    """The rate of loss that runs through all of these samples; or 0."""
    size, rates = len(values), np.empty(_PARTS)
    for part in range(_PARTS):
        rows = slice(size * part // _PARTS, size * (part + 1) // _PARTS)
        rates[part] = loss.rate_of(values[rows], sent[rows], 1.0)[0]
        if rates[part] == 0:
            return 0.0
    rate = min(range_quantile(rates, 0, _PARTS, 0.5), _EVEN * extremes(rates)[0])
    first, packets = size, 0.0
    while first > 0 and (size - first < MIN_SAMPLES or packets * rate < _TELLING):
        first -= 1
        packets += sent[first]
    return rate if _EVEN * loss.rate_of(values[first:], sent[first:], 1.0)[0] >= rate else 0.0


@kernel
def _latest_run(values: Array, earliest: int, edge: float) -> tuple[int, int, int]:
    """First and last lossy sample, and their number, of the likeliest run that reaches the present."""
    size, in_all = len(values), 0
    for value in values:
        in_all += value > edge
    best, found, bad, last = 0.0, (0, 0, 0), 0, 0
    for index in range(size - 1, earliest - 1, -1):
        if values[index] > edge:
            bad, last = bad + 1, max(last, index)
            score = runs.surprise(bad, size - index, (in_all - bad + 1) / (index + 2))
            if score > best:
                best, found = score, (index, last, bad)
    return found


@kernel
def _find_rise(times: Array, values: Array, sent: Array, hour: int, rule: Rule, out: Array) -> None:
    recent, step = above(values[hour:], 0.0), out[0]
    edge = range_quantile(recent, 0, len(recent), 0.75) / loss.HEADROOM
    first, last, bad = _latest_run(values, max(runs.earliest_onset(times, 0), MIN_REFERENT), edge)
    if bad == 0:
        return
    share = bad / (last + 1 - first)
    if len(values) - 1 - last > (0 if share == 1 else _MISSED / share):
        return
    cap = range_quantile(values[first:], 0, len(values) - first, 1 - (bad > 2) / (len(values) - first - 1 + 1e-9))
    rate, packets = loss.rate_of(values[first:], sent[first:], cap)
    usual, seen = loss.rate_of(values[:first], sent[:first], cap)
    if rate - usual < max(rule.absolute, rule.relative * usual):
        return
    usual_share, burst = runs.usual_badness(values[:first], edge)
    surprise = min(
        runs.surprise(bad, len(values) - first, usual_share) / burst, loss.rise_surprise(rate, packets, usual, seen)
    )
    # Where few samples are lossy, the run may have begun some clean samples earlier.
    before = max(first - 1 - int(_MISSED * (1 - share) / share), 0)
    step["before"], step["start"], step["end"] = times[before], times[first], times[last]
    step["baseline"], step["level"], step["news"] = usual, rate, True
    step["rate"] = max(np.exp(-surprise), (first - before) * (usual_share * first / burst) / (len(values) + 1) / bad)
    step["needs"] = runs.time_needed(rate - usual, rule)


@kernel
def find_loss_steps(
    times: Array,
    values: Array,
    sent: Array,
    lows: Array,
    highs: Array,
    rule: Rule,
    periods: Periods,
    readings: Array,
    steps: Array,
) -> None:
    """Fill a READING and a STEP for each series `values[low:high]`."""
    for series in range(len(lows)):
        low, high, reading = lows[series], highs[series], readings[series]
        reading["level"], reading["well_at"], reading["standing"], steps[series]["start"] = np.nan, 0, 0, 0
        if high - low <= MIN_SAMPLES:
            continue
        latest = latest_samples(periods, cadence(times, low, high), high - low)
        hour = min(first_at(times, low, high, times[high - 1] - HOUR + 1), high - MIN_SAMPLES)
        reading["level"] = range_quantile(values, high - latest, high, 0.5)
        reading["hourly"] = loss.rate_of(values[hour:high], sent[hour:high], 1.0)[0]
        reading["well_at"] = times[high - latest]
        day = max(min(first_at(times, low, high, times[high - 1] - DAY), high - periods.referent_samples), low)
        if high - day >= MIN_REFERENT // 2:  # heavy loss is plain in half as many samples
            rate = _standing_rate(values[day:high], sent[day:high])
            reading["standing"] = rate if rate >= loss.HEAVY or high - day >= MIN_REFERENT else 0
        if reading["hourly"] > 0:
            own = slice(max(first_at(times, low, high, times[day] - runs.LOOKBACK), low), high)
            _find_rise(times[own], values[own], sent[own], hour - own.start, rule, steps[series:])
