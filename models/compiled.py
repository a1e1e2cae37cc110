"""Compiling kernels with numba, caching them, and spreading them over the cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_thread_limit: ContextVar[int] = ContextVar("thread_limit", default=0)
_WORK_PER_THREAD = 100_000  # below this many values, starting a thread costs more than it saves


def _compile(function: Function, fastmath: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        # numba caches in NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder.
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # none of the three can be written
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile with exact floating-point rules."""
    return _compile(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """Compile with sums reordered for SIMD. Input must be finite."""
    return _compile(function, fastmath=True)


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _thread_limit.get() or cores


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use at most `count` threads inside the block; 0 means every core."""
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def over_items(function: Callable[..., None], count: int, work: int, *arguments: Any) -> None:
    """Call `function(first, stop, *arguments)` on ranges that cover `count` independent items."""
    threads = min(thread_count(), count, 1 + work // _WORK_PER_THREAD)
    if threads <= 1:
        function(0, count, *arguments)
        return
    edges = np.linspace(0, count, min(count, 4 * threads) + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda first, stop: function(first, stop, *arguments), edges[:-1], edges[1:]))


def offsets_of(sizes: Array) -> Array:
    """Where each of consecutive segments starts, with the total at the end."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets
