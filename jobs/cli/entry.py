"""The start of the `meshsift` program: it prepares the process, runs a command, and turns errors into exit codes."""

import logging
import os
import sys
import time

from ..commands.arguments import ExitCode
from ..commands.interrupts import interrupted_by_ctrl_c
from ..commands.process import tune_process
from .app import app


def main() -> None:
    """Run the command that the program's arguments name."""
    _log_to_standard_error()
    tune_process()
    _replace_unprintable_characters()
    try:
        with interrupted_by_ctrl_c():
            app()
    except KeyboardInterrupt:
        sys.exit(ExitCode.INTERRUPTED)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        _discard_further_output()
        sys.exit(ExitCode.OK)
    except Exception as error:
        from ..commands.output import note

        exit_code = _exit_code_for(error)
        if exit_code is None:
            raise
        note(f"meshsift: {error}{_advice_on(error)}")
        sys.exit(exit_code)


def _log_to_standard_error() -> None:
    """Send meshsift's log to standard error. Only `meshsift run` puts the time, in UTC, before each line."""
    is_service = sys.argv[1:2] == ["run"]
    pattern = "%(asctime)s %(message)s" if is_service else "%(message)s"
    formatter = logging.Formatter(pattern, datefmt="%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)

    logger = logging.getLogger("meshsift")
    logger.handlers = [handler]
    logger.propagate = False
    logger.setLevel(logging.INFO)


def _replace_unprintable_characters() -> None:
    """Print `?` for a character that the terminal's encoding lacks, such as an arrow. That is no reason to fail."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def _discard_further_output() -> None:
    """Point standard output at the null device, or Python's last flush would fail on the broken pipe again."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, sys.stdout.fileno())


def _exit_code_for(error: Exception) -> ExitCode | None:
    """Return the exit code for an error that one line can explain, or None for a bug, which deserves a traceback."""
    import sqlite3

    from ...conf import InputError, ServiceError

    if isinstance(error, InputError | FileNotFoundError | PermissionError | IsADirectoryError | NotADirectoryError):
        return ExitCode.BAD_INPUT
    if isinstance(error, ServiceError | OSError | sqlite3.DatabaseError):
        return ExitCode.FAILURE
    return None


def _advice_on(error: Exception) -> str:
    """Return what to add to SQLite's own words for a damaged file, which name neither the file nor a remedy."""
    if getattr(error, "sqlite_errorname", "") in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
        return "; `meshsift doctor` names the damaged file, and `meshsift restore` takes a backup"
    return ""
