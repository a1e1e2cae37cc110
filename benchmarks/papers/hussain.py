"""The DTA against Plateau, Holt-Winters, Kalman and AFD."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import datasets
from benchmarks.papers.streams import alarms, judge
from benchmarks.timing import table
from meshsift.conf.times import DAY, MINUTE
from meshsift.models import DETECTORS
from meshsift.models.theory.labeller import conditional_entropy, label_events
from meshsift.pipeline.measurements.mesh import THROUGHPUT

LEARNING_DAYS, BUDGET = 3, 0.2
# Events caught and their mean delay, over the eight paths of the paper's Tables III and V.
PUBLISHED = {
    "dta": (106, 8.0),
    "plateau": (52, 8.3),
    "holt_winters": (39, 12.1),
    "kalman": (9, 11.4),
    "afd": (13, 41.6),
}
SWEEPS = {
    "dta": [{"effect": each, "filter_hours": hours} for each in (1, 2, 3, 4, 6, 9, 14) for hours in (1, 4, 12)],
    "plateau": [
        {"deviations": each, "trigger_hours": hours} for each in (0.8, 1, 1.3, 1.6, 2, 3, 4) for hours in (2, 3, 4.5)
    ],
    "holt_winters": [{"rule": rule} for rule in ("triggers", "deviation", "chi_square")]
    + [
        {"plateau": {"deviations": each, "trigger_hours": hours}}
        for each in (0.8, 1, 1.3, 1.6, 2, 3)
        for hours in (2, 3, 4.5)
    ],
    "kalman": [{"threshold": each, "points": points} for each in (2, 2.5, 3, 3.5, 4, 5, 7) for points in (1, 3, 6)],
    "afd": [{"threshold": each, "points": points} for each in (2, 2.5, 3, 3.5, 4, 5, 7) for points in (3, 6, 10)],
}


def _real_paths() -> list:
    mesh = datasets.wlcg()
    series = sorted((mesh.series(link, THROUGHPUT) for link in range(len(mesh.links))), key=lambda each: -len(each[0]))
    return [(times, values.astype(float), label_events(values.astype(float))) for times, values in series[:6]]


def _simulated_paths(family: str) -> list:
    """Six paths of 120 days, each with a drop to 25 to 50% for 8 to 60 samples every 10 days."""
    random, times, paths = np.random.default_rng(0), np.arange(0, 120 * DAY, 45 * MINUTE), []
    for _ in range(6):
        values = random.normal(900, 110, len(times)) if family == "Gaussian" else 950 * random.weibull(4, len(times))
        events = [(first, first + int(random.integers(8, 60))) for first in range(200, len(times) - 100, 320)]
        for first, last in events:
            values[first : last + 1] *= random.uniform(0.25, 0.5)
        paths.append((times, values, events))
    return paths


def _curve(name: str, paths: list) -> list[tuple[float, int, int, float]]:
    """False alarms per path-day, events caught, events, and mean delay, for each setting."""
    points = []
    for parameters in SWEEPS[name]:
        delays, false_alarms, total, days = [], 0, 0, 0.0
        for times, values, labelled in paths:
            events = [each for each in labelled if times[each[0]] > times[0] + LEARNING_DAYS * DAY]
            found, false = judge(alarms(DETECTORS[name](**parameters), times, values, LEARNING_DAYS), events)
            delays, false_alarms, total = delays + found, false_alarms + false, total + len(events)
            days += np.ptp(times) / DAY - LEARNING_DAYS
        points.append((false_alarms / days, len(delays), total, float(np.mean(delays)) if delays else np.nan))
    return sorted(points)


def section() -> str:
    real = _real_paths()
    sets = {"WLCG throughput": real} | {family: _simulated_paths(family) for family in ("Gaussian", "Weibull")}
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    rows = {name: [name, f"{caught} of 112, {delay}"] for name, (caught, delay) in PUBLISHED.items()}
    for axes, (title, paths) in zip(figure.subplots(1, 3, sharey=True), sets.items(), strict=True):
        for name, marker in zip(SWEEPS, "os^vD", strict=True):
            points = _curve(name, paths)
            best = np.maximum.accumulate([caught / total for _, caught, total, _ in points])
            axes.step([point[0] for point in points], best, marker=marker, markersize=4, where="post", label=name)
            within = (each for each in points if each[0] <= BUDGET)
            _, caught, total, delay = max(within, key=lambda each: (each[1], -each[3]))
            rows[name].append(f"{caught} of {total}, {delay:.1f}")
        axes.set(title=title, xlabel="false alarms per path-day", xlim=(-0.02, 1), ylim=(0, 1.03))
    figure.axes[0].set_ylabel("share of events caught")
    figure.axes[-1].legend(loc="lower right")
    figure.savefig(Path(__file__).parents[2] / "docs/pictures/hussain-roc.png", dpi=80)
    entropies = [
        [
            bounds,
            *(
                f"{np.mean([conditional_entropy(v, order, *bounds, bins=3) for _, v, _ in real]):.2f}"
                for order in range(1, 9)
            ),
        ]
        for bounds in ((0.1, 1.9), (0.5, 1.5), (0.8, 1.2))
    ]
    return f"""## Hussain et al.: the decision-theoretic approach

The paper's data was not found. In its place: the six 45-minute throughput links of the WLCG mesh, model-labelled by
Algorithm 1, and simulated paths. Each detector gets 21 settings, and the cell shows the best at no more than
{BUDGET} false alarms per path-day: events caught, then the mean delay in samples.

{table(["Detector", "Paper", *sets], rows.values())}

This does not bear out the paper's ranking. On the real links the DTA is a little ahead of Plateau, not twice as good,
and AFD is level with it and quicker. On simulated paths all five catch nearly everything.

![ROC curves](../pictures/hussain-roc.png)

Algorithm 1's minimum of 6 samples comes from conditional entropy, which in the paper holds up to order 6, then falls
steeply. On the WLCG links, in bits over 3 bins, with values outside the bounds (times the mean) left out:

{table(["Bounds", *(f"order {order}" for order in range(1, 9))], entropies)}

With 1,400 samples a link, high orders run out of data, which by itself makes entropy fall. The 6 is not confirmed."""
