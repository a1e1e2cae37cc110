"""`meshsift detect` on 3,120 links, quiet and with half of them losing everything, beside the latest release."""

import tempfile
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.running import measured
from benchmarks.timing import header, row
from tests.support import released

HOSTS, HOURS, EACH_HOUR = 40, 48, 6
DOWN = slice(30 * EACH_HOUR, 42 * EACH_HOUR)
ROUNDS = 2


def write_mesh(path: Path, hosts_down: int) -> Path:
    links = np.array([(*pair, version) for pair in permutations(range(HOSTS), 2) for version in (4, 6)])
    shape, random = (len(links), HOURS * EACH_HOUR), np.random.default_rng(0)
    delay, loss = random.normal(20, 0.2, shape), np.zeros(shape)
    delay[links[:, 0] < hosts_down, DOWN], loss[links[:, 0] < hosts_down, DOWN] = np.nan, 1
    names = [f"h{number:02}.example" for number in range(HOSTS)]
    src, dest = (pd.Categorical.from_codes(links[:, end].repeat(shape[1]), names) for end in (0, 1))
    times = np.tile(pd.date_range("2026-03-02", periods=shape[1], freq="10min").to_numpy(), len(links))
    columns = {"ip_version": links[:, 2].repeat(shape[1]), "delay": delay.ravel(), "packet_loss": loss.ravel()}
    pd.DataFrame({"timestamp": times, "src": src, "dest": dest, **columns}).to_parquet(path, index=False)
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = [write_mesh(Path(folder, f"{down}.parquet"), down) for down in (0, HOSTS // 2)]
        versions = {released.LATEST: released.environment(released.LATEST), "this checkout": {}}
        rounds = [  # in turns; the first also compiles the kernels
            [
                [measured("detect", "--incidents", str(x), environment=own)[0] for x in files]
                for own in versions.values()
            ]
            for _ in range(ROUNDS)
        ]
        header("Version", "Quiet", "Half down", "Ratio")
        for name, (quiet, down) in zip(versions, np.min(rounds, axis=0), strict=True):
            row(name, f"{quiet:.1f} s", f"{down:.1f} s", f"{down / quiet:.2f}")


if __name__ == "__main__":
    main()
