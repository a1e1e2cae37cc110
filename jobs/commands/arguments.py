"""The values that pass between the command line and the commands. Nothing heavy is imported, so `--help` is quick."""

from enum import IntEnum, StrEnum
from typing import NamedTuple


class OutputFormat(StrEnum):
    """The ways in which results can be printed."""

    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"


class AskedPeriod(NamedTuple):
    """The times of `--from` and `--to` in ms. One that was not given is None, and each command has its own default."""

    start: int | None = None
    end: int | None = None


class ExitCode(IntEnum):
    """How a command ended."""

    OK = 0
    FAILURE = 1  # A server, the disk or the service is failing.
    BAD_INPUT = 2  # An argument, a setting or a file is wrong.
    INTERRUPTED = 130  # Ctrl-C has stopped it. Shells give the same code.
