import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshsift.conf.times import DAY
from meshsift.models.compiled import offsets_of
from meshsift.models.levels import count_packets, group_medians, medians, medians_of_parts, polish, summarise_days


@given(st.integers(0, 10_000), st.integers(0, 300))
def test_days_are_summarised_as_pandas_does(seed, count):
    random = np.random.default_rng(seed)
    times, values = np.sort(random.integers(0, 6 * DAY, count)), random.normal(size=count).round(1).astype(np.float32)
    out, start, end = np.zeros((4, 4, 1), np.float32), DAY, 4 * DAY + DAY // 2
    summarise_days(times, values, np.array([0]), np.array([count]), start, end, out)
    inside = (times >= start) & (times < end)
    days = pd.DataFrame({"time": times, "value": values})[inside].groupby(times[inside] // DAY - 1)
    spread = days["value"].quantile(0.75) - days["value"].quantile(0.25)
    plain = pd.concat([days.size(), days["time"].max() % DAY // 1000, days["value"].median(), spread], axis=1)
    assert pytest.approx(plain.reindex(range(4)).fillna(0).to_numpy(float), abs=1e-5) == out[:, :, 0].T


@given(st.integers(0, 10_000), st.integers(0, 300))
def test_packets_are_counted_as_numpy_does(seed, count):
    random = np.random.default_rng(seed)
    times = np.sort(random.integers(0, 6 * DAY, count))
    loss = random.random(count).astype(np.float32)
    packets = random.integers(1, 1000, count).astype(np.float32)
    start = DAY
    end = 4 * DAY + DAY // 2
    sent = np.zeros((4, 1))
    lost = np.zeros((4, 1))

    count_packets(times, loss, packets, np.array([0]), np.array([count]), start, end, sent, lost)

    inside = (times >= start) & (times < end)
    days = (times[inside] - start) // DAY
    assert sent[:, 0] == pytest.approx(np.bincount(days, packets[inside], minlength=4))
    assert lost[:, 0] == pytest.approx(np.bincount(days, packets[inside].astype(float) * loss[inside], minlength=4))


@given(st.integers(0, 10_000))
def test_medians_agree_with_pandas(seed):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.normal(size=(5, 30))).mask(random.random((5, 30)) < 0.6)
    assert medians(table.to_numpy()) == pytest.approx(table.median().to_numpy(), nan_ok=True)
    lower = table.quantile(interpolation="lower").to_numpy()
    assert medians(table.to_numpy(), lower=True) == pytest.approx(lower, nan_ok=True)
    values, groups = random.normal(size=20), random.integers(0, 12, 20)
    plain = pd.Series(values).groupby(groups).median().reindex(range(12)).to_numpy()
    assert group_medians(values, groups, 12) == pytest.approx(plain, nan_ok=True)
    offsets = offsets_of(np.bincount(groups, minlength=12))
    assert medians_of_parts(values[groups.argsort()], offsets) == pytest.approx(plain, nan_ok=True)


def test_the_polish_recovers_senders_receivers_and_distance_despite_wild_links():
    random = np.random.default_rng(0)
    senders, receivers = np.nonzero(~np.eye(30, dtype=bool))
    parts, lengths = random.normal(size=(2, 30)), random.uniform(0, 4, len(senders))
    values = 20 + parts[0, senders] + parts[1, receivers] - 0.5 * lengths
    wild = random.random(len(values)) < 0.05
    fit = polish(values - 5 * wild, senders, receivers, lengths, 3)
    assert sum(fit) == pytest.approx(values, abs=0.1)
    assert np.ptp(fit.sender - parts[0, senders]) < 0.1
