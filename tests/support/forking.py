"""Commands as processes of their own, forked from one that has already loaded the libraries and kernels.

Loading takes seconds, and tests start hundreds of commands. The packaging tests start them from cold.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.warm"])


def _main(arguments, cwd, environment, folder):
    from meshsift.jobs.cli import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, (name, mode) in enumerate((("stdin", "r"), ("stdout", "w"), ("stderr", "w"))):
        with Path(folder, name).open(mode) as file:
            os.dup2(file.fileno(), number)
        setattr(sys, name, os.fdopen(number, mode, buffering=1, encoding="utf-8", closefd=False))
    sys.argv = ["meshsift", *arguments]
    main()


class Command:
    def __init__(self, *arguments, cwd=None, environment=None, stdin=None):
        self._arguments, self._folder = [*map(str, arguments)], tempfile.TemporaryDirectory()
        for name in ("stdin", "stdout", "stderr"):
            Path(self._folder.name, name).write_text((stdin or "") if name == "stdin" else "")
        given = self._arguments, cwd or Path.cwd(), os.environ | (environment or {}), self._folder.name
        self.process = _CONTEXT.Process(target=_main, args=given)
        self.process.start()

    def said(self, stream="stderr"):
        return Path(self._folder.name, stream).read_text()

    def wait(self, seconds=400):
        self.process.join(seconds)
        self.process.kill()
        self.process.join()
        return subprocess.CompletedProcess(self._arguments, self.process.exitcode, self.said("stdout"), self.said())
