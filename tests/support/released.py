"""Earlier releases, unpacked from git. They write the data that migrations are tested on, and are baselines."""

import io
import os
import subprocess
import tarfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIRST = "855acd7"
SECOND = "048ce5f"
THIRD = "e775c66"
FOURTH = "b81e93c"
LATEST = FOURTH  # The benchmarks compare with this one.


@cache
def environment(commit=FIRST):
    """With these variables, `python -m meshsift.jobs` is that release."""
    folder = ROOT / ".cache" / f"release-{commit}"
    if not (folder / "meshsift").is_dir():
        command = ["git", "archive", "--prefix=meshsift/", commit, "conf", "jobs", "models", "pipeline"]
        packed = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}
