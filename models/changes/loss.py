"""Packet loss, judged on packets: outages, loss that has always been there, and any rise over the link's own rate.

A rise is real if both the packets lost and the samples that lost them are too many. Packets alone would take one burst
for many events; samples alone would take a longer test for a worse link.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import MINUTE, above, cadence, extremes, first_at, kept, range_quantile
from . import runs
from .runs import MIN_REFERENT, MIN_SAMPLES, Rule, Run, fails

TOTAL = 0.9  # a sample that lost more is an outage
HEAVY = 0.01  # this much is trouble even on a link that has never been better
DOWN = 0.5  # an outage lasts while samples lose more than this
_SHORTEST_OUTAGE = 3 * MINUTE  # and two samples, since one can be a test that restarted
_BREAK_EVENS = (1 / 2, 1 / 8, 1 / 32, 1 / 128)  # the share of lossy samples is unknown, so several are tried
_PACKETS_SHARE = 0.4  # of the surprise; no more is asked of packets, whose count is often only assumed
_DOWN_WEIGHT = 2  # the worse, the sooner: samples that lose everything need half of the surprise
HEADROOM = 4  # an edge this many times under a run leaves its samples room to vary
_OFTEN = 0.25  # standing loss shows in over this share of the samples
_BURST = 10  # packets; samples that lose this many, between others that lose few, are no steady rate


@kernel
def rate_of(loss: Array, sent: Array, cap: float) -> tuple[float, float]:
    """The share of packets lost, with no sample counting for more than `cap` or one packet; and the packets sent."""
    lost = total = 0.0
    for index in range(len(loss)):
        lost += min(loss[index] * sent[index], max(cap * sent[index], 1.0))
        total += sent[index]
    return lost / total if total else 0.0, total


@kernel
def _shape(loss: Array, sent: Array, edge: float) -> int:
    bad, fewest_lost = 0, np.inf
    for index in range(len(loss)):
        if loss[index] > edge:
            bad, fewest_lost = bad + 1, min(fewest_lost, loss[index] * sent[index])
    if rate_of(loss, sent, 1.0)[0] > TOTAL:
        return runs.OUTAGE
    if edge >= DOWN or (2 * bad < len(loss) and fewest_lost >= _BURST):
        return runs.INTERMITTENT
    return runs.SHIFT


@kernel
def _describe(times: Array, loss: Array, sent: Array, clean: Array, run: Run, edge: float, out: Array) -> None:
    change, rows = out[0], slice(run.first, run.last + 1)
    own = loss[rows]
    if 2 * len(above(own, TOTAL)) > len(above(own, edge)):
        edge = DOWN
    change["onset"], change["last"], change["recovery"] = times[run.first], times[run.last], edge
    change["shape"], change["level"] = _shape(own, sent[rows], edge), rate_of(own, sent[rows], 1.0)[0]
    change["baseline"] = rate_of(kept(loss, clean, run.first), kept(sent, clean, run.first), change["level"])[0]


@kernel
def likeliest_run(loss: Array, clean: Array, earliest: int, fresh: int, edge: float) -> tuple[Run, float]:
    """With the surprise of its samples, which count in bursts as long as the link's usual ones."""
    found, best = Run(0, 0, 0), 0.0
    for break_even in _BREAK_EVENS:
        run = runs.strongest_run(loss, earliest, fresh, edge, break_even)
        if run.bad >= MIN_SAMPLES and run != found:
            before = kept(loss, clean, run.first)
            usual_share, burst = runs.usual_badness(before, edge)
            score = runs.surprise(run.bad, run.last + 1 - run.first, usual_share) / burst
            if score > best and len(before) >= MIN_REFERENT:
                found, best = run, score
    return found, best


@kernel
def rise_surprise(rate: float, packets: float, usual: float, seen: float) -> float:
    """The log of how much likelier the lost packets are at two rates than at one. Both rates are estimates."""
    if rate <= usual:
        return 0.0
    both = (rate * packets + usual * seen) / (packets + seen)
    return runs.surprise(rate * packets, packets, both) + runs.surprise((1 - usual) * seen, seen, 1 - both)


@kernel
def packets_surprise(rate: float, packets: float, usual: float, seen: float) -> float:
    return rise_surprise(rate, packets, usual, seen) / _PACKETS_SHARE


@kernel
def _judged(
    loss: Array, sent: Array, clean: Array, run: Run, of_samples: float, step: float, rule: Rule, out: Array
) -> float:
    """The run's surprise, by samples and by packets, whichever is less; 0 if it does not matter."""
    rows, size = slice(run.first, run.last + 1), run.last + 1 - run.first
    cap = range_quantile(loss, run.first, run.last + 1, 1 - (MIN_SAMPLES - 1) / (size - 1))  # two bursts make no rate
    rate, packets = rate_of(loss[rows], sent[rows], cap)
    usual, seen = rate_of(kept(loss, clean, run.first), kept(sent, clean, run.first), cap)
    if fails(out, runs.SIZE, rate - usual, max(rule.absolute, rule.relative * usual)):
        return 0.0
    if fails(out, runs.DURATION, size * step, runs.time_needed(rate - usual, rule)):
        return 0.0
    return min(of_samples * (_DOWN_WEIGHT if cap > TOTAL else 1), packets_surprise(rate, packets, usual, seen))


