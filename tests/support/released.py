"""Release 0.1, unpacked from git: it writes the data that migrations are tested on, and is a benchmark's baseline."""

import io
import os
import subprocess
import tarfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMIT = "855acd7"


@cache
def environment():
    """With these variables, `python -m meshsift.jobs` is the release."""
    folder = ROOT / ".cache" / f"release-{COMMIT}"
    if not (folder / "meshsift").is_dir():
        command = ["git", "archive", "--prefix=meshsift/", COMMIT, "conf", "jobs", "models", "pipeline"]
        packed = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}
