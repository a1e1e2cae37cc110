"""Every detector on the labelled RIPE Atlas traces, hourly, through the whole pipeline."""

from concurrent.futures import Executor

from benchmarks import datasets
from benchmarks.timing import table
from meshsift.conf import Settings
from meshsift.models import DETECTORS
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


def section(pool: Executor) -> str:
    rows = pool.map(_row, ["", *(name for name, kind in DETECTORS.items() if kind.reads != "host")])
    return f"""## League table

The 25 labelled RIPE Atlas traces. Each cell is recall, false alarms per link-day, and median minutes to alarm.
"Alone" is the detector's own flag with its default parameters. "Confirming" is the default verdict with that detector only.
`pca` is absent, because each trace has a host of its own.

{table(["Detector", "Alone", "Confirming", "The default set", "ms per link and tick"], rows)}"""