@kernel
def next_edge(edge: float, least_above: float) -> float:
    """Between lossy samples, and just under them: slighter loss on earlier days must not hide heavy loss now."""
    under = least_above / HEADROOM
    return under if under > edge else runs.RUNG * least_above


@kernel
def _find_rise(times: Array, loss: Array, sent: Array, clean: Array, earliest: int, rule: Rule, out: Array) -> None:
    fresh, step = first_at(times, 0, len(times), rule.fresh_from), cadence(times, 0, len(times))
    edge, best = 0.0, rule.surprise
    while True:
        lossy = above(loss[earliest:], edge)
        if extremes(loss[fresh:])[1] <= edge:
            return
        if len(lossy) < rule.samples:
            if edge == 0:  # at a higher edge, they are only the worst of more
                fails(out, runs.SAMPLES, float(len(lossy)), np.ceil(rule.samples))
            return
        run, score = likeliest_run(loss, clean, earliest, fresh, edge)
        if run.bad >= rule.samples and score * _DOWN_WEIGHT > best:
            score = _judged(loss, sent, clean, run, score, step, rule, out)
            if score > best:
                best = out[0]["surprise"] = score
                _describe(times, loss, sent, clean, run, edge, out)
        if score > 0:
            fails(out, runs.SURPRISE, score, rule.surprise)
        edge = next_edge(edge, extremes(lossy)[0])


@kernel
def _find_outage(times: Array, loss: Array, sent: Array, clean: Array, low: int, rule: Rule, out: Array) -> None:
    """It needs no referent, and may have begun at any time."""
    run = runs.strongest_run(loss, low, first_at(times, 0, len(times), rule.fresh_from), TOTAL, 0.5)
    if run.bad >= max(2, _SHORTEST_OUTAGE / cadence(times, 0, len(times)) - 0.1):
        _describe(times, loss, sent, clean, run, DOWN, out)
        if run.first == 0:
            out[0]["shape"] = runs.STANDING


@kernel
def _find_standing(times: Array, loss: Array, sent: Array, clean: Array, low: int, rule: Rule, out: Array) -> None:
    """Heavy loss with no onset in sight: it was there from the first samples, or began before anyone looked."""
    heavy, size = max(HEAVY, rule.absolute), len(times)
    if range_quantile(loss, size - MIN_REFERENT, size, 1 - _OFTEN) <= heavy / 2:
        return
    run = runs.strongest_run(loss, low, size - MIN_SAMPLES, heavy / 2, _OFTEN)
    old = run.first < MIN_REFERENT or run.first < runs.earliest_onset(times, 0)
    rows = slice(run.first, run.last + 1)
    lasting = run.bad >= MIN_REFERENT and times[run.last] - times[run.first] >= rule.persistence
    if old and lasting and rate_of(loss[rows], sent[rows], 4 * heavy)[0] >= heavy:
        _describe(times, loss, sent, clean, run, heavy / 4, out)
        out[0]["shape"] = runs.STANDING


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
    """Answer each SEARCH with a CHANGE. `sent` has each sample's packets, at the same places as `values`."""
    for row in range(first, stop):
        search = searches[row]
        low, high = first_at(times, search["low"], search["high"], search["since"]), search["high"]
        if high - low <= MIN_SAMPLES or times[high - 1] < rule.fresh_from:
            continue
        if extremes(values[first_at(times, low, high, rule.fresh_from) : high])[1] == 0:
            continue
        series, change = (times[low:high], values[low:high], sent[low:high]), out[row]
        clean = runs.clean_marks(series[0], excluded[search["first_excluded"] : search["stop_excluded"]])
        unclaimed, earliest = (
            first_at(times, low, high, search["not_before"]) - low,
            runs.earliest_onset(series[0], search["not_before"]),
        )
        _find_rise(*series, clean, earliest, rule, out[row:])
        # An outage outranks lesser loss, and the older start of one outranks the part of it that is in view.
        if not search["floor"] >= DOWN and not (change["onset"] and change["shape"] == runs.INTERMITTENT):
            _find_outage(*series, clean, unclaimed, rule, out[row:])
        if np.isnan(search["floor"]) and change["recovery"] < DOWN and high - low >= MIN_REFERENT:
            _find_standing(*series, clean, unclaimed, rule, out[row:])


@kernel
def follow_loss(times: Array, values: Array, sent: Array, changes: Array) -> None:
    """Bring each OPEN_CHANGE up to date."""
    for change in changes:
        low, high = change["low"], change["high"]
        start, stop = first_at(times, low, high, change["start"]), first_at(times, low, high, change["end"] + 1)
        later, over = runs.follow_sparse_run(values[low:high], start - low, stop - low, change["recovery"])
        if low + later > stop:
            rows = slice(start, low + later)
            change["end"], change["level"] = times[low + later - 1], rate_of(values[rows], sent[rows], 1.0)[0]
            change["shape"] = _shape(values[rows], sent[rows], change["recovery"])
        change["over"] = over and times[high - 1] - change["end"] >= change["hold"]
