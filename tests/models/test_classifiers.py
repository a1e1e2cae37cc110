import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from sklearn import metrics
from sklearn.ensemble import AdaBoostClassifier
from sklearn.tree import DecisionTreeClassifier

from meshsift.models import DETECTORS, Windows, numeric
from meshsift.models.classifiers import fitted, network_kernels, sharing, stumps
from meshsift.models.classifiers.adaboost import AdaBoost
from meshsift.models.classifiers.chance import chance_threshold
from meshsift.models.classifiers.network import Network
from meshsift.models.classifiers.splitting import memories, split
from meshsift.pipeline import mlflow_model
from meshsift.pipeline.evidence.opinions import opinions_on
from meshsift.pipeline.evidence.scorecard import scorecard_of
from meshsift.pipeline.evidence.tally import Tally
from meshsift.pipeline.records.vocabulary import ScoredOn


def shifted(seed, rows=600, width=3, subject=60, by=1.5):
    table = np.random.default_rng(seed).normal(size=(rows, width))
    table[-subject:, 1 % width] += by
    return table


@given(st.lists(st.floats(-1e6, 1e6, width=32), min_size=1, max_size=300), st.floats(0, 1))
def test_sort_and_quantile_equal_numpy(values, share):
    array = np.array(values, np.float32)
    assert array[numeric.sort_order(array)].tolist() == np.sort(array).tolist()
    expected = np.quantile(array.astype(float), share)
    assert numeric.range_quantile(array, 0, len(array), share) == pytest.approx(expected, abs=1e-6)


def test_the_split_is_stratified_and_loses_no_row():
    train, test = split(Windows.of([np.arange(1500.0)], 60))
    assert (np.bincount(train.labels).tolist(), np.bincount(test.labels).tolist()) == ([1008, 42], [432, 18])
    assert sorted([*train.values[:, 0], *test.values[:, 0]]) == list(range(1500))
    assert ((train.values[:, 0] >= 1440) == train.labels).all()


