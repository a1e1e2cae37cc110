"""Tables 1 and 2, stumps against depth 6, and the chance distribution."""

import time

import numpy as np

from benchmarks.timing import table
from meshsift.conf import load_settings
from meshsift.models import Windows
from meshsift.models.classifiers.adaboost import AdaBoost
from meshsift.models.classifiers.chance import chance_threshold
from meshsift.models.compiled import limit_threads
from meshsift.pipeline.sources.simulation.paper import ANOMALIES, simulate_paper

# The hour before, then each hour of the anomaly.
TABLE_1 = [
    (0.499, 0.593),
    (0.5, 0.525, 0.511, 0.501),
    (0.499, 0.86),
    (0.499, 0.972),
    (0.5, 0.693, 0.702, 0.502),
    (0.5, 0.999),
]
TABLE_2 = [(0.923, 0.923), (0.923,) * 4, (0.923, 0.923), (0.923, 0.942), (0.923, 0.991, 0.923, 0.923), (0.923, 0.999)]


def _listed(values) -> str:
    return ", ".join(f"{value:.3f}" for value in values)


def section() -> str:
    series = simulate_paper()[0].values.reshape(6, -1).T
    network = load_settings(preset="paper", environment={}).detector("network")

    def windows(hours, referent: int) -> Windows:
        return Windows.of([series[(hour - referent) * 3600 : (hour + 1) * 3600] for hour in hours], 3600, 1000)

    first, second, seconds = [], [], {1: 0.0, 6: 0.0}
    with limit_threads(1):
        for depth in seconds:
            AdaBoost(depth=depth, folds=0, statistic="hard_auc").score(Windows.of([series[:100]], 10))
        for number, (sigma, affected, length) in enumerate(ANOMALIES):
            hours, ours = range(24 * number + 35, 24 * number + 36 + length), {}
            for depth in seconds:
                started = time.perf_counter()
                ours[depth] = AdaBoost(depth=depth, folds=0, statistic="hard_auc").score(windows(hours, 24)).score
                seconds[depth] += (time.perf_counter() - started) / 16
            case = f"{sigma} sigma, {len(affected)} of 6, {length} h"
            first.append([case, _listed(TABLE_1[number]), _listed(ours[1]), _listed(ours[6])])
            second.append([case, _listed(TABLE_2[number]), _listed(network.score(windows(hours, 12)).score)])
        quiet = network.score(windows(range(12, 36), 12)).score
    guesses = np.random.default_rng(0).binomial(14_040, 12 / 13, 1_000_000) / 14_040
    chance = [
        ["99% threshold, 12 h + 1 h at 1 Hz", 0.9285, f"{chance_threshold(14_040, 12 / 13, 0.99):.4f}"],
        ["the same, from a million binomial draws", "", f"{np.quantile(guesses, 0.99):.4f}"],
        ["99% threshold, 24 h + 1 h at one a minute", 0.97, f"{chance_threshold(450, 0.96, 0.99):.2f}"],
        ["the network's accuracy on 24 quiet hours", 0.923, f"{quiet.min():.4f} to {quiet.max():.4f}"],
    ]
    return f"""## Zhang, Gardner and Vukotic: split-sample classification

Table 1: AdaBoost's hard AUC in the hour before each anomaly, then in each of its hours. The cut is 0.55.
As in the paper, and unlike in a tick, earlier anomalous hours stay in the referent.

{table(["Anomaly", "Paper", "Ours, stumps", "Ours, depth 6"], first)}

The paper used SAMME.R and we use SAMME, so values differ. Its anomaly 2 stays under the cut, though in its first hour
it is the same case as anomaly 1. Depth 6 is no better in a first hour, as the paper found, but it fades more slowly.
It cost the paper 12.2 s a window against 2.6 s for stumps; here it is {seconds[6]:.2f} s against {seconds[1]:.3f} s.

Table 2: the network's accuracy, with a 12 h referent. The cut is 0.928.

{table(["Anomaly", "Paper", "Ours"], second)}

The paper's network, fed raw values, missed every anomaly of 2 sigma. Ours standardises them, and flags all six.

{table(["Chance", "Paper", "Ours"], chance)}

The paper's 0.9285 follows from the 12,960 referent rows alone. The split is stratified here, so a network that has
learnt nothing scores the referent's share exactly, with none of the binomial spread: the threshold errs on the safe
side."""
