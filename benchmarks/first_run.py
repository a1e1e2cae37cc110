"""`meshsift detect` on OSG's latency with no compiled kernels, beside the latest release."""

import tempfile

from benchmarks import datasets
from benchmarks.running import measured
from benchmarks.timing import header, row
from tests.support import released

if __name__ == "__main__":
    header("Version", "First run", "Second run")
    for name, environment in ((released.LATEST, released.environment(released.LATEST)), ("this checkout", {})):
        with tempfile.TemporaryDirectory() as folder:
            command, cold = ("detect", str(datasets.FOLDER / "osg-2025/latency.parquet")), {"NUMBA_CACHE_DIR": folder}
            row(name, *(f"{measured(*command, environment=environment | cold)[0]:.0f} s" for _ in range(2)))
