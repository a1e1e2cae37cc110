"""The combined verdict beside each detector, at one sensitivity or along a ROC curve."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...conf import Settings
from ...models import DETECTORS
from ..measurements.mesh import Mesh
from ..replay import Progress, Replay, replay
from ..sources.simulation.events import Event
from .scoring import Score, link_days, score_alarms

COMBINED = "combined"
SWEEP = (0.5, 1.0, 2.0, 4.0)  # times the sensitivity


class Point(NamedTuple):
    verdict: str
    sensitivity: float
    score: Score


def variant(settings: Settings, names: Sequence[str], require_change: bool) -> Settings:
    """The same settings with only these detectors. The host view runs only for those that need it."""
    hosts = [name for name in names if DETECTORS[name].reads == "host"]
    verdict = {"require_change": require_change, "votes": min(len(names), 1), "score_every_link": False}
    return settings.model_copy(
        update={
            "detectors": [name for name in names if name not in hosts],
            "host_view": settings.host_view.model_copy(update={"detectors": hosts}),
            "verdict": settings.verdict.model_copy(update=verdict),
        }
    )


def verdicts_to_compare(settings: Settings) -> dict[str, Settings]:
    verdicts = {COMBINED: settings}
    if settings.verdict.require_change:
        verdicts["change alone"] = variant(settings, [], True)
        verdicts |= {f"change and {name}": variant(settings, [name], True) for name in settings.detectors}
    hosts = [name for name in settings.host_view.detectors if DETECTORS[name].reads == "host"]
    return verdicts | {f"{name} alone": variant(settings, [name], False) for name in (*settings.detectors, *hosts)}


def compare(
    mesh: Mesh, events: Sequence[Event], settings: Settings, curves: bool, progress: Progress
) -> tuple[list[Point], Replay]:
    """Every point, and the replay with the settings as given."""
    plan = [
        (name, chosen.model_copy(update={"sensitivity": settings.sensitivity * factor}))
        for name, chosen in verdicts_to_compare(settings).items()
        for factor in (SWEEP if curves and not name.startswith("change") else (1.0,))
    ]
    points, days, as_given = [], link_days(mesh), Replay()
    for done, (name, chosen) in enumerate(plan):
        progress(done, len(plan))
        outcome = replay(mesh, chosen)
        as_given = outcome if (name, chosen.sensitivity) == (COMBINED, settings.sensitivity) else as_given
        points.append(Point(name, chosen.sensitivity, score_alarms(outcome.intervals, events, days)))
    progress(len(plan), len(plan))
    return points, as_given


def plot_curves(points: Sequence[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for name, marker in zip(dict.fromkeys(point.verdict for point in points), "os^vD<>PXph*" * 4, strict=False):
        scores = [point.score for point in points if point.verdict == name]
        if len(scores) > 1:
            rates = [score.false_alarms_per_link_day for score in scores]
            axes.plot(rates, [score.recall for score in scores], marker=marker, label=name, clip_on=False)
    axes.set_xscale("symlog", linthresh=0.01)
    axes.set(xlabel="false alarms per link-day", ylabel="share of events caught", xlim=(0, None), ylim=(0, 1))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
