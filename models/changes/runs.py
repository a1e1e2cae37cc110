"""The model behind every kind of change: a run of bad samples, compared with the link's own share of them.

A sample is *bad* if it lies above a value called the *edge*. A shift is a run in which most samples are bad. Spikes,
slight loss and intermittent outages are runs in which few are, yet far more than before. The *referent* is the
stretch of clean samples before a run, which says what is normal for the link.

Larger values are worse throughout. Times and durations are in ms. Unless a function says otherwise, `times`, `values`
and `clean` have one entry for each sample of one series, in order of time.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import HOUR, first_at, kept

MIN_SAMPLES = 3  # no judgement rests on fewer samples, however slow the cadence
MIN_REFERENT = 12  # the fewest samples that say what is normal
LOOKBACK = 12 * HOUR  # how long ago a change may have begun; or MIN_REFERENT samples, if that is longer
RUNG = 1.5  # the size of a change is unknown, so edges are tried that rise by this factor

# For following a sparse run.
_EVIDENCE_OF_END = 9.0  # it is over once the samples since its end are e to this times likelier without it
_HIGHEST_SHARE = 0.95  # of bad samples in it; at 1, a single good sample would prove it over
_LEAST_CONTRAST = 4  # its share of bad samples is taken to be at least this many times the usual one
_BRIDGING_SHARE = 0.5  # the most that is asked of samples that extend it, so that a pause does not end a solid run


class Shape(IntEnum):
    """What a change looks like."""

    SHIFT = 0  # the level moved at once
    GRADUAL = 1  # the level moved over hours or days
    SPIKES = 2  # the median stayed, but many samples lie far above it
    OUTAGE = 3  # nearly every packet is lost
    INTERMITTENT = 4  # heavy loss comes and goes
    STANDING = 5  # heavy loss whose onset is not in sight


class Check(IntEnum):
    """The checks that a candidate for a change must pass. A candidate that fails a higher one came further."""

    NO_ONSET = 1  # its start, and enough of a referent before that, are in sight
    SIZE = 2  # it is large enough to matter
    SAMPLES = 3  # it has enough bad samples
    DURATION = 4  # it has lasted as long as its size asks
    SURPRISE = 5  # the link's own past cannot explain it
    NEWS = 6  # it came at once, or goes beyond the peaks of earlier days


# A question about one series. The series of many links lie end to end in `times` and `values`.
SEARCH = np.dtype(
    [
        ("low", np.int64),  # the series is `values[low:high]`
        ("high", np.int64),
        ("since", np.int64),  # samples before this time belong to an earlier normal
        ("not_before", np.int64),  # an earlier change ended here, so a new one cannot have begun sooner
        ("floor", np.float64),  # the recovery level of an open change to look on top of; NaN if there is none
        ("first_excluded", np.int64),  # its rows in the table of excluded time ranges
        ("stop_excluded", np.int64),
    ]
)
# The answer to a SEARCH. It is all zeros before the search.
CHANGE = np.dtype(
    [
        ("shape", np.int8),  # a Shape
        ("onset", np.int64),  # the time of its first bad sample; 0 if there is no change
        ("last", np.int64),  # the time of its last bad sample
        ("baseline", np.float64),  # the level before it
        ("level", np.float64),  # the level during it
        ("recovery", np.float64),  # it is over once samples stay on the good side of this
        ("smallest", np.float64),  # the smallest change that would have mattered
        ("surprise", np.float64),
        ("check", np.int8),  # of the candidates that failed, the Check that stopped the one that came furthest
        ("value", np.float64),  # what that candidate had,
        ("needed", np.float64),  # and what the check asked for
    ]
)
# A change that an earlier tick found, and that is to be brought up to date.
OPEN_CHANGE = np.dtype(
    [
        ("low", np.int64),  # the series is `values[low:high]`
        ("high", np.int64),
        ("start", np.int64),  # the time of its first bad sample
        ("end", np.int64),  # the time of its last bad sample; following it moves this
        ("hold", np.int64),  # how long it must stay away to be over
        ("sign", np.float64),  # -1 where the change is a fall
        ("recovery", np.float64),  # a sample on the good side of this is no longer bad
        ("level", np.float64),  # following it fills in these three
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
    shortest: int  # how long any change must last, however large
    samples: float  # the fewest bad samples
    surprise: float  # the least surprise that makes a change real; see `surprise`
    restless: float  # a change under this many usual steps between samples may be mere hopping; 0 never asks
    fresh_from: int  # a change must reach past this time
    referent: int  # the baseline is taken from this much clean time before the onset,
    referent_samples: int  # and from at least so many samples


class Run(NamedTuple):
    """A stretch of a series that begins and ends with a bad sample. All three fields are 0 where there is none."""

    first: int  # the index of its first sample
    last: int  # the index of its last sample
    bad: int  # how many of its samples are bad


class Badness(NamedTuple):
    """How often a stretch of samples is bad."""

    share: float  # of its samples that are bad
    burst: float  # how many bad samples come in a row, on average


@kernel
def fails(change: np.void, check: Check, value: float, needed: float) -> bool:
    """Return whether a candidate's `value` falls short of what a check needs.

    The CHANGE keeps the failure that came furthest, so that `explain` can give the search's own reason.
    """
    if not value < needed:
        return False
    came_nearer = check == change["check"] and value > change["value"]
    if check > change["check"] or came_nearer:
        change["check"] = check
        change["value"] = value
        change["needed"] = needed
    return True


@kernel
def samples_in(duration: float, step: float) -> int:
    """Return how many samples, `step` ms apart, make up a duration; at least MIN_SAMPLES."""
    return max(MIN_SAMPLES, int(duration / step + 0.5))


@kernel
def time_needed(excess: float, rule: Rule) -> float:
    """Return how long a change of size `excess` must last. Four times the size needs half the time, down to a limit."""
    return float(max(rule.persistence * np.sqrt(rule.prompt / excess), rule.shortest))


@kernel
def surprise(bad: float, samples: float, usual_share: float) -> float:
    """Return the log of how much likelier `bad` of `samples` are at their own share than at the usual one.

    This is the binomial likelihood ratio. It is 0 where the share is no higher than usual.
    """
    share = bad / samples
    if share <= usual_share:
        return 0.0
    from_bad = bad * np.log(share / usual_share)
    from_good = (samples - bad) * np.log((1 - share) / (1 - usual_share)) if share < 1 else 0.0
    return float(from_bad + from_good)


@kernel
def strongest_run(values: Array, low: int, fresh: int, edge: float, break_even: float) -> Run:
    """Return the run whose bad samples most exceed a share of `break_even`.

    It begins at index `low` or later, and ends at index `fresh` or later. One pass finds it, as in a CUSUM: a bad
    sample adds `1 - break_even` to the lead, a good one takes `break_even` away, and at a lead of 0 a new run begins.
    """
    strongest = Run(0, 0, 0)
    best_lead = 0.0
    lead = 0.0
    first = low
    bad = 0
    for index in range(low, len(values)):
        if values[index] <= edge:
            lead = max(lead - break_even, 0.0)
            continue
        if lead == 0:
            first = index
            bad = 0
        lead = lead + 1 - break_even
        bad += 1
        if index >= fresh and lead > best_lead:
            best_lead = lead
            strongest = Run(first, index, bad)
    return strongest


@kernel
def usual_badness(values: Array, edge: float) -> Badness:
    """Return how often the values lie above the edge, and how many in a row.

    One more bad sample and one more good one are assumed than were seen, so that the share is never 0 or 1.
    """
    bad = 0
    bursts = 0
    for index in range(len(values)):
        if values[index] > edge:
            bad += 1
            starts_burst = index == 0 or values[index - 1] <= edge
            bursts += starts_burst
    return Badness(share=(bad + 1) / (len(values) + 2), burst=(bad + 1) / (bursts + 1))


@kernel
def earliest_onset(times: Array, not_before: int) -> int:
    """Return the first index at which a change may begin: within the LOOKBACK, and not before the time given."""
    size = len(times)
    by_time = first_at(times, 0, size, times[-1] - LOOKBACK)
    by_count = max(size - MIN_REFERENT, 0)
    return max(min(by_time, by_count), first_at(times, 0, size, not_before))


@kernel
def clean_marks(times: Array, excluded: Array) -> Array:
    """Return for each sample whether it lies outside all earlier trouble.

    `excluded` has a row for each stretch of trouble, with its first and its last time.
    """
    size = len(times)
    clean = np.ones(size, np.bool_)
    for row in range(len(excluded)):
        start = excluded[row, 0]
        end = excluded[row, 1]
        for index in range(first_at(times, 0, size, start), first_at(times, 0, size, end + 1)):
            clean[index] = False
    return clean


@kernel
def referent_from(times: Array, clean: Array, stop: int, duration: int, samples: int) -> int:
    """Return the index at which the referent before index `stop` begins.

    It reaches back `duration` from its newest clean sample, and further if it needs to for `samples` clean ones.
    """
    count = 0
    newest_time = 0
    for index in range(stop - 1, -1, -1):
        if not clean[index]:
            continue
        if count == 0:
            newest_time = times[index]
        if count >= samples and times[index] <= newest_time - duration:
            return index + 1
        count += 1
    return 0


@kernel
def referent_of(times: Array, values: Array, clean: Array, stop: int, rule: Rule) -> Array:
    """Return a float64 copy of the clean values of the referent before index `stop`, newest first."""
    first = referent_from(times, clean, stop, rule.referent, rule.referent_samples)
    oldest_first = kept(values[first:], clean[first:], stop - first)
    return oldest_first[::-1].astype(np.float64)


@kernel
def follow_sparse_run(values: Array, start: int, stop: int, edge: float) -> tuple[int, bool]:
    """Return the index at which the run `values[start:stop]` now stops, and whether it is over.

    Two log-likelihood ratios add up the samples since `stop`, each comparing the run's share of bad samples with the
    usual share before it. When the one for going on turns positive, the run is extended and both start again. The run
    is over if the one for having ended is large enough at the last sample.
    """
    run_share = min(usual_badness(values[start:stop], edge).share, _HIGHEST_SHARE)
    usual_share = min(usual_badness(values[:start], edge).share, run_share / _LEAST_CONTRAST)
    bridging_share = min(run_share, _BRIDGING_SHARE)
    for_going_on = 0.0
    for_having_ended = 0.0
    new_stop = stop
    for index in range(stop, len(values)):
        if values[index] > edge:
            for_going_on += np.log(bridging_share / usual_share)
            for_having_ended -= np.log(run_share / usual_share)
        else:
            for_going_on += np.log((1 - bridging_share) / (1 - usual_share))
            for_having_ended -= np.log((1 - run_share) / (1 - usual_share))
        if for_going_on > 0:
            new_stop = index + 1
            for_going_on = 0.0
            for_having_ended = 0.0
    return new_stop, for_having_ended >= _EVIDENCE_OF_END
