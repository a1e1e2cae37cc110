"""Gives generated inputs to a part of meshsift. Each must end in a result or a clear error, soon and in little memory.

A target is a module of this package that defines `TARGET`:

    TARGET = Target(inputs=st.binary(), attempt=parse)

Tests call `check(TARGET, examples=100)`, which is seeded. `python -m benchmarks.fuzz NAME` searches for longer.
"""

import resource
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

import psutil
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis.strategies import SearchStrategy

from meshsift.conf import InputError, ServiceError

ROOT = Path(__file__).resolve().parents[2]
MEGABYTE = 2**20
_SECONDS_BETWEEN_LOOKS = 0.05  # of CPU time
_INPUTS_PER_ROUND = 500
_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes


@dataclass(frozen=True)
class Target:
    """What to fuzz. `attempt` gets one of `inputs`, and may return anything or raise InputError or ServiceError."""

    inputs: SearchStrategy
    attempt: Callable[[Any], object]
    cpu_seconds: float = 5  # for one input
    megabytes: int = 500  # by which one input may grow the process


class OverTheCap(BaseException):
    """An input took too much CPU time or memory. This is no Exception, so the code under test cannot swallow it."""


@dataclass
class Failure:
    """One way of failing, with the shortest input that showed it."""

    input: Any
    error: BaseException
    count: int = 1


@dataclass
class Findings:
    """The outcome of a search."""

    inputs: int = 0
    refused: int = 0  # with a clear error
    failures: dict[str, Failure] = field(default_factory=dict)  # by `place_of` the error

    def add_failure(self, value: Any, error: BaseException) -> None:
        place = place_of(error)
        known = self.failures.get(place)
        if known is None:
            self.failures[place] = Failure(value, error)
            return
        known.count += 1
        if len(repr(value)) < len(repr(known.input)):
            known.input = value
            known.error = error


def place_of(error: BaseException) -> str:
    """Name an error by its type and the last line of this project that it passed, which tells failures apart."""
    place = "the harness"
    for frame in traceback.extract_tb(error.__traceback__):
        path = Path(frame.filename).resolve()
        is_ours = path.is_relative_to(ROOT) and "site-packages" not in path.parts
        if is_ours and path != Path(__file__).resolve() and path.exists():
            place = f"{path.relative_to(ROOT)}:{frame.lineno}"
    return f"{type(error).__name__} at {place}"


def _is_warming_up(frame: FrameType | None) -> bool:
    """Tell whether a module is being imported or a kernel compiled. That happens once, whatever the input."""
    for caller, _ in traceback.walk_stack(frame):
        if caller.f_globals.get("__name__", "").startswith(("importlib._bootstrap", "numba.core")):
            return True
    return False


def _peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MAXRSS_UNIT


class _Meter:
    """Counts the CPU time and the memory that one input uses."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._process = psutil.Process()
        self._start_anew()

    def _start_anew(self) -> None:
        self._cpu_at_start = time.process_time()
        self._memory_at_start = self._process.memory_info().rss
        self._peak_at_start = _peak_memory()

    def look(self, _signal: int = 0, frame: FrameType | None = None) -> None:
        """Raise OverTheCap if the input has used too much so far."""
        if frame and _is_warming_up(frame):
            self._start_anew()
            return
        if time.process_time() - self._cpu_at_start > self._target.cpu_seconds:
            raise OverTheCap(f"over {self._target.cpu_seconds:g} s of CPU time")
        # A new peak shows memory that was freed again between two looks.
        peak = _peak_memory()
        memory = peak if peak > self._peak_at_start else self._process.memory_info().rss
        if memory - self._memory_at_start > self._target.megabytes * MEGABYTE:
            raise OverTheCap(f"over {self._target.megabytes} MB of memory")


@contextmanager
def _capped(target: Target) -> Iterator[None]:
    """Interrupt the block once it is over one of the target's caps. This works only in the main thread."""
    meter = _Meter(target)
    earlier_handler = signal.signal(signal.SIGPROF, meter.look)
    signal.setitimer(signal.ITIMER_PROF, _SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_LOOKS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, earlier_handler)
    meter.look()


def is_accepted(target: Target, value: Any) -> bool:
    """Try one input. Return True if it gives a result, and False if a clear error. Any other error is raised."""
    with _capped(target), suppress(InputError, ServiceError):
        target.attempt(value)
        return True
    return False


def _run_round(target: Target, findings: Findings, examples: int, round_seed: int, stop_at: float) -> None:
    """Try so many inputs, or as many as there is time for, and add what happens to the findings."""

    @seed(round_seed)
    @settings(
        max_examples=examples,
        phases=[Phase.generate],
        deadline=None,
        database=None,
        derandomize=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(target.inputs)
    def attempt(value: Any) -> None:
        if time.monotonic() > stop_at:
            return
        findings.inputs += 1
        try:
            if not is_accepted(target, value):
                findings.refused += 1
        except (Exception, OverTheCap, SystemExit) as error:
            traceback.clear_frames(error.__traceback__)  # They may hold much memory.
            findings.add_failure(value, error)

    attempt()


def search(target: Target, seconds: float, first_seed: int = 0) -> Findings:
    """Try inputs for so long. A failure is noted, and the search goes on."""
    findings = Findings()
    stop_at = time.monotonic() + seconds
    round_seed = first_seed
    while time.monotonic() < stop_at:
        _run_round(target, findings, _INPUTS_PER_ROUND, round_seed, stop_at)
        round_seed += 1
    return findings


def describe(findings: Findings, longest_input: int = 2000) -> str:
    """Return the counts, and each distinct failure with its input and the end of its traceback."""
    lines = [
        f"{findings.inputs:,} inputs, {findings.refused:,} refused with a clear error,"
        f" {len(findings.failures)} distinct failures"
    ]
    for place, failure in sorted(findings.failures.items()):
        lines.append(f"\n{place}, {failure.count:,} times")
        lines.append(f"Input: {repr(failure.input)[:longest_input]}")
        lines.append("".join(traceback.format_exception(failure.error, limit=-3, chain=False)).rstrip())
    return "\n".join(lines)


def check(target: Target, examples: int) -> Findings:
    """Try a seeded set of inputs, and fail the test if any gives neither a result nor a clear error."""
    findings = Findings()
    _run_round(target, findings, examples, round_seed=0, stop_at=float("inf"))
    assert not findings.failures, describe(findings)
    return findings
