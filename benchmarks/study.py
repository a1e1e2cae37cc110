"""A week's study of a simulated site, beside scikit-learn with one torch model for each window and fold.

    python -m benchmarks.study [--profile]

The baseline is given the study's own folds ready-made, a network of the same size, and the same early stopping. It
reads no frame, makes no table, and runs no DTA, all of which the study's time includes.
"""

import cProfile
import pstats
import resource
import sys
import time

import numpy as np
import torch
from sklearn.ensemble import AdaBoostClassifier

from benchmarks.timing import best_seconds, header, row
from meshsift.conf import Settings
from meshsift.models.classifiers.network import Network
from meshsift.models.classifiers.network_kernels import PROGRESS
from meshsift.models.classifiers.splitting import split
from meshsift.models.compiled import Array
from meshsift.pipeline import study
from meshsift.pipeline.sources.files import read_frame
from meshsift.pipeline.sources.files.extra import read_extra
from meshsift.pipeline.studies.detectors import detectors_of
from meshsift.pipeline.studies.pacing import PackedSeries
from meshsift.pipeline.studies.scoring import as_windows
from meshsift.pipeline.studies.series import series_of_links
from meshsift.pipeline.studies.study import ends_within
from meshsift.pipeline.studies.tables import table_at
from tests.support.studies import SITE, Site, end_of_hour

WEEK = 168  # hours


def plain_network(network: Network, train: Array, labels: Array, test: Array) -> Array:
    mean = train.mean(0)
    deviation = train.std(0) + 1e-12
    inputs = torch.from_numpy((train - mean) / deviation)
    targets = torch.from_numpy(labels.astype(np.float32))
    width = train.shape[1]
    units = network.hidden_units(width)
    model = torch.nn.Sequential(
        torch.nn.Linear(width, units),
        torch.nn.ReLU(),
        torch.nn.Linear(units, units),
        torch.nn.ReLU(),
        torch.nn.Linear(units, 1),
    )
    optimiser = torch.optim.Adam(model.parameters(), lr=network.learning_rate)
    best_loss = np.inf
    stalled_epochs = 0
    for _ in range(network.epochs):
        epoch_loss = 0.0
        for batch in torch.randperm(len(inputs)).split(network.batch_size):
            optimiser.zero_grad()
            loss = torch.nn.functional.binary_cross_entropy_with_logits(model(inputs[batch])[:, 0], targets[batch])
            loss.backward()
            optimiser.step()
            epoch_loss += loss.item() * len(batch) / len(inputs)
        if epoch_loss < best_loss - PROGRESS:
            best_loss = epoch_loss
            stalled_epochs = 0
        else:
            stalled_epochs += 1
        if stalled_epochs == network.patience:
            break
    with torch.no_grad():
        return model(torch.from_numpy((test - mean) / deviation))[:, 0].numpy() > 0


def baseline_seconds(site: Site) -> tuple[float, float]:
    """Return how long scikit-learn and torch each take for all the folds of all the windows."""
    settings = Settings()
    series = series_of_links(read_frame(site.frame, settings.input).mesh)
    series += read_extra([site.extra_frame], settings.input).series
    detectors = detectors_of(settings)
    network = detectors.classifiers["network"]
    packed = PackedSeries.of(series, settings)
    boosting = 0.0
    training = 0.0
    for end in ends_within(series, None, None, settings):
        window = as_windows([table_at(end, packed, detectors.fewest_subject_rows, settings)])
        train, test = split(window, folds=network.folds, tested_ratio=network.tested_ratio)
        for fold in range(network.folds):
            values, labels = train.of(fold)
            tested, _ = test.of(fold)
            started = time.perf_counter()
            AdaBoostClassifier(n_estimators=50).fit(values, labels).predict(tested)
            boosted = time.perf_counter()
            plain_network(network, values, labels, tested)
            boosting += boosted - started
            training += time.perf_counter() - boosted
    return boosting, training


def print_speed() -> None:
    site = Site.quiet(WEEK)
    site.with_four_changes(first_hour=40, hours_apart=30)
    frame = site.frame
    extra = site.extra_frame

    def run_with(engine: str) -> None:
        study(frame, Settings(parameters={"network": {"engine": engine}}), site=SITE, extra=extra)

    seconds = {engine: best_seconds(lambda engine=engine: run_with(engine)) for engine in ("torch", "compiled")}
    peak_gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    if "--profile" in sys.argv:
        with cProfile.Profile() as profile:
            run_with("torch")
        pstats.Stats(profile).sort_stats("cumulative").print_stats(45)
        return
    boosting, training = baseline_seconds(site)
    header("A week of 61 series", "Seconds", "Times as fast")
    row("scikit-learn and torch", f"{boosting:.1f} + {training:.1f}", "")
    for engine, taken in seconds.items():
        row(f"study, {engine}", f"{taken:.2f}", f"{(boosting + training) / taken:.1f}")
    print(f"\nThe study's process peaked at {peak_gigabytes:.2f} GB.\n")


def print_detection() -> None:
    header("Memory of the noise", "Changes flagged, with their series first", "Quiet hours flagged")
    for memory in (0, 0.5, 0.9, 0.99):
        found = []
        false_flags = []
        for seed in range(100, 110):
            site = Site.quiet(WEEK, seed, memory)
            feature_by_hour = site.with_four_changes(first_hour=40, hours_apart=30)
            windows = study(site.frame, site=SITE, extra=site.extra_frame).set_index("subject_end")
            for hour, feature in feature_by_hour.items():
                importances = windows.importances[end_of_hour(hour)]
                found.append(bool(importances) and importances[0]["feature"] == feature)
            false_flags.append(windows.flagged.drop([end_of_hour(hour) for hour in feature_by_hour]).mean())
        row(memory, f"{sum(found)} of {len(found)}", f"{np.mean(false_flags):.1%}, at worst {max(false_flags):.1%}")


if __name__ == "__main__":
    print_speed()
    if "--profile" not in sys.argv:
        print_detection()
