"""`meshsift detect` on a large mesh in which some link is always changing, beside the latest release.

Every pair of hosts gets its own four days of a RIPE Atlas trace. Give a file to replay that instead.
"""

import sys
import tempfile
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.running import measured
from benchmarks.timing import header, row
from meshsift.pipeline.measurements.mesh import DELAY
from tests.support import released

SAMPLES = 4 * 360
ROUNDS = 3


def write_crowd(hosts: int, path: Path) -> Path:
    traces, random = datasets.ripe()[0], np.random.default_rng(0)
    pool = [traces.series(link, DELAY)[1] for link in range(len(traces.links))]
    pool = [each for each in pool if len(each) > SAMPLES]
    pairs = np.array(list(permutations(range(hosts), 2)))
    chosen = (pool[number] for number in random.integers(len(pool), size=len(pairs)))
    delay = np.stack([each[random.integers(len(each) - SAMPLES) :][:SAMPLES] for each in chosen])
    for number in range(12):  # a host gains 15 ms for four hours
        rows = np.flatnonzero(pairs[:, number % 2] == number % hosts)
        delay[rows, 450 + 75 * number : 510 + 75 * number] += 15
    names = [f"h{number:03}.example" for number in range(hosts)]
    ends = {
        side: pd.Categorical.from_codes(pairs[:, at].repeat(SAMPLES), names) for at, side in enumerate(("src", "dest"))
    }
    times = np.tile(pd.date_range("2026-03-02", periods=SAMPLES, freq="4min").to_numpy(), len(pairs))
    pd.DataFrame({"timestamp": times, **ends, "delay": delay.ravel()}).to_parquet(path, index=False)
    return path


def main(given: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        small = write_crowd(4, Path(folder, "small.parquet"))
        large = Path(given[0]) if given else write_crowd(100, Path(folder, "large.parquet"))
        header("Version", "Time", "Memory", "Speed-up")
        versions = {released.LATEST: released.environment(released.LATEST), "this checkout": {}}
        for environment in versions.values():
            measured("detect", str(small), environment=environment)  # compiles the kernels
        command = "detect", "--incidents", "--format", "jsonl", str(large)
        # In turns, so that a busy spell of the machine does not fall on one of them.
        rounds = [[measured(*command, environment=each) for each in versions.values()] for _ in range(ROUNDS)]
        best = [min(own) for own in zip(*rounds, strict=True)]
        for name, (seconds, memory) in zip(versions, best, strict=True):
            row(name, f"{seconds:.0f} s", f"{memory:.1f} GB", f"{best[0][0] / seconds:.2f}x")
        print("\nBy round:", ", ".join(f"{old[0] / new[0]:.2f}x" for old, new in rounds))


if __name__ == "__main__":
    main(sys.argv[1:])
