"""Spikes: the median stays, but far more samples lie well above it than the link's own past explains."""

from ..compiled import Array, kernel
from ..numeric import above, cadence, first_at, kept, quantile
from . import runs
from .runs import MIN_REFERENT, MIN_SAMPLES, Rule

_BREAK_EVEN = 1 / 16  # rarer spikes than this are strays
_MOST = 0.55  # with more, the median moves


@kernel
def _spike_level(values: Array, edge: float) -> float:
    high = above(values, edge)
    return quantile(high, len(high), 0.5)


@kernel
def _find_spikes(times: Array, values: Array, clean: Array, earliest: int, rule: Rule, out: Array) -> None:
    fresh, step = first_at(times, 0, len(times), rule.fresh_from), cadence(times, 0, len(times))
    referent = runs.referent_of(times, values, clean, fresh, rule)
    baseline = quantile(referent, len(referent), 0.5)
    rise = smallest = max(rule.absolute, rule.relative * abs(baseline))
    best = rule.surprise
    while len(referent):
        edge, rise = baseline + rise, rise * 2
        run = runs.strongest_run(values, earliest, fresh, edge, _BREAK_EVEN)
        if run.bad < rule.samples:
            return
        during = values[run.first : run.last + 1]
        share, (_, in_a_row) = run.bad / len(during), runs.usual_badness(during, edge)
        past = kept(values, clean, run.first)
        if len(past) < MIN_REFERENT or run.bad / in_a_row < rule.samples:  # a few long ones are shifts, or nothing
            continue
        if share > _MOST or (len(values) - 1 - run.last) * share > MIN_SAMPLES:  # it is a shift, or over
            continue
        usual_share, burst = runs.usual_badness(past, edge)
        score, level = (
            runs.surprise(run.bad, len(during), usual_share) / max(burst, in_a_row),
            _spike_level(during, edge),
        )
        excess = (share - usual_share) * (level - baseline)  # what the spikes add to the mean
        if score > best and 2 * excess >= smallest and len(during) * step >= runs.time_needed(excess, rule):
            best, change = score, out[0]
            change["shape"], change["smallest"], change["surprise"] = runs.SPIKES, smallest, score
            change["onset"], change["last"] = times[run.first], times[run.last]
            change["baseline"], change["level"], change["recovery"] = baseline, level, edge


@kernel
def find_spikes(
    first: int, stop: int, times: Array, values: Array, searches: Array, excluded: Array, rule: Rule, out: Array
) -> None:
    """Answer each SEARCH with a CHANGE, whose level is the median of the spikes."""
    for row in range(first, stop):
        search = searches[row]
        low, high = first_at(times, search["low"], search["high"], search["since"]), search["high"]
        if high - low <= MIN_REFERENT or times[high - 1] < rule.fresh_from:
            continue
        earliest, jumps = runs.earliest_onset(times[low:high], search["not_before"]), 0
        for index in range(low + max(earliest, 1), high):
            jumps += values[index] - values[index - 1] > rule.absolute / 2
        if jumps >= rule.samples:
            clean = runs.clean_marks(times[low:high], excluded[search["first_excluded"] : search["stop_excluded"]])
            _find_spikes(times[low:high], values[low:high], clean, earliest, rule, out[row:])


@kernel
def follow_spikes(times: Array, values: Array, changes: Array) -> None:
    """Bring each OPEN_CHANGE up to date."""
    for change in changes:
        own_times, own = times[change["low"] : change["high"]], values[change["low"] : change["high"]]
        start, stop = (
            first_at(own_times, 0, len(own), change["start"]),
            first_at(own_times, 0, len(own), change["end"] + 1),
        )
        later, over = runs.follow_sparse_run(own, start, stop, change["recovery"])
        if later > stop:
            change["end"], change["level"] = own_times[later - 1], _spike_level(own[start:later], change["recovery"])
        change["over"] = over and own_times[-1] - change["end"] >= change["hold"]
