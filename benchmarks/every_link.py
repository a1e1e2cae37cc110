"""`meshsift detect` with `verdict.score_every_link` on 1,000 links of one-minute data, beside the latest release."""

import tempfile
from pathlib import Path

from benchmarks.meshes import END, full_mesh, minute_mesh
from benchmarks.running import measured
from benchmarks.timing import header, row
from meshsift.conf.times import DAY, HOUR, iso
from meshsift.pipeline.sources.simulation.events import mesh_frame
from tests.support import released

LINKS, TICKS, ROUNDS = 1000, 12, 2

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        mesh = minute_mesh(full_mesh(LINKS), END - DAY - TICKS * HOUR, END)
        mesh_frame(mesh).to_parquet(path := Path(folder, "mesh.parquet"))
        command = "detect", str(path), "--set", "verdict.score_every_link=true", "--from"
        versions = {released.LATEST: released.environment(released.LATEST), "this checkout": {}}
        for environment in versions.values():
            measured(*command, iso(END), environment=environment)  # compiles the kernels
        first = iso(END - (TICKS - 1) * HOUR)
        rounds = [[measured(*command, first, environment=x)[0] for x in versions.values()] for _ in range(ROUNDS)]
        best = [min(own) for own in zip(*rounds, strict=True)]
        header("Version", "Time", "Speed-up")
        for name, seconds in zip(versions, best, strict=True):
            row(name, f"{seconds:.1f} s", f"{best[0] / seconds:.2f}x")
