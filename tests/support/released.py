"""Earlier releases, unpacked from git. They write the data that migrations are tested on, and are baselines."""

import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIRST = "855acd7"
SECOND = "048ce5f"
THIRD = "e775c66"
FOURTH = "b81e93c"
LATEST = FOURTH  # The benchmarks compare with this one.

# This is added to the end of a release's `models/compiled.py`, in place of its own `_compile`.
_PLAIN_KERNELS = """

import functools


def _compile(function, fastmath):
    @functools.wraps(function)
    def plain(*arguments):
        # numba gives a whole number 64 bits, where numpy would give it those of the array that it is added to.
        typed = [np.int64(argument) if type(argument) is int else argument for argument in arguments]
        with np.errstate(all="ignore"):
            return function(*typed)

    return plain
"""


@cache
def environment(commit=FIRST):
    """With these variables, `python -m meshsift.jobs` is that release."""
    return _unpack(commit, f"release-{commit}", added_to_compiler="")


@cache
def uncompiled(commit):
    """With these variables, it is that release with its kernels run as plain Python.

    On the small meshes of tests that takes seconds, where compiling them takes minutes.
    """
    return _unpack(commit, f"release-{commit}-uncompiled", added_to_compiler=_PLAIN_KERNELS)


def _unpack(commit, name, added_to_compiler):
    """Unpack the release into a folder of that name unless it is there, and return the variables that select it."""
    folder = ROOT / ".cache" / name
    if not (folder / "meshsift").is_dir():
        command = ["git", "archive", "--prefix=meshsift/", commit, "conf", "jobs", "models", "pipeline"]
        packed = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        folder.parent.mkdir(exist_ok=True)
        unfinished = Path(tempfile.mkdtemp(dir=folder.parent))
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(unfinished, filter="data")
        with (unfinished / "meshsift/models/compiled.py").open("a") as compiler:
            compiler.write(added_to_compiler)
        with suppress(OSError):  # Another test process has unpacked it meanwhile.
            unfinished.rename(folder)
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}
