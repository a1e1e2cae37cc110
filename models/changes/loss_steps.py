"""What a series of packet loss offers as evidence for places: its rate now, its latest rise, and any standing loss.

Slight loss leaves most samples clean, so a rise is a run with more lossy samples and packets than the link's past has.
A sample is *lossy* if it lies above an *edge*. `times` are in ms, `values` are shares of packets lost, and `sent` has
each sample's number of packets.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, MEDIAN, UPPER_QUARTILE, above, cadence, extremes, first_at, range_quantile
from . import runs
from .loss import HEADROOM, HEAVY, UNCAPPED, rate_of, rise_surprise
from .runs import MIN_REFERENT, MIN_SAMPLES, Rule, Run
from .steps import Periods, latest_samples

_MISSED = 3.0  # a run is over once this many of its lossy samples have failed to come
_PARTS = 4  # standing loss shows in each of this many parts of the last day, as one long burst does not
_UNEVENNESS = 4  # its rate is at most this many times that of its weakest part, and of its latest packets
_TELLING = 12  # lost packets: a stretch that should have this many shows whether standing loss goes on


@kernel
def _standing_rate(values: Array, sent: Array) -> float:
    """Return the rate of loss that runs through all of these samples up to the last; or 0 if there is none."""
    size = len(values)
    part_rates = np.empty(_PARTS)
    for part in range(_PARTS):
        rows = slice(size * part // _PARTS, size * (part + 1) // _PARTS)
        part_rates[part] = rate_of(values[rows], sent[rows], UNCAPPED).rate
        if part_rates[part] == 0:
            return 0.0
    rate = min(range_quantile(part_rates, 0, _PARTS, MEDIAN), _UNEVENNESS * extremes(part_rates).least)

    # Go back until the latest samples hold enough packets to show whether it goes on.
    first = size
    packets = 0.0
    while first > 0:
        if size - first >= MIN_SAMPLES and packets * rate >= _TELLING:
            break
        first -= 1
        packets += sent[first]
    latest_rate = rate_of(values[first:], sent[first:], UNCAPPED).rate
    return rate if _UNEVENNESS * latest_rate >= rate else 0.0


@kernel
def _latest_run(values: Array, earliest: int, edge: float) -> Run:
    """Return the lossy samples of the most surprising stretch that reaches the present.

    Each lossy sample from index `earliest` on is tried as its start, against the share of lossy samples before it.
    """
    size = len(values)
    lossy_in_all = 0
    for value in values:
        lossy_in_all += value > edge

    likeliest = Run(0, 0, 0)
    best_surprise = 0.0
    lossy_since = 0
    last = 0
    for first in range(size - 1, earliest - 1, -1):
        if values[first] > edge:
            lossy_since += 1
            last = max(last, first)
            share_before = (lossy_in_all - lossy_since + 1) / (first + 2)  # never 0 or 1
            surprise = runs.surprise(lossy_since, size - first, share_before)
            if surprise > best_surprise:
                best_surprise = surprise
                likeliest = Run(first, last, lossy_since)
    return likeliest


@kernel
def _find_rise(times: Array, values: Array, sent: Array, hour_from: int, rule: Rule, step: np.void) -> None:
    """Fill the `steps.STEP` with the latest rise of loss in one series, if it goes on and is large enough to matter.

    The edge lies some way under the loss of the last hour, which begins at index `hour_from`.
    """
    size = len(values)
    recent = above(values[hour_from:], 0.0)
    edge = range_quantile(recent, 0, len(recent), UPPER_QUARTILE) / HEADROOM
    run = _latest_run(values, max(runs.earliest_onset(times, 0), MIN_REFERENT), edge)
    if run.bad == 0:
        return
    share = run.bad / (run.last + 1 - run.first)
    longest_pause = 0 if share == 1 else _MISSED / share  # in samples
    if size - 1 - run.last > longest_pause:
        return

    # One burst makes no rate, so with three lossy samples or more, none counts for more than the second worst.
    length = size - run.first
    bursts_capped = 1 if run.bad >= MIN_SAMPLES else 0
    cap = range_quantile(values, run.first, size, 1 - bursts_capped / (length - 1 + 1e-9))
    during = rate_of(values[run.first :], sent[run.first :], cap)
    before = rate_of(values[: run.first], sent[: run.first], cap)
    excess = during.rate - before.rate
    if excess < max(rule.absolute, rule.relative * before.rate):
        return

    # Where few samples are lossy, the run may have begun some clean samples earlier.
    last_surely_well = max(run.first - 1 - int(_MISSED * (1 - share) / share), 0)
    possible_starts = run.first - last_surely_well

    # Its chance is what its surprise says, but no less than the link's earlier bursts of loss suggest.
    usual = runs.usual_badness(values[: run.first], edge)
    surprise = min(runs.surprise(run.bad, length, usual.share) / usual.burst, rise_surprise(during, before))
    earlier_bursts = usual.share * run.first / usual.burst
    chance_by_bursts = possible_starts * earlier_bursts / (size + 1) / run.bad

    step["before"] = times[last_surely_well]
    step["start"] = times[run.first]
    step["end"] = times[run.last]
    step["baseline"] = before.rate
    step["level"] = during.rate
    step["news"] = True
    step["rate"] = max(np.exp(-surprise), chance_by_bursts)
    step["needs"] = runs.time_needed(excess, rule)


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
    """Fill a `steps.READING` and a `steps.STEP` for each series `values[lows[series]:highs[series]]`."""
    for series in range(len(lows)):
        low = lows[series]
        high = highs[series]
        reading = readings[series]
        step = steps[series]
        reading["level"] = np.nan
        reading["well_at"] = 0
        reading["standing"] = 0
        step["start"] = 0
        if high - low <= MIN_SAMPLES:
            continue

        last_time = times[high - 1]
        latest = latest_samples(periods, cadence(times, low, high), high - low)
        hour_from = min(first_at(times, low, high, last_time - HOUR + 1), high - MIN_SAMPLES)
        reading["level"] = range_quantile(values, high - latest, high, MEDIAN)
        reading["hourly"] = rate_of(values[hour_from:high], sent[hour_from:high], UNCAPPED).rate
        reading["well_at"] = times[high - latest]

        day_from = max(min(first_at(times, low, high, last_time - DAY), high - periods.referent_samples), low)
        day_samples = high - day_from
        if day_samples >= MIN_REFERENT // 2:
            standing = _standing_rate(values[day_from:high], sent[day_from:high])
            if standing >= HEAVY or day_samples >= MIN_REFERENT:  # heavy loss is plain in half as many samples
                reading["standing"] = standing

        if reading["hourly"] > 0:
            oldest = max(first_at(times, low, high, times[day_from] - runs.LOOKBACK), low)
            _find_rise(times[oldest:high], values[oldest:high], sent[oldest:high], hour_from - oldest, rule, step)
