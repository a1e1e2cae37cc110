"""The command line: each command's flags and help text. The work itself is done in `jobs.commands`.

A command's docstring is its help text. Each imports what it needs only when it runs, so that `--help` is quick.
"""

from .entry import main

__all__ = ["main"]
