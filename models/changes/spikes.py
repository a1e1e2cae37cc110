"""Spikes: the median stays, but far more samples lie well above it than the link's own past explains.

A sample is *bad*, a spike, if it lies above an *edge*. Times are in ms.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import MEDIAN, above, cadence, first_at, kept, quantile
from . import runs
from .runs import MIN_REFERENT, MIN_SAMPLES, Rule, Shape

_LOWEST_SHARE = 1 / 16  # of a run's samples; rarer spikes than this are strays
_HIGHEST_SHARE = 0.55  # with more spikes than this the median moves, which is a shift


@kernel
def _spike_level(values: Array, edge: float) -> float:
    """Return the median of the values above the edge."""
    spikes = above(values, edge)
    return quantile(spikes, len(spikes), MEDIAN)


@kernel
def _find_spikes(times: Array, values: Array, clean: Array, earliest: int, rule: Rule, change: np.void) -> None:
    """Fill the `runs.CHANGE` with the most surprising run of spikes in one series, if there is one that matters.

    The first edge lies one smallest change above the baseline, and each further edge twice as far. A run begins at
    index `earliest` or later. `clean` is false for the samples of earlier trouble.
    """
    fresh = first_at(times, 0, len(times), rule.fresh_from)
    step = cadence(times, 0, len(times))
    referent = runs.referent_of(times, values, clean, fresh, rule)
    if len(referent) == 0:
        return
    baseline = quantile(referent, len(referent), MEDIAN)
    smallest = max(rule.absolute, rule.relative * abs(baseline))

    best_surprise = rule.surprise
    rise = smallest
    while True:
        edge = baseline + rise
        rise *= 2
        run = runs.strongest_run(values, earliest, fresh, edge, _LOWEST_SHARE)
        if run.bad < rule.samples:
            return

        during = values[run.first : run.last + 1]
        past = kept(values, clean, run.first)
        in_a_row = runs.usual_badness(during, edge).burst
        bursts = run.bad / in_a_row
        if len(past) < MIN_REFERENT or bursts < rule.samples:  # a few long bursts are shifts, or nothing
            continue
        share = run.bad / len(during)
        spikes_missed_since = (len(values) - 1 - run.last) * share
        if share > _HIGHEST_SHARE or spikes_missed_since > MIN_SAMPLES:  # it is a shift, or it is over
            continue

        usual = runs.usual_badness(past, edge)
        surprise = runs.surprise(run.bad, len(during), usual.share) / max(usual.burst, in_a_row)
        level = _spike_level(during, edge)
        rise_of_mean = (share - usual.share) * (level - baseline)
        matters = 2 * rise_of_mean >= smallest and len(during) * step >= runs.time_needed(rise_of_mean, rule)
        if matters and surprise > best_surprise:
            best_surprise = surprise
            change["shape"] = Shape.SPIKES
            change["smallest"] = smallest
            change["surprise"] = surprise
            change["onset"] = times[run.first]
            change["last"] = times[run.last]
            change["baseline"] = baseline
            change["level"] = level
            change["recovery"] = edge


@kernel
def find_spikes(
    first: int, stop: int, times: Array, values: Array, searches: Array, excluded: Array, rule: Rule, out: Array
) -> None:
    """Answer each `runs.SEARCH` of `searches[first:stop]` with the `runs.CHANGE` in the same row of `out`.

    A change's level is the median of its spikes. `times` and `values` hold many series end to end. `excluded` has the
    first and last time of each earlier trouble.
    """
    for row in range(first, stop):
        search = searches[row]
        high = search["high"]
        low = first_at(times, search["low"], high, search["since"])
        if high - low <= MIN_REFERENT or times[high - 1] < rule.fresh_from:
            continue
        series_times = times[low:high]
        earliest = runs.earliest_onset(series_times, search["not_before"])

        # Every burst of spikes begins with a jump, so counting jumps spares most series the search.
        jumps = 0
        for index in range(low + max(earliest, 1), high):
            jumps += values[index] - values[index - 1] > rule.absolute / 2
        if jumps >= rule.samples:
            clean = runs.clean_marks(series_times, excluded[search["first_excluded"] : search["stop_excluded"]])
            _find_spikes(series_times, values[low:high], clean, earliest, rule, out[row])


@kernel
def follow_spikes(times: Array, values: Array, changes: Array) -> None:
    """Bring the `end`, `level` and `over` of each `runs.OPEN_CHANGE` up to date."""
    for change in changes:
        series_times = times[change["low"] : change["high"]]
        series = values[change["low"] : change["high"]]
        start = first_at(series_times, 0, len(series), change["start"])
        stop = first_at(series_times, 0, len(series), change["end"] + 1)
        new_stop, has_ended = runs.follow_sparse_run(series, start, stop, change["recovery"])
        if new_stop > stop:
            change["end"] = series_times[new_stop - 1]
            change["level"] = _spike_level(series[start:new_stop], change["recovery"])
        change["over"] = has_ended and series_times[-1] - change["end"] >= change["hold"]
