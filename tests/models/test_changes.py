"""The searches for a change, beside plain statements of their rules."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from meshsift.conf import Settings
from meshsift.conf.times import DAY, HOUR, MINUTE
from meshsift.models import numeric
from meshsift.models.changes import loss, runs, shift, spikes
from meshsift.pipeline.evidence.rules import shift_rule, spread_rule

NOTHING_EXCLUDED = np.empty((0, 2), np.int64)


def plain_run(bad, low, fresh, break_even):
    """Of all stretches that end on a fresh bad sample, the one with the most bad samples over the break-even."""
    total = np.append(0, np.cumsum(bad - break_even))
    ends = [last for last in np.flatnonzero(bad) if last >= max(fresh, low)]
    starts = [low + np.flatnonzero(total[low : last + 1] == total[low : last + 1].min())[-1] for last in ends]
    return max(zip(starts, ends, strict=True), key=lambda run: total[run[1] + 1] - total[run[0]], default=None)


def plain_surprise(bad, samples, usual):
    share = bad / samples
    return samples * stats.entropy([share, 1 - share], [usual, 1 - usual]) if share > usual else 0


def plain_badness(bad):
    return (bad.sum() + 1) / (len(bad) + 2), (bad.sum() + 1) / ((np.diff(bad, prepend=0) == 1).sum() + 1)


def plain_shift(times, values, rule):
    step, fresh = times[1] - times[0], np.searchsorted(times, rule.fresh_from)
    earliest = min(np.searchsorted(times, times[-1] - 12 * HOUR), len(times) - 12)

    def referent(stop):
        return values[:stop][-max(-(-DAY // step), 48) :]

    usual, found = np.quantile(referent(fresh), 0.25 if step > 10 * MINUTE else 0.5), []
    smallest = max(rule.absolute, rule.relative * usual)
    for edge in usual + 0.6 * smallest * 1.5 ** np.arange(20):
        bad = (values > edge).astype(int)
        if not (run := plain_run(bad, earliest, fresh, 0.5)) or bad[run[0] : run[1] + 1].sum() < 5:
            break
        first, stop = run[0], run[1] + 1
        count, baseline, level = bad[first:stop].sum(), np.median(referent(first)), np.median(values[first:stop])
        excess, past = level - baseline, values[:first]
        if excess < smallest:
            continue

        usual_share, burst = plain_badness((referent(first) > edge).astype(int))[0], 1
        if step > 10 * MINUTE and excess < 10 * np.quantile(np.abs(np.diff(past)), 0.8):
            share, burst = plain_badness(bad[:first])
            usual_share, burst = max(usual_share, share), max(burst, 2)
        real = plain_surprise(count, stop - first, usual_share) / burst >= rule.surprise

        needed = max(5, 20 * MINUTE * max((8 / excess) ** 0.5, 0.5) / step)
        needed = max(needed, 2.5 * max(5, 20 * MINUTE / step)) if times[-1] - times[stop - 1] >= 3 * MINUTE else needed
        matters = count >= int(needed + 0.5)

        span = max(int(HOUR / step + 0.5), 6)
        sudden = np.median(values[first:stop][:span]) - np.median(past[-span:]) >= smallest
        news = sudden or (times[first] - times[0] >= DAY and level - np.quantile(past, 0.95) >= smallest)
        if real and matters and news:
            fit = np.clip(values[first:stop] - baseline, 0, excess).sum() / (stop - first) ** 0.5
            found.append((fit, times[first], times[stop - 1], baseline, level))
    return max(found)[1:] if found else None


def ask(search, times, rule, *series):
    question, answer = np.array([(0, len(times), 0, 0, np.nan, 0, 0)], runs.SEARCH), np.zeros(1, runs.CHANGE)
    search(0, 1, times, *(each.astype(np.float32) for each in series), question, NOTHING_EXCLUDED, rule, answer)
    return answer[0] if answer[0]["onset"] else None


@given(
    st.lists(st.booleans(), min_size=1, max_size=60), st.integers(0, 20), st.integers(0, 60), st.sampled_from([2, 8])
)
def test_the_strongest_run(bad, low, fresh, ratio):
    bad = np.array(bad, float)
    run = runs.strongest_run(bad, low, fresh, 0.5, 1 / ratio)
    assert (run[:2] if run.bad else None) == plain_run(bad, low, fresh, 1 / ratio)
    assert runs.usual_badness(bad, 0.5) == pytest.approx(plain_badness(bad))


@given(st.integers(0, 50), st.integers(1, 50), st.floats(1e-6, 0.99))
def test_surprise_is_the_likelihood_ratio(bad, good, usual):
    assert runs.surprise(bad, bad + good, usual) == pytest.approx(plain_surprise(bad, bad + good, usual), abs=1e-9)


def test_a_shift_is_what_the_plain_rule_says():
    outcomes = []
    for seed in range(300):
        random = np.random.default_rng(seed)
        times = DAY + np.arange(0, 48 * HOUR, random.choice([2, 5, 25]) * MINUTE)
        values = 50 + random.normal(0, random.choice([0.2, 2]), len(times)) + 9 * (random.random(len(times)) < 0.1)
        onset, ramp = times[-1] - random.uniform(0, 6) * HOUR, random.choice([1, 8 * HOUR])
        values += (
            random.uniform(0, 25)
            * np.clip((times - onset) / ramp, 0, 1)
            * (times < onset + random.uniform(0, 9) * HOUR)
        )
        values, rule = values.astype(np.float32).astype(float), shift_rule("delay", "worse", times[-1] + 1, Settings())
        found, expected = ask(shift.find_shifts, times, rule, values), plain_shift(times, values, rule)
        assert (found[["onset", "last", "baseline", "level"]].tolist() if found else None) == expected, seed
        outcomes.append(expected is not None)
    assert 0.2 < np.mean(outcomes) < 0.8


@given(st.floats(3e-4, 0.3), st.integers(200, 700), st.integers(0, 99))
def test_steady_loss_has_the_rate_of_its_packets(rate, length, seed):
    random, times = np.random.default_rng(seed), DAY + np.arange(3000) * MINUTE
    sent = random.integers(500, 700, 3000)
    lost = random.binomial(sent, np.where(np.arange(3000) >= 3000 - length, rate, 0))
    found = ask(loss.find_loss, times, shift_rule("packet_loss", "worse", times[-1] + 1, Settings()), lost / sent, sent)
    inside = (times >= found["onset"]) & (times <= found["last"])
    assert found["level"] == pytest.approx(lost[inside].sum() / sent[inside].sum(), rel=1e-4)
    assert (found["shape"], lost[inside].sum() > 0.7 * lost.sum()) == (runs.Shape.SHIFT, True)


@pytest.mark.parametrize("minutes", [1, 25])
@pytest.mark.parametrize("rate", [0.02, 0.05, 0.3])
def test_slight_loss_on_earlier_days_does_not_hide_heavy_loss_now(minutes, rate):
    times = DAY + np.arange(0, 3 * DAY, minutes * MINUTE)
    lost, length = np.where((times < 3 * DAY) & (np.arange(len(times)) % 24 < 8), 1 / 600, 0), max(20 // minutes, 6)
    lost[-length:] = rate
    rule = shift_rule("packet_loss", "worse", times[-1] + 1, Settings())
    found = ask(loss.find_loss, times, rule, lost, np.full(len(times), 600))
    assert (found["onset"], found["level"]) == (times[-length], pytest.approx(rate))


@given(st.floats(0.2, 0.4), st.floats(30, 300), st.integers(0, 99))
def test_spikes_have_their_own_median(share, size, seed):
    random, times = np.random.default_rng(seed), DAY + np.arange(3000) * MINUTE
    spiking = (np.arange(3000) >= 2700) & (random.random(3000) < share)
    spiking[-1] = True
    values = 50 + random.normal(0, 0.3, 3000) + size * spiking
    found = ask(spikes.find_spikes, times, spread_rule(times[-1] + 1, Settings()), values)
    assert (found["onset"], found["level"]) == (times[spiking][0], pytest.approx(np.median(values[spiking]), abs=0.1))


@given(st.lists(st.integers(-9, 9), max_size=80), st.integers(-9, 9))
def test_the_small_array_kernels_equal_numpy(numbers, edge):
    values = np.array(numbers, np.int64)
    assert numeric.above(values, edge).tolist() == values[values > edge].tolist()
    assert numeric.kept(values, values % 2 == 0, len(values) // 2).tolist() == [
        x for x in numbers[: len(values) // 2] if not x % 2
    ]
    assert numeric.extremes(values) == (min(numbers, default=np.inf), max(numbers, default=-np.inf))
    assert numeric.distinct(values.copy(), len(values)).tolist() == np.unique(values).tolist()
