"""Fit and predict per window on one core, beside scikit-learn, xgboost and one torch model per window."""

from dataclasses import replace

import numpy as np
import torch
import xgboost
from sklearn.ensemble import AdaBoostClassifier

from benchmarks.timing import best_seconds, header, row
from meshsift.models import Detector, Windows
from meshsift.models.classifiers.adaboost import AdaBoost
from meshsift.models.classifiers.network import Network
from meshsift.models.classifiers.splitting import split
from meshsift.models.compiled import Array, limit_threads


def make_windows(count: int, rows: int, width: int) -> Windows:
    """Gaussian noise; every other subject is 2 sigma up on one feature, which no stump separates."""
    tables = np.random.default_rng(0).normal(size=(count, rows, width)).astype(np.float32)
    tables[1::2, -rows // 25 :, 0] += 2
    return Windows.of(list(tables), rows // 25)


def sklearn_stumps(train: Array, labels: Array, test: Array) -> Array:
    return AdaBoostClassifier(n_estimators=50).fit(train, labels).predict(test)


def xgboost_stumps(train: Array, labels: Array, test: Array) -> Array:
    data = xgboost.QuantileDMatrix(train, labels, nthread=1)
    return xgboost.train({"max_depth": 1, "objective": "binary:logistic", "nthread": 1}, data, 50).inplace_predict(test)


def torch_model(train: Array, labels: Array, test: Array) -> Array:
    mean, deviation, width = train.mean(0), train.std(0) + 1e-12, train.shape[1]
    inputs, targets = torch.from_numpy((train - mean) / deviation), torch.from_numpy(labels.astype(np.float32))
    linear, relu = torch.nn.Linear, torch.nn.ReLU
    model = torch.nn.Sequential(
        linear(width, 2 * width), relu(), linear(2 * width, 2 * width), relu(), linear(2 * width, 1)
    )
    optimiser = torch.optim.Adam(model.parameters(), lr=0.02)
    for _ in range(60):
        for batch in torch.randperm(len(inputs)).split(256):
            optimiser.zero_grad()
            torch.nn.functional.binary_cross_entropy_with_logits(model(inputs[batch])[:, 0], targets[batch]).backward()
            optimiser.step()
    with torch.no_grad():
        return model(torch.from_numpy((test - mean) / deviation))[:, 0].numpy() > 0


def compare(name: str, shape: tuple[int, int, int], ours: dict[str, Detector], baselines: list) -> None:
    windows = make_windows(*shape)
    train, test = split(windows)
    for baseline in baselines:

        def two_windows(baseline=baseline) -> None:
            for window in range(2):
                baseline(*train.of(window), test.of(window)[0])

        theirs = best_seconds(two_windows, repeats=2) / 2
        for engine, detector in ours.items():
            mine = best_seconds(lambda detector=detector: detector.score(replace(windows)), repeats=2) / len(windows)
            title = f"{name}{engine}, {shape[1]:,} x {shape[2]}"
            row(title, f"{mine * 1e3:.2f} ms", baseline.__name__, f"{theirs * 1e3:.0f} ms", f"{theirs / mine:.1f}x")


def pooled_windows(count: int) -> Windows:
    """As of places with 20 links: 480 referent rows and 120 of subject, in grades. Every other place is worse."""
    random = np.random.default_rng(0)
    tables = random.binomial(4, 0.05 + 0.2 * np.outer(np.arange(count) % 2, np.arange(600) >= 480))
    return Windows.of(list(tables), 120)


def compare_pooled(name: str, ours: dict[str, Detector], baseline) -> None:
    """Each side trains the three folds of a window."""
    windows = pooled_windows(600)
    train, test = split(windows, folds=3)
    theirs = best_seconds(lambda: [baseline(*train.of(n), test.of(n)[0]) for n in range(6)], repeats=2) / 2
    for engine, detector in ours.items():
        mine = best_seconds(lambda detector=detector: detector.score(replace(windows)), repeats=2) / len(windows)
        title = f"{name}{engine}, a place's pooled window"
        row(title, f"{mine * 1e3:.2f} ms", baseline.__name__, f"{theirs * 1e3:.0f} ms", f"{theirs / mine:.1f}x")


def main() -> None:
    torch.set_num_threads(1)
    networks = {f" ({engine})": Network(engine=engine, patience=0, folds=0) for engine in ("compiled", "torch")}
    header("Window", "meshsift", "Baseline", "Its time", "Speed-up")
    with limit_threads(1):
        compare("AdaBoost", (500, 1500, 2), {"": AdaBoost(folds=0)}, [sklearn_stumps])
        compare("AdaBoost", (6, 90_000, 6), {"": AdaBoost(folds=0)}, [sklearn_stumps, xgboost_stumps])
        compare("Network", (400, 1500, 2), networks, [torch_model])
        compare("Network", (40, 1500, 20), networks, [torch_model])
        compare_pooled("AdaBoost", {"": AdaBoost()}, sklearn_stumps)
        compare_pooled(
            "Network", {name: x.model_copy(update={"folds": 3}) for name, x in networks.items()}, torch_model
        )


if __name__ == "__main__":
    main()
