"""Makes Ctrl-C stop a command, at whatever moment it is pressed.

Python raises `KeyboardInterrupt` in the code that happens to be running, and some code drops it: a finalizer does,
and so does numpy while it probes an object. So an interrupt is repeated until it has left the command.
It is never raised in a callback of compiled code, where it could crash the process.
"""

import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import NoReturn

_SECONDS_BETWEEN_REPEATS = 0.01
_SECONDS_PER_SLEEP = 0.2

# LLVM calls back into the first while it loads a kernel, and a kernel calls the second to return an array.
_CALLED_BY_COMPILED_CODE = ("llvmlite.binding", "numba.core.serialize")


@contextmanager
def interrupted_by_ctrl_c() -> Iterator[None]:
    """Have Ctrl-C raise `KeyboardInterrupt` out of the block, unless it is ignored, as in a script's background job."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        yield
        return
    with _interrupted_by(signal.SIGINT):
        yield


@contextmanager
def until_stopped() -> Iterator[None]:
    """Let Ctrl-C or SIGTERM end the block without an error. That is how a command that shows pages ends."""
    with suppress(KeyboardInterrupt), _interrupted_by(signal.SIGINT, signal.SIGTERM):
        yield


def wait_for_interrupt() -> NoReturn:
    """Sleep until an interrupt is raised. One long sleep would miss a signal that came just before it began."""
    while True:
        time.sleep(_SECONDS_PER_SLEEP)


@contextmanager
def _interrupted_by(*signal_numbers: signal.Signals) -> Iterator[None]:
    """Have those signals begin an interrupt, and stop repeating it once the block has been left."""
    sys.unraisablehook = _print_unless_interrupt
    signal.signal(signal.SIGALRM, _repeat_interrupt)
    try:
        for signal_number in signal_numbers:
            signal.signal(signal_number, _begin_interrupt)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _begin_interrupt(_signal_number: int, frame: FrameType | None) -> None:
    signal.setitimer(signal.ITIMER_REAL, _SECONDS_BETWEEN_REPEATS, _SECONDS_BETWEEN_REPEATS)
    if not _is_called_by_compiled_code(frame):
        raise KeyboardInterrupt


def _repeat_interrupt(_signal_number: int, frame: FrameType | None) -> None:
    """Raise the interrupt again, unless an exception is being handled. A repeat must not cut a clean-up short."""
    is_cleaning_up = sys.exception() is not None
    if not is_cleaning_up and not _is_called_by_compiled_code(frame):
        raise KeyboardInterrupt


def _is_called_by_compiled_code(frame: FrameType | None) -> bool:
    module_names = (caller.f_globals.get("__name__", "") for caller, _line in traceback.walk_stack(frame))
    return any(name.startswith(_CALLED_BY_COMPILED_CODE) for name in module_names)


def _print_unless_interrupt(dropped: "sys.UnraisableHookArgs") -> None:
    """Print an exception that Python had to drop, as usual. An interrupt needs no word, since it will be repeated."""
    if not issubclass(dropped.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(dropped)
