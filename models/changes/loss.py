"""Packet loss, judged on packets: outages, loss that has always been there, and any rise over the link's own rate.

A rise is real if both the packets lost and the samples that lost them are too many. Packets alone would take one burst
for many events; samples alone would take a longer test for a worse link. Each is measured as a *surprise*, the log of
a likelihood ratio. A sample is *bad*, or lossy, if its loss lies above an *edge*.

These arrays have one entry for each sample of one series, in order of time: `times` in ms, `loss` as a share from 0 to
1, `sent` in packets, and `clean`, which is false during earlier trouble. `change` is the `runs.CHANGE` record that
takes the answer.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import MINUTE, above, cadence, extremes, first_at, kept, range_quantile
from . import runs
from .runs import MIN_REFERENT, MIN_SAMPLES, Check, Rule, Run, Shape, fails

TOTAL = 0.9  # a sample that lost more is an outage
HEAVY = 0.01  # this much is trouble even on a link that has never been better
DOWN = 0.5  # an outage lasts while samples lose more than this
HEADROOM = 4  # an edge this many times under a run leaves its samples room to vary
UNCAPPED = 1.0  # as the `cap` of `rate_of`: every lost packet counts

_SHORTEST_OUTAGE = 3 * MINUTE
_FEWEST_OUTAGE_SAMPLES = 2  # a single one can be a test that restarted
_CADENCE_ERROR = 0.1  # in samples; three samples that are not quite a minute apart still make three minutes
_MAJORITY = 0.5  # over this share of an outage's samples lose everything
_BREAK_EVENS = (1 / 2, 1 / 8, 1 / 32, 1 / 128)  # the share of lossy samples is unknown, so several are tried
_PACKETS_SHARE = 0.4  # of the surprise; no more is asked of packets, whose count is often only assumed
_DOWN_WEIGHT = 2  # samples that lose everything need only half of the surprise, so that they are told sooner
_OFTEN = 0.25  # standing loss shows in over this share of the samples
_BURST = 10  # packets; samples that lose this many, between others that lose few, are no steady rate


class Loss(NamedTuple):
    """The loss of a stretch of samples."""

    rate: float  # the share of its packets that were lost
    packets: float  # how many were sent


@kernel
def rate_of(loss: Array, sent: Array, cap: float) -> Loss:
    """Return the loss of these samples together.

    So that a burst does not pass for a rate, no sample counts as losing more than the share `cap` of its packets, or
    one packet if that is more.
    """
    lost = 0.0
    packets = 0.0
    for index in range(len(loss)):
        most_counted = max(cap * sent[index], 1.0)
        lost += min(loss[index] * sent[index], most_counted)
        packets += sent[index]
    return Loss(rate=lost / packets if packets else 0.0, packets=packets)


@kernel
def rise_surprise(during: Loss, before: Loss) -> float:
    """Return the log of how much likelier the lost packets are at two rates than at one; 0 unless the rate rose.

    Both rates are estimates, so both are compared with the rate of all the packets together.
    """
    if during.rate <= before.rate:
        return 0.0
    lost_during = during.rate * during.packets
    common_rate = (lost_during + before.rate * before.packets) / (during.packets + before.packets)
    arrived_before = (1 - before.rate) * before.packets
    of_more_lost = runs.surprise(lost_during, during.packets, common_rate)
    of_more_arrived = runs.surprise(arrived_before, before.packets, 1 - common_rate)
    return of_more_lost + of_more_arrived


@kernel
def _shape_of(loss: Array, sent: Array, edge: float) -> Shape:
    """Return whether the samples of a run are an outage, bursts of loss, or a steady rate."""
    if rate_of(loss, sent, UNCAPPED).rate > TOTAL:
        return Shape.OUTAGE
    bad = 0
    fewest_lost = np.inf
    for index in range(len(loss)):
        if loss[index] > edge:
            bad += 1
            fewest_lost = min(fewest_lost, loss[index] * sent[index])
    comes_in_bursts = bad < len(loss) / 2 and fewest_lost >= _BURST
    if edge >= DOWN or comes_in_bursts:
        return Shape.INTERMITTENT
    return Shape.SHIFT


@kernel
def _describe(times: Array, loss: Array, sent: Array, clean: Array, run: Run, edge: float, change: np.void) -> None:
    """Write a run into `change`. Its edge becomes its recovery level, unless most bad samples lost everything."""
    run_loss = loss[run.first : run.last + 1]
    run_sent = sent[run.first : run.last + 1]
    is_mostly_down = len(above(run_loss, TOTAL)) > len(above(run_loss, edge)) / 2
    recovery = DOWN if is_mostly_down else edge
    level = rate_of(run_loss, run_sent, UNCAPPED).rate
    change["onset"] = times[run.first]
    change["last"] = times[run.last]
    change["recovery"] = recovery
    change["shape"] = _shape_of(run_loss, run_sent, recovery)
    change["level"] = level
    change["baseline"] = rate_of(kept(loss, clean, run.first), kept(sent, clean, run.first), cap=level).rate


@kernel
def _likeliest_run(loss: Array, clean: Array, earliest: int, fresh: int, edge: float) -> tuple[Run, float]:
    """Return the run whose number of lossy samples is most surprising, and that surprise.

    It begins at index `earliest` or later, ends at index `fresh` or later, and has enough clean samples before it. A
    burst as long as the link's usual ones counts as one sample.
    """
    likeliest = Run(0, 0, 0)
    best_surprise = 0.0
    for break_even in _BREAK_EVENS:
        run = runs.strongest_run(loss, earliest, fresh, edge, break_even)
        if run.bad < MIN_SAMPLES or run == likeliest:
            continue
        before = kept(loss, clean, run.first)
        usual = runs.usual_badness(before, edge)
        surprise = runs.surprise(run.bad, run.last + 1 - run.first, usual.share) / usual.burst
        if surprise > best_surprise and len(before) >= MIN_REFERENT:
            likeliest = run
            best_surprise = surprise
    return likeliest, best_surprise


@kernel
def _judge_on_packets(
    loss: Array, sent: Array, clean: Array, run: Run, by_samples: float, step: float, rule: Rule, change: np.void
) -> float:
    """Return the lesser of a run's surprises by samples and by packets; 0 if it is too slight or too short to matter.

    `step` is the usual time between samples.
    """
    stop = run.last + 1
    size = stop - run.first
    # Two bursts make no rate, so no sample counts for more than the third worst.
    cap = range_quantile(loss, run.first, stop, 1 - (MIN_SAMPLES - 1) / (size - 1))
    during = rate_of(loss[run.first : stop], sent[run.first : stop], cap)
    before = rate_of(kept(loss, clean, run.first), kept(sent, clean, run.first), cap)
    excess = during.rate - before.rate
    if fails(change, Check.SIZE, excess, max(rule.absolute, rule.relative * before.rate)):
        return 0.0
    if fails(change, Check.DURATION, size * step, runs.time_needed(excess, rule)):
        return 0.0
    weight = _DOWN_WEIGHT if cap > TOTAL else 1
    by_packets = rise_surprise(during, before) / _PACKETS_SHARE
    return min(by_samples * weight, by_packets)


@kernel
def _next_edge(edge: float, least_above: float) -> float:
    """Return the edge to try next, given the least loss above this one.

    It lies some way under that loss, so that slighter loss on earlier days does not hide heavy loss now. Once the edge
    is that near, the next lies above that loss.
    """
    just_under = least_above / HEADROOM
    return just_under if just_under > edge else runs.RUNG * least_above


@kernel
def _find_rise(
    times: Array, loss: Array, sent: Array, clean: Array, earliest: int, rule: Rule, change: np.void
) -> None:
    """Try ever higher edges from 0, and fill `change` with the most surprising rise from index `earliest` on."""
    fresh = first_at(times, 0, len(times), rule.fresh_from)
    step = cadence(times, 0, len(times))
    worst_fresh_loss = extremes(loss[fresh:]).greatest
    best_surprise = rule.surprise
    edge = 0.0
    while worst_fresh_loss > edge:
        lossy = above(loss[earliest:], edge)
        if len(lossy) < rule.samples:
            if edge == 0:  # at a higher edge these few are only the worst of more, so their number is not the reason
                fails(change, Check.SAMPLES, float(len(lossy)), np.ceil(rule.samples))
            return
        run, surprise = _likeliest_run(loss, clean, earliest, fresh, edge)
        can_be_best = surprise * _DOWN_WEIGHT > best_surprise
        if run.bad >= rule.samples and can_be_best:
            surprise = _judge_on_packets(loss, sent, clean, run, surprise, step, rule, change)
            if surprise > best_surprise:
                best_surprise = surprise
                change["surprise"] = surprise
                _describe(times, loss, sent, clean, run, edge, change)
        if surprise > 0:
            fails(change, Check.SURPRISE, surprise, rule.surprise)
        edge = _next_edge(edge, extremes(lossy).least)


@kernel
def _find_outage(
    times: Array, loss: Array, sent: Array, clean: Array, unclaimed: int, rule: Rule, change: np.void
) -> None:
    """Fill `change` if most samples have lately lost everything.

    An outage needs no referent, and may have begun at any index from `unclaimed` on. One that begins with the series
    is standing.
    """
    fresh = first_at(times, 0, len(times), rule.fresh_from)
    run = runs.strongest_run(loss, unclaimed, fresh, TOTAL, _MAJORITY)
    samples_of_shortest = _SHORTEST_OUTAGE / cadence(times, 0, len(times)) - _CADENCE_ERROR
    if run.bad < max(_FEWEST_OUTAGE_SAMPLES, samples_of_shortest):
        return
    _describe(times, loss, sent, clean, run, DOWN, change)
    if run.first == 0:
        change["shape"] = Shape.STANDING


@kernel
def _find_standing(
    times: Array, loss: Array, sent: Array, clean: Array, unclaimed: int, rule: Rule, change: np.void
) -> None:
    """Fill `change` if there is heavy loss, from index `unclaimed` on, whose onset no search for a rise can see.

    Such loss was there from the first samples, or began before the lookback.
    """
    size = len(times)
    heavy = max(HEAVY, rule.absolute)
    edge = heavy / 2
    if range_quantile(loss, size - MIN_REFERENT, size, 1 - _OFTEN) <= edge:
        return  # too few of the latest samples are lossy

    run = runs.strongest_run(loss, unclaimed, size - MIN_SAMPLES, edge, _OFTEN)
    is_old = run.first < MIN_REFERENT or run.first < runs.earliest_onset(times, 0)
    has_lasted = run.bad >= MIN_REFERENT and times[run.last] - times[run.first] >= rule.persistence
    if not (is_old and has_lasted):
        return

    stop = run.last + 1
    if rate_of(loss[run.first : stop], sent[run.first : stop], cap=HEADROOM * heavy).rate >= heavy:
        _describe(times, loss, sent, clean, run, heavy / HEADROOM, change)
        change["shape"] = Shape.STANDING


@kernel
def find_loss(
    first: int,
    stop: int,
    times: Array,
    values: Array,
    sent: Array,
    searches: Array,
    excluded: Array,
    rule: Rule,
    out: Array,
) -> None:
    """Answer each `runs.SEARCH` of `searches[first:stop]` with the `runs.CHANGE` in the same row of `out`.

    Here `times`, `values` and `sent` hold many series end to end. `excluded` has the first and last time of each
    earlier trouble. Three searches run in turn, and what a later one finds replaces what an earlier one found.
    """
    for row in range(first, stop):
        search = searches[row]
        high = search["high"]
        low = first_at(times, search["low"], high, search["since"])
        if high - low <= MIN_SAMPLES or times[high - 1] < rule.fresh_from:
            continue
        fresh = first_at(times, low, high, rule.fresh_from)
        if extremes(values[fresh:high]).greatest == 0:
            continue

        series_times = times[low:high]
        loss = values[low:high]
        series_sent = sent[low:high]
        clean = runs.clean_marks(series_times, excluded[search["first_excluded"] : search["stop_excluded"]])
        unclaimed = first_at(times, low, high, search["not_before"]) - low  # the first sample after any earlier change
        earliest = runs.earliest_onset(series_times, search["not_before"])
        change = out[row]
        _find_rise(series_times, loss, series_sent, clean, earliest, rule, change)

        # An outage outranks lesser loss, and the older start of one outranks the part of it that is in view.
        is_known_to_be_down = search["floor"] >= DOWN
        is_intermittent = change["onset"] != 0 and change["shape"] == Shape.INTERMITTENT
        if not is_known_to_be_down and not is_intermittent:
            _find_outage(series_times, loss, series_sent, clean, unclaimed, rule, change)

        is_untold = np.isnan(search["floor"]) and change["recovery"] < DOWN  # no open change, and no outage found
        if is_untold and high - low >= MIN_REFERENT:
            _find_standing(series_times, loss, series_sent, clean, unclaimed, rule, change)


@kernel
def follow_loss(times: Array, values: Array, sent: Array, changes: Array) -> None:
    """Bring the `end`, `level`, `shape` and `over` of each `runs.OPEN_CHANGE` up to date.

    Here `times`, `values` and `sent` hold many series end to end.
    """
    for change in changes:
        low = change["low"]
        high = change["high"]
        start = first_at(times, low, high, change["start"])
        stop = first_at(times, low, high, change["end"] + 1)
        stop_in_series, has_ended = runs.follow_sparse_run(
            values[low:high], start - low, stop - low, change["recovery"]
        )
        new_stop = low + stop_in_series
        if new_stop > stop:
            run_loss = values[start:new_stop]
            run_sent = sent[start:new_stop]
            change["end"] = times[new_stop - 1]
            change["level"] = rate_of(run_loss, run_sent, UNCAPPED).rate
            change["shape"] = _shape_of(run_loss, run_sent, change["recovery"])
        change["over"] = has_ended and times[high - 1] - change["end"] >= change["hold"]
