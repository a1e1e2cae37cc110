import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshsift.models.compiled import offsets_of
from meshsift.models.rows import cadences_before, row_means, with_gaps_held
from meshsift.models.wander import View, _blocks_of, step_sizes, views_of
from tests.support.studies import noise

seeds = st.integers(0, 10_000)


def with_gaps(seed, shape=(4, 30)):
    random = np.random.default_rng(seed)
    gap_shares = random.choice([0, 0.5, 0.95, 1], (shape[0], 1))
    return np.where(random.random(shape) < gap_shares, np.nan, random.normal(size=shape))


@given(seeds)
def test_row_means_equal_pandas(seed):
    random = np.random.default_rng(seed)
    all_times = [np.sort(random.integers(0, 200, random.integers(0, 40))) for _ in range(3)]
    all_values = [random.normal(size=len(times)) for times in all_times]
    earliest = random.integers(0, 100, 3)
    offsets = offsets_of(np.array([len(times) for times in all_times]))
    means = row_means(offsets, np.concatenate(all_times), np.concatenate(all_values), earliest, 50, 10, 12)
    for series, (times, values) in enumerate(zip(all_times, all_values, strict=True)):
        is_read = times >= earliest[series]
        expected = pd.Series(values[is_read]).groupby((times[is_read] - 50) // 10).mean().reindex(range(12))
        np.testing.assert_allclose(means[series], expected)


def test_a_cadence_is_the_median_gap_within_the_period():
    times = np.array([0, 10, 20, 30, 90, 100, 101, 102, 103, 104, 105, 50])
    np.testing.assert_array_equal(cadences_before(np.array([0, 11, 12]), times, 0, 100), [10, np.nan])


@given(seeds)
def test_held_gaps_equal_pandas(seed):
    table = with_gaps(seed)
    np.testing.assert_array_equal(with_gaps_held(table), pd.DataFrame(table.T).ffill().bfill().T)


@given(seeds)
def test_blocks_and_steps_equal_pandas(seed):
    table = with_gaps(seed)
    blocks = _blocks_of(table, 6)
    steps = step_sizes(table, 6)
    for series, values in enumerate(table):
        by_block = pd.Series(values).groupby(np.arange(30) // 6)
        np.testing.assert_array_equal(blocks.counts[series], by_block.count())
        np.testing.assert_allclose(blocks.means[series], by_block.mean().fillna(0))
        np.testing.assert_allclose(blocks.squares[series], (by_block.var(ddof=0) * by_block.count()).fillna(0))
        expected_steps = by_block.transform(lambda block: block.dropna().diff().abs().reindex(block.index))
        np.testing.assert_allclose(steps[series], expected_steps)


def table_of(memory, series=200):
    random = np.random.default_rng(0)
    return np.array([noise(random, 1500, memory) for _ in range(series)])


def test_most_series_of_independent_samples_are_shown_as_they_are():
    assert (views_of(table_of(memory=0), 60) == View.VALUES).mean() > 0.75


@pytest.mark.parametrize("memory", [0, 0.9, 0.99])
def test_a_new_level_is_shown_by_its_values_and_a_new_roughness_by_its_steps(memory):
    table = table_of(memory, series=20)
    table[0, -60:] += 8
    table[1, -60:] = table[1, -60:].mean() + 4 * (table[1, -60:] - table[1, -60:].mean())
    views = views_of(table, 60)
    assert list(views[:2]) == [View.VALUES, View.STEPS]
    if memory:
        assert set(views[2:]) == {View.SHUFFLED}


def test_one_ordinary_sample_in_the_subject_is_no_new_level():
    table = table_of(memory=0)
    table[:, -59:] = np.nan
    assert set(views_of(table, 60)) == {View.SHUFFLED}
