"""Keeps Ctrl-C from being lost, and from crashing the process.

Python raises `KeyboardInterrupt` in the code that happens to be running, and some code drops it: a finalizer does,
and so does numpy while it probes an object. So an interrupt is repeated until the command has ended.
Inside a callback of compiled code it is not raised, since that could crash the process. A repeat raises it later.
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

_CALLED_BY_COMPILED_CODE = (
    "llvmlite.binding",  # LLVM calls it while a kernel is loaded.
    "numba.core.serialize",  # A kernel calls it to return an array.
)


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
    """Let Ctrl-C or SIGTERM end the block without an error. That is how a command that shows pages ends.

    Such a command heeds them even in a script's background job, since it has no other end.
    """
    with suppress(KeyboardInterrupt), _interrupted_by(signal.SIGINT, signal.SIGTERM):
        yield


def wait_for_interrupt() -> NoReturn:
    """Sleep until an interrupt is raised. One long sleep would miss a signal that came just before it began."""
    while True:
        time.sleep(_SECONDS_PER_SLEEP)


@contextmanager
def _interrupted_by(*signal_numbers: signal.Signals) -> Iterator[None]:
    """Have those signals begin an interrupt during the block. Afterwards they do what they did before."""
    sys.unraisablehook = _print_unless_interrupt
    signal.signal(signal.SIGALRM, _repeat_interrupt)
    earlier_handlers = {number: signal.getsignal(number) for number in signal_numbers}
    try:
        for number in signal_numbers:
            signal.signal(number, _begin_interrupt)
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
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
