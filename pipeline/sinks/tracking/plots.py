"""The figure that goes with a finding in MLflow: its window, ROC curve, importances and training curves."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ...records.encoding import Json
from ...records.interval import Interval
from ...records.wording import METRIC_NAMES

_TITLE_COLUMNS = 110
_MOST_IMPORTANCES = 8
_LONGEST_LABEL = 36  # A longer name of a feature keeps its end.


def plot_finding(finding: Json, path: Path) -> None:
    """Write the figure of a finding, as `describe_run` gives it, to a PNG file."""
    interval = Interval.from_json(finding["interval"])
    figure = Figure(figsize=(11, 7))
    figure.subplots_adjust(left=0.2, right=0.97, top=0.85, hspace=0.35, wspace=0.25)
    (window_axes, roc_axes), (importance_axes, training_axes) = figure.subplots(2, 2)
    figure.suptitle(_title(interval), parse_math=False)
    _plot_window(window_axes, finding, interval)
    _plot_roc(roc_axes, interval)
    _plot_importances(importance_axes, interval)
    _plot_training(training_axes, finding["training_curves"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name may be in a script that the font lacks.
        figure.savefig(path, dpi=90)


def _title(interval: Interval) -> str:
    scores = {"accuracy": interval.accuracy, "chance threshold": interval.chance_threshold, "auc": interval.auc}
    measured = [f"{name} {score:.3f}" for name, score in scores.items() if score is not None]
    return textwrap.fill(interval.summary, _TITLE_COLUMNS) + "\n" + ", ".join(measured)


def _plot_window(axes: Axes, finding: Json, interval: Interval) -> None:
    """Plot one feature over time: the interval's metric, or else the most important feature that the window has."""
    features = finding["features"]
    preferred = [interval.metric, *(importance.feature for importance in interval.importances), *features]
    feature = next(name for name in preferred if name in features)
    times = np.array(finding["times"], "datetime64[ms]")
    values = np.array(finding["values"], float)[:, features.index(feature)]
    subject_from = finding["subject_from"]
    axes.plot(times[:subject_from], values[:subject_from], ".", markersize=3, label="referent")
    axes.plot(times[subject_from:], values[subject_from:], "x", markersize=4, label="subject")

    locator = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(title="Window (UTC)", ylabel=f"{METRIC_NAMES[interval.metric]} ({interval.unit})")
    axes.legend()


def _plot_roc(axes: Axes, interval: Interval) -> None:
    axes.plot([point.fpr for point in interval.roc], [point.tpr for point in interval.roc], marker=".")
    axes.plot([0, 1], [0, 1], ":", color="grey")
    axes.set(title=f"ROC (rank AUC {interval.rank_auc})", xlabel="false positive rate", ylabel="true positive rate")


def _plot_importances(axes: Axes, interval: Interval) -> None:
    bottom_up = interval.importances[:_MOST_IMPORTANCES][::-1]
    positions = range(len(bottom_up))
    labels = [importance.feature[-_LONGEST_LABEL:] for importance in bottom_up]
    axes.barh(positions, [importance.importance for importance in bottom_up])
    axes.set_yticks(positions, labels, parse_math=False, fontsize=8)
    axes.set(title="Importances", xlabel="share", xlim=(0, 1))


def _plot_training(axes: Axes, curves: Mapping[str, Sequence[float]]) -> None:
    for detector, curve in curves.items():
        axes.plot(range(1, len(curve) + 1), curve, marker=".", label=detector)
    axes.set(title="Training", xlabel="round or epoch", ylabel="weighted error or loss")
    if curves:
        axes.legend()
