"""The one model behind every kind of change: a run of bad samples, against the link's own share of them.

A sample is bad if it lies above an edge. A shift is a run in which most samples are bad. Spikes, slight loss and
intermittent outages are runs in which few are, yet far more than before. Larger values are worse throughout.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import HOUR, first_at, kept

MIN_SAMPLES = 3  # no judgement rests on fewer, however slow the cadence
MIN_REFERENT = 12
LOOKBACK = 12 * HOUR  # how long ago a change may have begun; or MIN_REFERENT samples, if that is longer
RUNG = 1.5  # the size of a change is unknown, so edges are tried that rise by this factor
_OVER = 9.0  # a sparse run is over once the good samples since its end are e to this times likelier without it
SHIFT, GRADUAL, SPIKES, OUTAGE, INTERMITTENT, STANDING = range(6)
NO_ONSET, SIZE, SAMPLES, DURATION, SURPRISE, NEWS = range(1, 7)  # the checks, in order

SEARCH = np.dtype(
    [
        ("low", np.int64),  # the series is `values[low:high]`
        ("high", np.int64),
        ("since", np.int64),  # samples before this time belong to an earlier normal
        ("not_before", np.int64),  # an earlier change ended here
        ("floor", np.float64),  # the recovery level of an open change to look on top of; NaN if there is none
        ("first_excluded", np.int64),  # its rows in the table of excluded time ranges
        ("stop_excluded", np.int64),
    ]
)
CHANGE = np.dtype(
    [
        ("shape", np.int8),
        ("onset", np.int64),  # 0 if there is no change
        ("last", np.int64),
        ("baseline", np.float64),
        ("level", np.float64),
        ("recovery", np.float64),  # it is over once samples stay on the good side of this
        ("smallest", np.float64),
        ("surprise", np.float64),
        ("check", np.int8),  # of the candidates that failed, the check that stopped the one that came furthest
        ("value", np.float64),
        ("needed", np.float64),
    ]
)
OPEN_CHANGE = np.dtype(
    [
        ("low", np.int64),
        ("high", np.int64),
        ("start", np.int64),
        ("end", np.int64),
        ("hold", np.int64),  # how long it must stay away to be over
        ("sign", np.float64),
        ("recovery", np.float64),
        ("level", np.float64),  # these three are filled in
        ("shape", np.int8),
        ("over", np.bool_),
    ]
)


class Rule(NamedTuple):
    """What a change of one metric must meet."""

    sign: float  # -1 where the change asked about is a fall
    absolute: float  # the smallest change that matters,
    relative: float  # or this share of the baseline, if that is more
    persistence: int  # how long a change of the `prompt` size must last
    prompt: float
    shortest: int  # and how long any change must, however large
    samples: float  # the fewest bad samples
    surprise: float  # the least that is real; see `surprise`
    restless: float  # a change under this many usual steps between samples may be hopping; 0 never asks
    fresh_from: int  # a change must reach past this time
    referent: int  # the baseline is this much clean time before the onset,
    referent_samples: int  # and at least so many samples


class Run(NamedTuple):
    first: int
    last: int
    bad: int


@kernel
def fails(out: Array, check: int, value: float, needed: float) -> bool:
    """Whether a candidate falls short. If so, the CHANGE notes it, so that `explain` gives the search's own reason."""
    change = out[0]
    if value < needed and (check > change["check"] or (check == change["check"] and value > change["value"])):
        change["check"], change["value"], change["needed"] = check, value, needed
    return bool(value < needed)


@kernel
def samples_in(duration: float, step: float) -> int:
    return max(MIN_SAMPLES, int(duration / step + 0.5))


@kernel
def time_needed(excess: float, rule: Rule) -> float:
    """The worse, the sooner: four times the size needs half the time, down to a limit."""
    return float(max(rule.persistence * np.sqrt(rule.prompt / excess), rule.shortest))


@kernel
def surprise(bad: float, samples: float, usual_share: float) -> float:
    """The log of how much likelier so many bad samples are at their own share than at the usual one."""
    share = bad / samples
    if share <= usual_share:
        return 0.0
    good = (samples - bad) * np.log((1 - share) / (1 - usual_share)) if share < 1 else 0.0
    return float(bad * np.log(share / usual_share) + good)


@kernel
def strongest_run(values: Array, low: int, fresh: int, edge: float, break_even: float) -> Run:
    """The stretch from `low` on, ending at `fresh` or later, whose bad samples most exceed a share of `break_even`."""
    lead, best, start, bad, found = 0.0, 0.0, low, 0, Run(0, 0, 0)
    for index in range(low, len(values)):
        if values[index] <= edge:
            lead = max(lead - break_even, 0.0)
            continue
        if lead == 0:
            start, bad = index, 0
        lead, bad = lead + 1 - break_even, bad + 1
        if index >= fresh and lead > best:
            best, found = lead, Run(start, index, bad)
    return found


@kernel
def usual_badness(values: Array, edge: float) -> tuple[float, float]:
    """The share of bad samples, with one more assumed than was seen; and how many come in a row on average."""
    bad = bursts = 0
    for index in range(len(values)):
        if values[index] > edge:
            bad += 1
            bursts += index == 0 or values[index - 1] <= edge
    return (bad + 1) / (len(values) + 2), (bad + 1) / (bursts + 1)


@kernel
def earliest_onset(times: Array, not_before: int) -> int:
    size = len(times)
    recent = min(first_at(times, 0, size, times[-1] - LOOKBACK), max(size - MIN_REFERENT, 0))
    return max(recent, first_at(times, 0, size, not_before))


@kernel
def clean_marks(times: Array, excluded: Array) -> Array:
    """False for the samples of earlier trouble."""
    clean = np.ones(len(times), np.bool_)
    for row in range(len(excluded)):
        start, end = excluded[row, 0], excluded[row, 1]
        for index in range(first_at(times, 0, len(times), start), first_at(times, 0, len(times), end + 1)):
            clean[index] = False
    return clean


@kernel
def referent_from(times: Array, clean: Array, stop: int, duration: int, samples: int) -> int:
    """Where the latest `duration` of clean samples before `stop` begins, stretched to at least `samples`."""
    count = newest = 0
    for index in range(stop - 1, -1, -1):
        if clean[index]:
            newest = times[index] if count == 0 else newest
            if count >= samples and times[index] <= newest - duration:
                return index + 1
            count += 1
    return 0


@kernel
def referent_of(times: Array, values: Array, clean: Array, stop: int, rule: Rule) -> Array:
    first = referent_from(times, clean, stop, rule.referent, rule.referent_samples)
    return kept(values[first:], clean[first:], stop - first)[::-1].astype(np.float64)


@kernel
def follow_sparse_run(values: Array, start: int, stop: int, edge: float) -> tuple[int, bool]:
    """Where the run `values[start:stop]` now stops, and whether it is over: a CUSUM between its share and the usual."""
    share = min(usual_badness(values[start:stop], edge)[0], 0.95)
    usual = min(usual_badness(values[:start], edge)[0], share / 4)
    bridged = min(share, 0.5)  # so that a pause in a solid run does not end it
    lead = evidence = 0.0
    for index in range(stop, len(values)):
        bad = values[index] > edge
        lead += np.log(bridged / usual) if bad else np.log((1 - bridged) / (1 - usual))
        evidence -= np.log(share / usual) if bad else np.log((1 - share) / (1 - usual))
        if lead > 0:
            stop, lead, evidence = index + 1, 0.0, 0.0
    return stop, evidence >= _OVER
