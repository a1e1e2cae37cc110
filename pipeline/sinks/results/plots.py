"""The figure that goes with a finding in MLflow."""

import csv
import textwrap
import warnings
from pathlib import Path

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ....conf.times import iso
from ...records.encoding import Json
from ...records.wording import METRIC_NAMES, spreadsheet_text

_SCORES = ("accuracy", "chance_threshold", "auc")


def write_window(finding: Json, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["timestamp", "sample", *map(spreadsheet_text, finding["features"])])
        for row, (time, values) in enumerate(zip(finding["times"], finding["values"], strict=True)):
            writer.writerow([iso(time), "subject" if row >= finding["subject_from"] else "referent", *values])


def plot_finding(finding: Json, path: Path) -> None:
    interval, split = finding["interval"], finding["subject_from"]
    figure = Figure(figsize=(11, 7))
    figure.subplots_adjust(left=0.2, right=0.97, top=0.85, hspace=0.35, wspace=0.25)
    (data, roc), (shares, training) = figure.subplots(2, 2)
    scores = (f"{name.replace('_', ' ')} {interval[name]:.3f}" for name in _SCORES if interval[name] is not None)
    figure.suptitle(textwrap.fill(interval["summary"], 110) + "\n" + ", ".join(scores), parse_math=False)

    leading = [each["feature"] for each in interval["importances"]]
    feature = next(name for name in (interval["metric"], *leading, *finding["features"]) if name in finding["features"])
    times = np.array(finding["times"], "datetime64[ms]")
    values = np.array(finding["values"], float)[:, finding["features"].index(feature)]
    data.plot(times[:split], values[:split], ".", markersize=3, label="referent")
    data.plot(times[split:], values[split:], "x", markersize=4, label="subject")
    data.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=6))  # type: ignore[no-untyped-call]
    data.xaxis.set_major_formatter(ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    data.set(title="Window (UTC)", ylabel=f"{METRIC_NAMES[interval['metric']]} ({interval['unit']})")
    data.legend()

    roc.plot([each["fpr"] for each in interval["roc"]], [each["tpr"] for each in interval["roc"]], marker=".")
    roc.plot([0, 1], [0, 1], ":", color="grey")
    roc.set(title=f"ROC (rank AUC {interval['rank_auc']})", xlabel="false positive rate", ylabel="true positive rate")

    top = interval["importances"][:8][::-1]
    shares.barh(range(len(top)), [each["importance"] for each in top])
    shares.set_yticks(range(len(top)), [each["feature"][-36:] for each in top], parse_math=False, fontsize=8)
    shares.set(title="Importances", xlabel="share", xlim=(0, 1))

    for name, curve in finding["training_curves"].items():
        training.plot(range(1, len(curve) + 1), curve, marker=".", label=name)
    training.set(title="Training", xlabel="round or epoch", ylabel="weighted error or loss")
    if finding["training_curves"]:
        training.legend()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path, dpi=90)
