"""The default settings with one thing changed, under the scorers that lie beside the data."""

import json
import subprocess
import sys
from concurrent.futures import Executor

from benchmarks import datasets
from benchmarks.timing import table
from meshsift.pipeline.replay import replay
from tests.support import data

SEED = "2"  # of the episodes; the defaults were tuned on 0 and 1
CHANGES = {
    "nothing": [],
    "without `adaboost`": ["detectors=network,dta", "host_view.detectors=network,rank_test"],
    "without `network`": ["detectors=adaboost,dta", "host_view.detectors=adaboost,rank_test"],
    "without `dta`": ["detectors=adaboost,network"],
    "without `rank_test`": ["host_view.detectors=adaboost,network"],
    "`rank_test` in place of both classifiers": ["detectors=rank_test,dta", "host_view.detectors=rank_test"],
}


def _score(scorer: str, overrides: list[str], *options: str) -> dict:
    command = [*data.COMMAND, "detect", "--incidents", "--format", "jsonl", *data.flags("threads=1", *overrides)]
    script = datasets.FOLDER.parent / "tools" / f"score_{scorer}.py"
    arguments = [sys.executable, script, *options, "--", *command, *["--history"] * (scorer != "sites")]
    return json.loads(subprocess.run(arguments, check=True, capture_output=True, text=True).stdout)


def _row(name: str) -> list[str]:
    overrides = CHANGES[name]
    episodes, osg, rnp = (
        _score("episodes", overrides, "--seed", SEED),
        *(_score(x, overrides) for x in ("board", "sites")),
    )
    wlcg = replay(datasets.wlcg(), data.settings("threads=1", *overrides))
    return [
        name,
        f"{episodes['right']} of {episodes['episodes']}, {episodes['phantoms']}",
        f"{round(osg['caught'] * osg['slowdowns'])} of {osg['slowdowns']}, {osg['shown']:.0%}, {osg['stale']:.0%}",
        f"{rnp['caught']:.0%}, {rnp['incidents_per_day']:.1f}",
        f"{len(wlcg.intervals):,}, {sum(not each.is_lone for each in wlcg.incidents)}",
    ]


def section(pool: Executor) -> str:
    titles = ["Changed", "Episodes: right, phantoms", "OSG: caught, shown, stale", "RNP: caught, incidents a day"]
    return f"""## Ablations

Each row changes one thing in the default settings, for links and places alike. [Figures](figures.md#the-open-list)
explains the scores. The episodes are those of seed {SEED}, which was not tuned on.

{table([*titles, "WLCG: intervals, incidents of places"], pool.map(_row, CHANGES))}"""