@pytest.mark.parametrize("seed", range(12))
def test_stumps_equal_scikit_learn(seed):
    table = shifted(seed, width=1 + seed % 4, by=seed % 3 * 1.2)
    windows = Windows.of([table.round(1) if seed % 2 else table], 60, seed=seed)
    train, test = split(windows)
    oracle = AdaBoostClassifier(n_estimators=50, random_state=0).fit(train.values, train.labels)
    ours = stumps.fit_stumps(train.values, train.labels, 50)
    assert ours[:, stumps.FEATURE].tolist() == [each.tree_.feature[0] for each in oracle.estimators_]
    np.testing.assert_allclose(ours[:, stumps.THRESHOLD], [each.tree_.threshold[0] for each in oracle.estimators_])
    np.testing.assert_allclose(ours[:, stumps.WEIGHT], oracle.estimator_weights_, rtol=1e-7)
    scores = AdaBoost(folds=0).score(windows)
    assert ((scores.classification.test_margins > 0) == oracle.predict(test.values)).all()
    np.testing.assert_allclose(scores.importances[0], oracle.feature_importances_, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_nearly_separable_classes_keep_their_precision(seed):
    # Stumps tie across features here, so compare the objective of each round.
    table = shifted(seed, rows=3000, width=1, by=5)
    train, _ = split(Windows.of([table], 60))
    oracle = AdaBoostClassifier(n_estimators=50).fit(train.values, train.labels)
    errors = stumps.fit_stumps(train.values, train.labels, 50)[:, stumps.ERROR]
    np.testing.assert_allclose(errors, oracle.estimator_errors_[: len(oracle.estimators_)], atol=1e-8)


@pytest.mark.parametrize("depth", [2, 3])
def test_deeper_trees_equal_scikit_learn(depth):
    windows = Windows.of([shifted(depth, rows=3000, subject=1200, by=0.7)], 1200)
    train, test = split(windows)
    oracle = AdaBoostClassifier(DecisionTreeClassifier(max_depth=depth), n_estimators=8, random_state=0)
    oracle.fit(train.values, train.labels)
    result = AdaBoost(depth=depth, rounds=8, folds=0).score(windows)
    np.testing.assert_allclose(result.classification.training_curves[0], oracle.estimator_errors_, atol=1e-9)
    assert np.mean((result.classification.test_margins > 0) == oracle.predict(test.values)) > 0.995
    np.testing.assert_allclose(result.importances[0], oracle.feature_importances_, atol=0.02)


@pytest.mark.parametrize("name", ["adaboost", "network", "xgboost"])
def test_statistics_equal_scikit_learn_and_importances_find_the_feature(name):
    scores = DETECTORS[name]().score(Windows.of([shifted(1, by=2.5)], 60))
    result = scores.classification
    labels, margins = result.test_labels, result.test_margins
    assert result.hard_auc[0] == pytest.approx(metrics.balanced_accuracy_score(labels, margins > 0))
    assert result.rank_auc[0] == pytest.approx(metrics.roc_auc_score(labels, margins))
    assert result.accuracy[0] == pytest.approx(metrics.accuracy_score(labels, margins > 0))
    np.testing.assert_allclose(result.roc(0), metrics.roc_curve(labels, margins, drop_intermediate=False)[:2])
    assert scores.importances[0].argmax() == 1


@given(st.integers(2, 30_000), st.floats(0.5, 0.999))
def test_chance_threshold_is_the_binomial_quantile(rows, share):
    assert chance_threshold(rows, share, 0.99) == pytest.approx(stats.binom.ppf(0.99, rows, share) / rows)


def test_the_papers_sizes():
    assert round(chance_threshold(14_040, 12 / 13, 0.99), 4) == 0.9283
    assert round(chance_threshold(450, 0.96, 0.99), 2) == 0.98
    assert network_kernels.parameter_count(20, 40) == 2521


def plain_network(windows, epochs):
    """One autograd model with torch's own Adam, from the same weights and batches."""
    (train, test), width, hidden = split(windows), windows.width, 2 * windows.width
    weights = np.zeros((1, network_kernels.parameter_count(width, hidden)), np.float32)
    network_kernels.prepare(
        0, 1, train.offsets, train.values, train.labels, test.offsets, test.values, windows.seeds, hidden, weights
    )
    layers = [torch.tensor(each, requires_grad=True) for each in network_kernels.layers_of(weights[0], width, hidden)]

    def model(rows):
        for layer in layers:
            logits = rows @ layer[:, :-1].T + layer[:, -1]
            rows = logits.relu()
        return logits[:, 0]

    optimiser = torch.optim.Adam(layers, lr=0.02)
    for batch in network_kernels.shuffles(epochs, 2, 224).reshape(-1, 224):
        rows = batch[batch < len(train.labels)]
        optimiser.zero_grad()
        targets = torch.tensor(train.labels[rows], dtype=torch.float32)
        torch.nn.functional.binary_cross_entropy_with_logits(
            model(torch.tensor(train.values[rows])), targets
        ).backward()
        optimiser.step()
    return model(torch.tensor(test.values)).detach().numpy()


@pytest.mark.parametrize("engine", ["compiled", "torch"])
@pytest.mark.parametrize("width", [2, 3, 20])
def test_the_network_equals_plain_torch(engine, width):
    windows = Windows.of([shifted(width, width=width)], 60)
    margins = Network(engine=engine, epochs=4, patience=0, folds=0).score(windows).classification.test_margins
    np.testing.assert_allclose(margins, plain_network(windows, 4), atol=0.01)


@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_each_network_stops_early_by_itself(engine):
    tables, network = [shifted(0, by=50), shifted(1), shifted(2, rows=300)], Network(engine=engine, patience=2)
    together = network.score(Windows.of(tables, 60)).classification
    alone = network.score(Windows.of(tables[:1], 60)).classification
    assert np.isnan(together.training_curves[0, -1])
    np.testing.assert_allclose(alone.test_margins, together.test_margins[: together.test_offsets[1]], atol=1e-3)


def test_xgboost_learns_from_missing_values():
    table = shifted(0, by=0)
    table[-60:, 2] = np.nan
    windows = Windows.of([table], 60)
    assert DETECTORS["xgboost"]().score(windows).importances[0].argmax() == 2
    assert DETECTORS["xgboost"]().score(windows).flagged[0]


def autoregressive(correlation, windows=1500, rows=1500):
    noise = np.random.default_rng(0).normal(size=(windows, rows + 100)) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)[:, 100:]


@pytest.mark.parametrize("name", ["adaboost", "network"])
@pytest.mark.parametrize("correlation", [0, 0.7, 0.9])
def test_chance_holds_on_correlated_noise_and_a_step_still_shows(name, correlation):
    quiet = autoregressive(correlation)
    stepped = quiet + 4 * (np.arange(1500) >= 1440)
    shares = [DETECTORS[name]().score(Windows.of(list(each), 60)).flagged.mean() for each in (quiet, stepped)]
    print(name, correlation, shares)
    assert shares[0] <= 0.02 and shares[1] >= 0.9


