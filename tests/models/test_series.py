"""Each series kernel beside a library or a plain twin, and the theory beside simulation."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from meshsift.models.series import afd, burgess, dta, holt_winters, kalman, ks, moving_average, plateau
from meshsift.models.theory import fractional_noise, labeller
from meshsift.models.theory import moving_average as theory

STEP = 180_000


@pytest.fixture
def random():
    return np.random.default_rng(0)


def trace(detector, values, referent):
    return detector.trace(np.arange(len(values)) * STEP, values, referent, 0.0)


@pytest.mark.parametrize("decimals", [0, 6])
@pytest.mark.filterwarnings("ignore:ks_2samp")
def test_ks_equals_scipy(random, decimals):
    values = np.append(random.normal(0, 2, 150), random.normal(3, 2, 100)).round(decimals)
    expected = [stats.ks_2samp(values[at - 60 : at - 30], values[at - 30 : at]).statistic for at in range(60, 251)]
    np.testing.assert_allclose(ks.sliding_distance(values, 30, 0)[59:], expected, atol=1e-12)


def test_dta_fits_and_ratios_equal_scipy(random):
    values = 5e9 * random.weibull(1.6, 400)
    shape, _, scale = stats.weibull_min.fit(values / 1e9, floc=0)
    baseline = dta.fit_baseline(values.copy())
    assert baseline[0] == dta.Family.WEIBULL
    assert baseline[3:] == pytest.approx((shape, scale * 1e9), rel=1e-3)
    typical, lower = (stats.weibull_min(baseline[3], scale=baseline[4] * each) for each in (1, 0.5))
    assert dta.log_ratio(2e9, -baseline[1] / 2, baseline) == pytest.approx(lower.logpdf(2e9) - typical.logpdf(2e9))
    family, mean, deviation, *_ = baseline = dta.fit_baseline(random.normal(50, 2, 400))
    assert family == dta.Family.GAUSSIAN
    expected = stats.norm(mean + 4, deviation).logpdf(53) - stats.norm(mean, deviation).logpdf(53)
    assert dta.log_ratio(53.0, 4.0, baseline) == pytest.approx(expected)
    assert dta.fit_baseline(np.append(np.zeros(390), np.full(10, 0.01)))[0] == dta.Family.NEITHER


def test_dta_median_filter_equals_pandas(random):
    values = random.normal(size=60)
    ours = [dta.trailing_median(values, at, 15, np.empty(15)) for at in range(60)]
    np.testing.assert_allclose(ours, pd.Series(values).rolling(15, min_periods=1).median())


def test_dta_holds_a_fault_until_it_is_the_new_normal(random):
    values = random.normal(50, 1, 480 * 8) + 10 * (np.arange(480 * 8) >= 480 * 3)
    detector = dta.DTA(effect=10)
    flagged = trace(detector, values, 480 * 2) > detector.cut
    assert flagged[480 * 3 + 30 : 480 * 6].all()
    assert not flagged[: 480 * 3].any()
    assert not flagged[480 * 6 + 60 :].any()


@pytest.mark.parametrize("minutes", [1, 5])
def test_dta_calls_a_plain_step_within_the_hour(random, minutes):
    for quiet in range(600, 620):  # wherever the test stood when the step came
        values = random.normal(50, 1, quiet + 60 // minutes) + 25 * (np.arange(quiet + 60 // minutes) >= quiet)
        assert dta.DTA().trace(np.arange(len(values)) * minutes * 60_000, values, 500, 4.0)[-1] > dta.DTA().cut


def test_the_variance_scaled_threshold_depends_on_the_unit(random):
    values, scaled = np.append(random.normal(500, 20, 500), random.normal(470, 20, 4)), dta.DTA(variance_unit=1, taps=1)
    assert trace(scaled, values, 500)[500:].sum() != pytest.approx(trace(scaled, values * 1000, 500)[500:].sum())


def test_plateau_equals_its_plain_twin(random):
    values = np.concatenate([random.normal(100, 3, 700), random.normal(55, 3, 200), random.normal(100, 3, 300)])
    events = set()
    for sign in (1, -1):
        history, trigger = [], []
        for at, value in enumerate(values):
            if len(history) >= 60 and sign * (value - np.mean(history)) > 2 * np.std(history):
                trigger.append(value)
            else:
                history, trigger = [*history, value][-480:], trigger[1:]
            if len(trigger) == 60:
                if abs(np.mean(trigger) / np.mean(history) - 1) > 0.33:
                    events.add(at)
                history, trigger = (history + trigger)[-480:], []
    assert events
    assert set(np.flatnonzero(trace(plateau.Plateau(), values, 500) > 1)) == events


def test_holt_winters_equals_the_textbook_recursion_and_fits_least_squares(random):
    bins = (
        10 + np.sin(np.arange(480) * np.pi / 12) + np.cumsum(random.normal(0, 0.05, 480)) + random.normal(0, 0.2, 480)
    )
    (alpha, beta, gamma), first = (0.2, 0.01, 0.3), bins[:24].copy()
    level, trend, seasonal, expected = first.mean(), 0, list(first - first.mean()), []
    for value in bins:
        season, before = seasonal.pop(0), level
        expected.append(level + trend + season)
        level = alpha * (value - season) + (1 - alpha) * (level + trend)
        trend = beta * (level - before) + (1 - beta) * trend
        seasonal.append(gamma * (value - level) + (1 - gamma) * season)
    ours, most = np.empty(480), np.array([0.5, 1e-3, 0.8])
    holt_winters.forecast(bins, first, np.array([alpha, beta, gamma]), ours)
    np.testing.assert_allclose(ours, expected)
    error = partial(holt_winters.forecast, bins, first, out=ours)
    best = optimize.minimize(error, most / 2, bounds=[(0, each) for each in most]).fun
    assert error(holt_winters.fit_weights(bins, first, most)) < 1.01 * best


def test_gaps_take_the_same_time_of_another_season():
    bins = np.array([1, np.nan, 3, 4, 5, np.nan, np.nan, 8, 9])
    holt_winters.fill_gaps(bins, 3, 6)
    assert bins.tolist() == [1, 5, 3, 4, 5, 3, 4, 8, 9]


@pytest.mark.parametrize("rule", ["plateau", "ks", "triggers", "deviation", "chi_square"])
def test_every_holt_winters_rule_sees_a_step_and_not_the_daily_cycle(random, rule):
    values = 100 + 30 * np.sin(np.arange(480 * 8) * np.pi / 240) + random.normal(0, 2, 480 * 8)
    values[480 * 7 :] -= 60
    detector = holt_winters.HoltWinters(rule=rule)
    flagged = trace(detector, values, 480 * 5) > detector.cut
    assert not flagged[480 * 5 : 480 * 7].any()
    assert flagged[480 * 7 :].any()


def test_kalman_innovations_equal_whitening_by_the_full_covariance(random):
    values = np.cumsum(random.normal(0, 0.3, 40)) + random.normal(0, 1, 40)
    covariance = (0.09 + 2) * np.eye(39) - np.eye(39, k=1) - np.eye(39, k=-1)  # of the differences
    expected = np.linalg.solve(np.linalg.cholesky(covariance), np.diff(values))
    np.testing.assert_allclose(kalman.innovations(values, 0.09, 1.0)[1:], expected)


def test_burgess_equals_per_hour_statistics_before_any_decay(random):
    values, times = random.normal(size=24 * 40), np.arange(24 * 40) * 3_600_000
    same_hour, earlier = values[23:-1:24], values[:-1]
    expected = abs(values[-1] - same_hour.mean()) / np.sqrt((same_hour.var() + earlier.var()) / 2)
    assert burgess._deviations(times, values, 24, 0.0, 0.0)[-1] == pytest.approx(expected)


def test_afd_with_one_component_is_an_exponential_mean(random):
    values = random.normal(10, 1, 300)
    mean = pd.Series([np.median(values[:100]), *values]).ewm(alpha=0.01, adjust=False).mean().to_numpy()[:-1]
    assert (np.sign(afd._mean_movements(values, 100, 1, 0.01, 0.0)) == np.sign(values - mean)).all()


@pytest.mark.parametrize("hurst", [0.5, 0.7, 0.9])
def test_fractional_noise_has_its_correlation_and_theorem_5_2_1_holds(random, hurst):
    correlation = partial(fractional_noise.autocorrelation, hurst=hurst)
    short = np.array([fractional_noise.fractional_noise(20, hurst, random) for _ in range(4000)])
    np.testing.assert_allclose((short * short[:, :1]).mean(axis=0), correlation(np.arange(20)), atol=0.07)
    long = fractional_noise.fractional_noise(100_000, hurst, random)
    assert fractional_noise.estimate_hurst(long) == pytest.approx(hurst, abs=0.02)
    residuals, variance = moving_average.residuals(long, 8), theory.residual_variance(8, correlation)
    assert np.mean(residuals**2) == pytest.approx(variance, rel=0.02)
    assert np.mean(np.abs(residuals) > theory.threshold_for(0.01) * variance**0.5) == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize("hurst", [0.5, 0.7, 0.9])
def test_the_detection_probability_equals_simulation(random, hurst):
    windows = np.array([fractional_noise.fractional_noise(17, hurst, random) for _ in range(5000)])
    usual = windows[:, 8] - windows.mean(axis=1)
    windows[:, 8] = random.normal(2, 1, len(windows))
    caught = np.abs(windows[:, 8] - windows.mean(axis=1)) > theory.threshold_for(0.01) * usual.std()
    correlation = partial(fractional_noise.autocorrelation, hurst=hurst)
    assert caught.mean() == pytest.approx(theory.detection_probability(8, correlation, 0.01, 2, 1), abs=0.03)


def test_the_best_filter_is_shorter_under_long_range_dependence():
    correlations = (partial(fractional_noise.autocorrelation, hurst=hurst) for hurst in (0.5, 0.9, 0.95))
    independent, strong, stronger = (theory.best_half_width(each, 0.05, 4, 1) for each in correlations)
    assert 100 == independent > strong > stronger > 1


def test_the_labeller_merges_near_events_and_ignores_brief_ones():
    values = np.full(400, 100.0)
    values[50:70] = values[76:90] = values[300:330] = 10
    values[200:202] = 10
    assert labeller.label_events(values) == [(48, 91), (298, 331)]


def test_conditional_entropy_vanishes_once_the_order_covers_the_memory(random):
    cycle = np.tile([1.0, 1, 9, 9], 500)
    assert [labeller.conditional_entropy(cycle, order) for order in range(3)] == pytest.approx([1, 1, 0], abs=1e-3)
    assert labeller.conditional_entropy(random.random(50_000), 1) == pytest.approx(3, abs=0.01)
