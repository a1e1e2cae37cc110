"""The detection figures of docs/reference/figures.md."""

from collections import Counter, defaultdict
from itertools import product
from statistics import median

from benchmarks import datasets
from benchmarks.papers.league import cell
from benchmarks.timing import header, row
from meshsift.conf import Settings
from meshsift.conf.settings import HostView
from meshsift.pipeline.evaluation.injection import inject
from meshsift.pipeline.evaluation.scoring import Score, link_days, score_alarms, score_incidents
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.simulation.network import simulate_mesh

FAULTS = (["delay", "loss", "throughput"], ["loss:0.001", "loss:0.005", "loss:0.05", "ramp"])
SEEDS = (11, 12, 13)  # not tuned on


def labelled_traces() -> None:
    mesh, events = datasets.ripe()
    header("Sensitivity", "Recall, false alarms per link-day, median minutes")
    for sensitivity in (0.5, 0.7, 1, 1.4, 2):
        intervals = replay(mesh, Settings(sensitivity=sensitivity)).intervals
        row(sensitivity, cell(score_alarms(intervals, events, link_days(mesh))))


def wlcg_mesh() -> None:
    mesh = datasets.wlcg()
    outcome = replay(mesh, Settings())
    days, silent = len(outcome.ticks) / 24, sum(each.cause == "no_data" for each in outcome.incidents)
    print(f"\n{len(outcome.intervals) / days:.1f} intervals and {len(outcome.incidents) / days:.1f} incidents a day,")
    print(f"{silent / days:.1f} of them no data\n")
    scores: dict[str, list[Score]] = defaultdict(list)
    for faults, seed in product(FAULTS, SEEDS):
        faulty, events = inject(mesh, faults, seed)
        intervals = replay(faulty, Settings(host_view=HostView(detectors=[]))).intervals
        for kind in sorted({event.kind for event in events}):
            scores[kind].append(score_alarms(intervals, [event for event in events if event.kind == kind], 1))
    header("Injected", "Caught", "Share", "Median minutes")
    for kind, some in scores.items():
        caught, total = sum(each.caught for each in some), sum(each.events for each in some)
        minutes = median(each.median_minutes_to_alarm or 0 for each in some)
        row(kind, f"{caught} of {total}", f"{caught / total:.0%}", round(minutes))


def simulated_meshes() -> None:
    counts: Counter[str] = Counter()
    for seed in range(1000, 1020):
        mesh, events = simulate_mesh(sites=5 + seed % 6, seed=seed)
        counts += score_incidents(replay(mesh, Settings()), events)
    print(f"\n{dict(counts)}")


if __name__ == "__main__":
    labelled_traces()
    wlcg_mesh()
    simulated_meshes()
