"""Every detector on the labelled RIPE Atlas traces, hourly, through the whole pipeline."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from benchmarks import datasets
from benchmarks.timing import best_seconds, table
from meshsift.conf import Settings
from meshsift.models import DETECTORS, Windows
from meshsift.models.compiled import limit_threads
from meshsift.pipeline.evaluation.comparison import variant
from meshsift.pipeline.evaluation.scoring import Score, link_days, score_alarms
from meshsift.pipeline.replay import replay


def cell(score: Score) -> str:
    minutes = "-" if score.median_minutes_to_alarm is None else f"{score.median_minutes_to_alarm:.0f}"
    return f"{score.recall:.2f}, {score.false_alarms_per_link_day:.3f}, {minutes}"


def _row(name: str) -> list[str]:
    (mesh, events), settings = datasets.ripe(), Settings(threads=1)
    default = settings.detectors
    toggled = [each for each in default if each != name] if name in default else [*default, name]
    plans = [([name], True), (toggled, True), ([name], False)] if name else [([], True), (default, True)]
    outcomes = [replay(mesh, variant(settings, *plan)) for plan in plans]
    cells = [cell(score_alarms(outcome.intervals, events, link_days(mesh))) for outcome in outcomes]
    if not name:
        return ["none", "", cells[0], f"as it is: {cells[1]}", ""]
    tally = outcomes[-1].tally
    cost = f"{1000 * tally.sums[f'seconds.{name}'] / tally.counts[f'{name}.windows']:.2f}"
    return [name, cells[2], cells[0], f"{'without' if name in default else 'with'} it: {cells[1]}", cost]


def _host_view_row(name: str) -> list[str]:
    """40 windows of 20 links, 25 h at 5 minutes with 5% missing. In every other one, 3 links rise by 4 sigma."""
    random = np.random.default_rng(0)
    tables = random.normal(size=(40, 300, 20)) + random.normal(size=(40, 300, 1)) / 2
    tables[::2, -12:, :3] += 4
    tables[random.random(tables.shape) < 0.05] = np.nan
    windows, detector = Windows.of(list(tables), 12), DETECTORS[name]()
    with limit_threads(1):
        scores, seconds = (
            detector.score(windows),
            best_seconds(lambda: detector.score(replace(windows)), 1, warm_up=False),
        )
    named = np.mean((scores.importances[::2, :3] > 0.1).sum(axis=1))
    flagged = [f"{scores.flagged[first::2].sum()} of 20" for first in (0, 1)]
    return [name, *flagged, f"{named:.1f}", f"{1000 * seconds / 40:.1f}"]


def section(pool: Executor) -> str:
    rows = pool.map(_row, ["", *(name for name, kind in DETECTORS.items() if kind.reads != "host")])
    hosts = pool.map(_host_view_row, [name for name, kind in DETECTORS.items() if kind.reads != "series"])
    return f"""## League table

The [labelled traces](figures.md#labelled-traces). Each cell is recall, false alarms per link-day, and median minutes
to alarm. "Alone" is the detector's own flag with its default parameters; "confirming" is the default verdict with that
detector only. `pca` is absent, because each trace has a host of its own.

{table(["Detector", "Alone", "Confirming", "The default set", "ms per link and tick"], rows)}

On these traces the search for a change does nearly all the work; the detectors add scores and importances.
`plateau`, `ks` and `holt_winters` need hours of a change, which is often too late to count.

The papers' host view, on 40 simulated windows of 20 links; in half of them three links rise by 4 sigma.
A link is named if it gets a tenth of the importance.

{table(["Detector", "Changes flagged", "Quiet windows flagged", "Links named, of 3", "ms per window"], hosts)}"""
