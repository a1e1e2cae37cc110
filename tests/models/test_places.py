"""The kernels behind places, each beside a plain statement of its rule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshsift.conf.times import HOUR, MINUTE
from meshsift.models.changes import loss_steps, steps
from meshsift.models.compiled import offsets_of
from meshsift.models.places import routes, scan
from meshsift.pipeline.evidence.rules import shift_rule
from tests.support import data

DELAY = steps.Scale(steps.LINEAR, 4.0, 0.0, 0.5)
THROUGHPUT = steps.Scale(steps.LOGARITHMIC, float(np.log(0.7)), 0.0, 0.25)


def step_of(values, cadence, scale=DELAY):
    reading, step = np.zeros(1, steps.READING), np.zeros(1, steps.STEP)
    series = np.arange(1, len(values) + 1) * cadence, np.asarray(values, np.float32)
    bounds = np.array([0]), np.array([len(values)])
    steps.find_steps(*series, *bounds, scale, steps.Periods(20 * MINUTE, 24 * HOUR, 48), reading, step)
    return reading[0], step[0]


def plain_step(values, cadence):
    """Index, baseline and level: the run, up to the present, in which values above half way most outnumber the rest."""
    latest = min(max(round(20 * MINUTE / cadence + 1e-9), 1), 5)
    window, block = values[-max(4 * HOUR // cadence + 1, 16) :], max(latest, 3)
    lowest = min(np.median(window[stop - block : stop]) for stop in range(len(window), block - 1, -block))
    now = np.median(values[-latest:])
    above = window > (now + lowest) / 2
    lead = np.cumsum(np.where(above, 1, -1)[::-1])
    start = len(window) - 1 - lead.argmax()
    before = window[:start][~above[:start]]
    if now - lowest < 4 or lead.max() <= 0 or len(before) < 2 or np.median(window[start:]) - np.median(before) < 4:
        return None
    return len(values) - len(window) + start, np.median(before), np.median(window[start:])


@given(st.integers(0, 999), st.sampled_from([1, 4, 25, 360]), st.floats(0, 30), st.integers(1, 40), st.floats(0.1, 4))
def test_a_step_equals_its_plain_twin(seed, minutes, size, length, noise):
    values = np.random.default_rng(seed).normal(20, noise, 400).astype(np.float32).astype(float)
    values[-length:] += np.float32(size)
    values, cadence = values.astype(np.float32).astype(float), minutes * MINUTE
    expected, (_, step) = plain_step(values, cadence), step_of(values, cadence)
    assert (step["start"] > 0) == (expected is not None)
    if expected:
        assert (step["start"] // cadence - 1, step["baseline"], step["level"]) == pytest.approx(expected, rel=1e-5)


def test_one_slow_test_is_a_step_and_rarer_on_a_steady_link():
    steady, restless = np.full(100, 9e9), np.resize([9e9, 9e9, 9e9, 2e9], 100)
    steady[-1] = 2e9
    (reading, one), (_, other) = (step_of(each, 6 * HOUR, THROUGHPUT) for each in (steady, restless))
    assert (one["before"], one["start"], one["news"], reading["well_at"]) == (99 * 6 * HOUR, 100 * 6 * HOUR, True, 0)
    assert (one["rate"], other["rate"]) == pytest.approx((0.01, 0.25))


def test_the_end_of_a_dip_and_yesterdays_level_are_no_news():
    dip, daily = np.full(600, 20.0), np.full(600, 20.0)
    dip[-60:-12] = 10
    daily[-12:] = daily[-300:-280] = 30
    assert [(bool(x["start"]), x["news"]) for _, x in (step_of(each, 5 * MINUTE) for each in (dip, daily))] == [
        (True, False)
    ] * 2


def plain_scan(changes, links, slacks, min_share):
    """The likelihood ratio as it is defined, at every onset and slack that takes in a further link."""
    best, inside, moved = 0.0, np.isin(np.arange(len(changes)), links), changes["start"] > 0
    for onset in {changes["start"][link] for link in links} - {0}:
        counts = set()
        for slack in slacks:
            agree = moved & (changes["before"] - slack < onset) & (onset <= changes["start"] + slack)
            well = changes["well_at"] >= onset + np.where(moved, slack, -slack)
            changed, cleared = (agree & inside).sum(), (well & inside).sum()
            outside = (agree & ~inside).sum() / max(((agree | well) & ~inside).sum(), 1)
            share = changed / (changed + cleared)
            if (
                changed >= 3
                and changed not in counts
                and share >= max(min_share, 2 * outside * bool(min_share) - 1e-12)
            ):
                own, q = changes[agree & inside], min(share, 0.95)
                others = (moved & (changes["rarity"] > 0) & ~(agree & inside)).sum()
                rate = np.minimum(own["rate"], np.where(own["rarity"], own["rarity"] * (others + 1), 1))
                p = np.minimum(rate * (1 + 2 * slack / own["gap"]), 0.5)
                best = max(best, np.log((p + (1 - p) * q) / p).sum() + cleared * np.log(1 - q))
            counts.add(changed)
    return best


@given(st.integers(0, 9999), st.floats(0.05, 0.9), st.sampled_from([0.0, 0.2, 0.5]))
def test_the_scan_equals_its_plain_twin(seed, share, min_share):
    random, changes = np.random.default_rng(seed), np.zeros(40, scan.CHANGE)
    changed = random.random(40) < share * np.where(np.arange(40) < 10, 1, 0.3)
    changes["start"] = changed * random.integers(100, 130, 40)
    changes["before"], changes["gap"], changes["rarity"] = changes["start"] - 5, 5, random.choice([0, 1e-3], 40)
    changes["well_at"] = np.where(changed, changes["before"], random.integers(90, 200, 40))
    changes["rate"] = 10 ** random.uniform(-4, -1, 40)
    places = [np.arange(10), *(random.choice(40, size, replace=False) for size in (2, 6, 25))]
    members = scan.Membership(offsets_of(np.array([*map(len, places)])), np.concatenate(places), np.ones(43))
    fits, demands = np.zeros(4, scan.FIT), scan.Demands(np.array([0, 2, 12]), 3, min_share, 2.0 * bool(min_share), 0.0)
    scan.scan_places(changes, members, np.arange(4), demands, fits)
    assert fits["score"] == pytest.approx([plain_scan(changes, links, (0, 2, 12), min_share) for links in places])


def loss_step_of(lost, packets=6000):
    reading, step, size = np.zeros(1, steps.READING), np.zeros(1, steps.STEP), len(lost)
    series = np.arange(1, size + 1) * 10 * MINUTE, np.float32(lost / packets), np.full(size, packets, np.float32)
    rule, periods = shift_rule("packet_loss", "worse", 0, data.settings()), steps.Periods(20 * MINUTE, 24 * HOUR, 48)
    loss_steps.find_loss_steps(*series, np.array([0]), np.array([size]), rule, periods, reading, step)
    return reading[0], step[0]


@given(st.integers(0, 999), st.floats(-2.3, -0.3), st.integers(1, 60))
def test_a_rise_of_loss_has_the_onset_and_rates_that_made_it(seed, exponent, length):
    lost = np.random.default_rng(seed).binomial(6000, np.where(np.arange(300) < 300 - length, 1e-6, 10**exponent))
    reading, step = loss_step_of(lost)
    assert (step["start"], reading["standing"]) == ((301 - length) * 10 * MINUTE, pytest.approx(0, abs=1e-4))
    assert (step["level"], reading["hourly"]) == pytest.approx(
        (lost[-length:].mean() / 6000, lost[-6:].mean() / 6000), 0.1
    )


@given(st.integers(0, 999), st.floats(-3.3, -1))
def test_standing_loss_is_the_days_rate_until_it_stops(seed, exponent):
    lost = np.random.default_rng(seed).binomial(6000, 10**exponent, 300)
    assert loss_step_of(lost)[0]["standing"] == pytest.approx(lost[-145:].mean() / 6000, rel=0.1)
    assert loss_step_of(np.append(lost, np.zeros(6)))[0]["standing"] == 0


def read(traces):
    """Paths are words with a letter for each hop. Returns the shares, the hops left and taken, and the start."""
    distinct = sorted(set(traces))
    hops = np.array([routes.SILENT if hop == "*" else ord(hop) for path in distinct for hop in path])
    paths = routes.PathList(offsets_of(np.array([*map(len, distinct)])), hops, np.zeros_like(hops))
    times, reroute = np.arange(1, len(traces) + 1) * 10 * MINUTE, np.zeros(1, routes.REROUTE)
    series, out = (times, np.array([*map(distinct.index, traces)])), np.zeros(99, routes.CROSSING)
    out = out[: routes.read_routes(*series, np.array([0]), np.array([len(traces)]), paths, times[-1] + 1, reroute, out)]
    left, taken = (
        "".join(sorted(map(chr, out["hop"][out["role"] == role]))) for role in (routes.Role.LEFT, routes.Role.TAKEN)
    )
    shares = {chr(hop): share for _, hop, _, share, *_ in out.tolist() if share}
    return shares, left, taken, reroute["start"][0] // (10 * MINUTE) - 1


@given(st.integers(0, 9999), st.integers(1, 8), st.floats(0, 0.3))
def test_balancing_and_silence_are_no_change_of_route_and_shares_equal_a_plain_count(seed, branches, silence):
    random = np.random.default_rng(seed)
    traces = [f"a{random.integers(branches)}bz" for _ in range(250)]
    traces = ["".join("*" if hop != "z" and random.random() < silence else hop for hop in each) for each in traces]
    shares, left, taken, _ = read(traces)
    assert (left, taken) == ("", "")
    expected = {}
    for position, hop in {(at, hop) for path in traces for at, hop in enumerate(path) if hop != "*"}:
        column = [path[position] for path in traces[-19:]]
        expected[hop] = column.count(hop) / (len(column) - 0.75 * column.count("*"))
    assert shares == pytest.approx({hop: share for hop, share in expected.items() if share >= 0.2})


@pytest.mark.parametrize(
    ("after", "left", "taken"),
    [
        (["acdz"], "b", "cd"),
        (["acz", "adz"], "b", "cd"),
        (["acz", "*cz"], "b", "c"),
        (["a*z"], "", ""),  # the hop only stopped replying
        (["a"], "", ""),  # an outage
    ],
)
def test_a_change_of_route_names_the_hops(after, left, taken):
    assert read(["abz"] * 200 + (after * 8)[:8])[1:] == (left, taken, 200 if left else -1)
