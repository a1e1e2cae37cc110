"""Compares the combined verdict with each detector, at one sensitivity or along a ROC curve."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from ...conf import Settings
from ...models import DETECTORS
from ..measurements.mesh import Mesh
from ..replay import Progress, Replay, replay
from ..sources.simulation.events import Event
from .scoring import Score, link_days, score_alarms

COMBINED = "combined"  # This names the verdict that the settings give as they are.
SWEEP = (0.5, 1.0, 2.0, 4.0)  # A curve has a point at each of these multiples of the sensitivity.
_CHANGE = "change"  # The names of the verdicts that search for a change first begin with this.
_MARKERS = "os^vD<>PXph*"  # These are matplotlib's codes, one for each curve.


class Point(NamedTuple):
    """The score of one verdict at one sensitivity."""

    verdict: str
    sensitivity: float
    score: Score


def _reads_hosts(detector: str) -> bool:
    return DETECTORS[detector].reads == "host"


def variant(settings: Settings, names: Sequence[str], require_change: bool) -> Settings:
    """Return the same settings with only these detectors, of which one vote is enough.

    The host view runs only for the detectors that need it.
    """
    host_detectors = [name for name in names if _reads_hosts(name)]
    link_detectors = [name for name in names if not _reads_hosts(name)]
    host_view = settings.host_view.model_copy(update={"detectors": host_detectors})
    verdict = settings.verdict.model_copy(
        update={"require_change": require_change, "votes": 1 if names else 0, "score_every_link": False}
    )
    return settings.model_copy(update={"detectors": link_detectors, "host_view": host_view, "verdict": verdict})


def verdicts_to_compare(settings: Settings) -> dict[str, Settings]:
    """Return the settings of each verdict by its name: the combined one, and then each of its parts."""
    verdicts = {COMBINED: settings}
    if settings.verdict.require_change:
        verdicts[f"{_CHANGE} alone"] = variant(settings, [], require_change=True)
        for name in settings.detectors:
            verdicts[f"{_CHANGE} and {name}"] = variant(settings, [name], require_change=True)
    host_detectors = [name for name in settings.host_view.detectors if _reads_hosts(name)]
    for name in (*settings.detectors, *host_detectors):
        verdicts[f"{name} alone"] = variant(settings, [name], require_change=False)
    return verdicts


def _replays_to_run(settings: Settings, curves: bool) -> list[tuple[str, Settings]]:
    """Return the verdict's name and the settings of each replay.

    With `curves`, the combined verdict and each detector alone are replayed at several sensitivities.
    """
    replays = []
    for name, verdict_settings in verdicts_to_compare(settings).items():
        has_curve = curves and not name.startswith(_CHANGE)
        factors = SWEEP if has_curve else (1.0,)
        for factor in factors:
            sensitivity = settings.sensitivity * factor
            replays.append((name, verdict_settings.model_copy(update={"sensitivity": sensitivity})))
    return replays


def compare(
    mesh: Mesh, events: Sequence[Event], settings: Settings, curves: bool, progress: Progress
) -> tuple[list[Point], Replay]:
    """Replay the mesh under each verdict. Return all the scores, and the replay that had the settings as given."""
    replays = _replays_to_run(settings, curves)
    days = link_days(mesh)
    points = []
    replay_as_given = Replay()
    for done, (name, trial_settings) in enumerate(replays):
        progress(done, len(replays))
        outcome = replay(mesh, trial_settings)
        if name == COMBINED and trial_settings.sensitivity == settings.sensitivity:
            replay_as_given = outcome
        points.append(Point(name, trial_settings.sensitivity, score_alarms(outcome.intervals, events, days)))
    progress(len(replays), len(replays))
    return points, replay_as_given


def plot_curves(points: Sequence[Point], path: Path) -> None:
    """Draw recall against false alarms into a file, with a curve for each verdict that has several points."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    verdicts = dict.fromkeys(point.verdict for point in points)
    for verdict, marker in zip(verdicts, cycle(_MARKERS)):
        scores = [point.score for point in points if point.verdict == verdict]
        if len(scores) > 1:
            false_alarm_rates = [score.false_alarms_per_link_day for score in scores]
            recalls = [score.recall for score in scores]
            axes.plot(false_alarm_rates, recalls, marker=marker, label=verdict, clip_on=False)
    axes.set_xscale("symlog", linthresh=0.01)
    axes.set(xlabel="false alarms per link-day", ylabel="share of events caught", xlim=(0, None), ylim=(0, 1))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
