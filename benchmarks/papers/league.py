"""Every detector on the labelled RIPE Atlas traces, hourly, through the whole pipeline."""

from collections import Counter
from concurrent.futures import Executor
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks import datasets
from benchmarks.timing import best_seconds, table
from meshsift.conf import Settings
from meshsift.conf.times import MINUTE, parse_time
from meshsift.models import DETECTORS, Windows
from meshsift.models.compiled import limit_threads
from meshsift.pipeline.evaluation.comparison import variant
from meshsift.pipeline.evaluation.scoring import Score, link_days, score_alarms, score_incidents
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.simulation.network import simulate_mesh
from tests.support import data, kinds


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
        scores, seconds = detector.score(windows), best_seconds(lambda: detector.score(windows), 1, warm_up=False)
    named = np.mean((scores.importances[::2, :3] > 0.1).sum(axis=1))
    flagged = [f"{scores.flagged[first::2].sum()} of 20" for first in (0, 1)]
    return [name, *flagged, f"{named:.1f}", f"{1000 * seconds / 40:.1f}"]


class _Yield(NamedTuple):
    caught: int
    minutes: float
    blamed: int
    faults: int
    sites: int

    def cells(self) -> list[str]:
        return [f"{self.caught}, {self.minutes:.0f}", f"{self.blamed} of {self.faults}", str(self.sites)]


def _without(name: str) -> _Yield:
    """The default settings less one detector, on each kind of trouble and on simulated places."""
    default = Settings(threads=1)
    kept = [each for each in default.detectors if each != name]
    settings = Settings(threads=1, detectors=kept, host_view={"detectors": ["adaboost"] * (name != "adaboost")})
    caught, minutes = 0, []
    for kind, step, seed in product(kinds.KINDS.values(), (1, 5), range(5)):
        frame = kinds.troubled(kind, step=step, seed=seed)
        found = replay(data.mesh_of(frame), settings, data.hour(kinds.ONSET)).intervals
        caught += bool(found)
        minutes += [(each.detected_at - data.hour(kinds.ONSET)) / MINUTE for each in found[:1]]
    blame = Counter[str]()
    for seed in range(2000, 2006):
        mesh, events = simulate_mesh(seed=seed)
        blame += score_incidents(replay(mesh, settings), events)
    slow = replay(datasets.rnp_throughput(), settings, end=parse_time("2024-04-01")).incidents
    sites = sum(bool(each.suspects and each.metrics) for each in slow)
    return _Yield(caught, float(np.mean(minutes)), blame["faults_blamed"], blame["faults"], sites)


def _verdict(name: str, whole: _Yield, rest: _Yield) -> str:
    lost = max(whole.caught - rest.caught, whole.blamed - rest.blamed, whole.sites - rest.sites)
    return f"Here `{name}` adds {'one finding at most' if lost else 'nothing'} to the other two.\n" * (lost <= 1)


def section(pool: Executor) -> str:
    rows = pool.map(_row, ["", *(name for name, kind in DETECTORS.items() if kind.reads != "host")])
    hosts = pool.map(_host_view_row, [name for name, kind in DETECTORS.items() if kind.reads != "series"])
    whole, *rests = pool.map(_without, ["", *Settings().detectors])
    less = dict(zip(Settings().detectors, rests, strict=True))
    without = [["nothing", *whole.cells()], *([f"`{name}`", *rest.cells()] for name, rest in less.items())]
    verdicts = "".join(_verdict(name, whole, rest) for name, rest in less.items())
    return f"""## League table

The [labelled traces](figures.md#labelled-traces). Each cell is recall, false alarms per link-day, and median minutes
to alarm. "Alone" is the detector's own flag with its default parameters; "confirming" is the default verdict with that
detector only. `pca` is absent, because each trace has a host of its own.

{table(["Detector", "Alone", "Confirming", "The default set", "ms per link and tick"], rows)}

On these traces the search for a change does nearly all the work; the detectors add scores and importances.
`plateau`, `ks` and `holt_winters` need three hours or more of a change, which is too late to count.

What is lost without each default detector. Kinds: ten kinds of trouble on one link, from outages to jitter, with a
sample every minute or every five, on five seeds; how many of the 100 are caught, and the mean minutes to alarm.
In ten of them the drop-outs fall between samples. Places: faults rightly blamed on six simulated meshes.
Real sites: incidents that blame an RNP site for slow throughput until April; `adaboost` tests places as wholes.

{table(["Without", "Kinds", "Places", "Real sites"], without)}

{verdicts}
The host view, on 40 simulated windows of 20 links; in half of them three links rise by 4 sigma. A link is named if it
gets a tenth of the importance. `adaboost` is the default: `xgboost` finds no more and costs far more.

{table(["Detector", "Changes flagged", "Quiet windows flagged", "Links named, of 3", "ms per window"], hosts)}"""
