"""Compiling kernels with numba, caching them, and spreading them over the cores."""

import fcntl
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_thread_limit: ContextVar[int] = ContextVar("thread_limit", default=0)
_WORK_PER_THREAD = 100_000  # below this many values, starting a thread costs more than it saves


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile it anew for each constant that another kernel gives it."""
        return super().get_call_template([*map(numba.types.unliteral, args)], kws)

    @cached_property
    def _callee(self) -> "_Kernel":
        """What other kernels link in. It needs neither an entry from Python nor a cache, so it compiles sooner."""
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return self if options == self.targetoptions else _Kernel(self.py_func, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)

    def compile(self, signature: Any) -> Any:
        """One process at a time: the next then finds it in the cache, and two never write its index at once."""
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError, TypeError):  # there is no cache, or it is read-only
                lock = Path(self.stats.cache_path, f"{self.py_func.__module__}.{self.py_func.__name__}.lock")
                fcntl.flock(held.enter_context(lock.open("a")), fcntl.LOCK_EX)
            return super().compile(signature)


def _compile(function: Function, fastmath: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": fastmath, "no_cfunc_wrapper": True}
    compiled = _Kernel(function, targetoptions=options)
    # numba caches in NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder.
    with suppress(RuntimeError):  # none of the three can be written
        compiled.enable_caching()
    return cast(Function, compiled)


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