@pytest.mark.parametrize("seed", range(10))
def test_an_analyst_can_recompute_the_threshold_from_the_record(seed):
    table = autoregressive(seed / 10, 1)[0] + seed % 3 * (np.arange(1500) >= 1440)
    (opinions,) = opinions_on(Windows.of([table], 60), ["delay"], {"adaboost": AdaBoost()}, Tally(), 1)
    (entry,) = [score.to_json() for score in scorecard_of(opinions, ScoredOn.LINK).detectors]
    rows, subject, effective, called = (entry[f"{name}_rows"] for name in ("test", "subject", "effective", "called"))
    lucky = stats.binom.ppf(entry["confidence"], effective, called / rows)
    hits = min(np.ceil(subject * (lucky + 1) / effective) - 1, subject, called)
    assert entry["threshold"] == pytest.approx((2 * hits + rows - subject - called) / rows, abs=1e-5)


def test_folds_are_blocks_of_time_that_test_every_subject_row_once_and_never_train_on_it():
    train, test = split(Windows.of([np.random.default_rng(0).normal(size=1500)], 60), folds=3)
    assert test.rows[test.labels == 1].tolist() == list(range(1440, 1500))
    for fold, label in itertools.product(range(3), range(2)):
        trained, tested = (x.rows[x.offsets[fold] : x.offsets[fold + 1]][x.of(fold)[1] == label] for x in (train, test))
        assert len(trained) and not ((trained >= tested.min()) & (trained <= tested.max())).any()


@given(st.integers(0, 999), st.floats(0, 2))
def test_the_rank_test_equals_scipys(seed, by):
    column = shifted(seed, by=by)[:, 1].round(1)
    windows = Windows.of([column], 60)
    expected = stats.mannwhitneyu(column[540:], column[:540], use_continuity=False, method="asymptotic").pvalue
    score = DETECTORS["rank_test"]().score(windows).score[0] * np.sqrt(memories(windows)[0])
    assert 2 * stats.norm.sf(score) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["adaboost", "network"])
@pytest.mark.parametrize(("subject", "referent"), [(6, 57), (12, 288), (60, 1440)])
def test_shuffled_windows_beat_chance_at_most_about_once_in_a_hundred(name, subject, referent):
    tables = np.random.default_rng(0).gamma(2, size=(2000, subject + referent, 3))
    scores = DETECTORS[name]().score(Windows.of(list(tables), subject))
    assert scores.flagged.mean() <= 0.02
    assert scores.classification.chance_threshold.max() < 1


@pytest.mark.parametrize("parameters", [{}, {"threshold": 0.5}, {"statistic": "rank_auc", "threshold": 0.5}])
def test_no_flag_without_beating_chance(parameters):
    scores = AdaBoost(**parameters).score(Windows.of([shifted(seed, by=seed / 40) for seed in range(60)], 60))
    beaten = scores.classification.accuracy > scores.classification.chance_threshold
    assert (scores.flagged.tolist(), 10 < beaten.sum() < 50) == (beaten.tolist(), True)


@pytest.mark.parametrize("name", ["adaboost", "network", "xgboost"])
def test_features_that_tell_equally_well_share_the_importance(name):
    table = np.random.default_rng(0).normal(size=(60, 3))
    table[-6:, :2] += 20
    assert DETECTORS[name]().score(Windows.of([table], 6)).importances[0] == pytest.approx([0.5, 0.5, 0], abs=0.03)


@given(st.integers(0, 999), st.floats(0, 3))
def test_the_gain_of_a_feature_is_that_of_scikit_learns_stump(seed, by):
    column, labels = shifted(seed, by=by)[:, 1].round(1).astype(np.float32), (np.arange(600) >= 540).astype(np.uint8)
    tree = DecisionTreeClassifier(max_depth=1).fit(column[:, None], labels).tree_
    left_over = tree.impurity[1:] @ tree.n_node_samples[1:] / 600
    assert sharing._best_gain(column, labels) == pytest.approx(1 - left_over / tree.impurity[0])


@pytest.mark.parametrize("classifier", [AdaBoost(), Network(), AdaBoost(folds=0)])
@pytest.mark.parametrize("seed", range(4))
def test_exported_folds_give_the_margins_that_were_scored(classifier, seed):
    table = shifted(seed)
    table[::7, 0] = np.nan
    window = Windows.of([table], 60, seed=seed)
    folds, rows = fitted.export(classifier, window)
    margins = np.concatenate([mlflow_model.margins(fold, rows[rows[:, 0] == n, 2:]) for n, fold in enumerate(folds)])
    np.testing.assert_allclose(margins, classifier.score(window).classification.test_margins, atol=1e-4)
