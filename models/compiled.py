"""Compiling kernels with numba, caching them, and spreading them over the cores.

A *kernel* is a function that numba compiles at its first call. The cache notices a change only in a kernel's own file,
so delete the `__pycache__` folders after editing a kernel that kernels in other files call.
"""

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
_RANGES_PER_THREAD = 4  # so that a thread whose items are quick can take more of them


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """numba's compiled function, changed to compile sooner and to share its cache safely between processes."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Type a call from another kernel without regard to constants, or numba would compile anew for each."""
        positional = [numba.types.unliteral(argument) for argument in args]
        by_keyword = {name: numba.types.unliteral(argument) for name, argument in dict(kws).items()}
        return super().get_call_template(positional, by_keyword)

    @cached_property
    def _callee(self) -> "_Kernel":
        """The copy that other kernels link in. It needs no entry from Python and no cache, so it compiles sooner."""
        options = self.targetoptions | {"no_cpython_wrapper": True}
        if options == self.targetoptions:
            return self
        return _Kernel(self.py_func, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        """What numba sees where another kernel names this one."""
        return numba.types.Dispatcher(self._callee)

    def compile(self, signature: Any) -> Any:
        """Compile in one process at a time. The next then finds it in the cache, and two never write it at once."""
        with global_compiler_lock, ExitStack() as open_files:
            with suppress(OSError, TypeError):  # there is no cache, or it is read-only
                lock_path = Path(self.stats.cache_path, f"{self.py_func.__module__}.{self.py_func.__name__}.lock")
                lock_file = open_files.enter_context(lock_path.open("a"))
                fcntl.flock(lock_file, fcntl.LOCK_EX)
            return super().compile(signature)


def _compile(function: Function, fastmath: bool = False, forceinline: bool = False) -> Function:
    """Return the function as a cached kernel that releases the GIL, and that divides by zero as numpy does."""
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = _Kernel(function, targetoptions=options | {"fastmath": fastmath, "forceinline": forceinline})
    # numba caches in NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder.
    with suppress(RuntimeError):  # none of the three can be written
        compiled.enable_caching()
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function with exact floating-point rules."""
    return _compile(function)


def inlined_kernel(function: Function) -> Function:
    """Compile a function into the kernels that call it, for a hot loop in which passing its arrays would cost much."""
    return _compile(function, forceinline=True)


def vector_kernel(function: Function) -> Function:
    """Compile a function with its sums reordered for SIMD. Its input must be finite."""
    return _compile(function, fastmath=True)


def thread_count() -> int:
    """Return how many threads may be used: the limit of `limit_threads`, or else one for each core at hand."""
    limit = _thread_limit.get()
    if limit:
        return limit
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use at most `count` threads inside the block; 0 means every core."""
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def over_items(function: Callable[..., None], count: int, work: int, *arguments: Any) -> None:
    """Call `function(first, stop, *arguments)` on ranges that cover `count` independent items.

    `work` is about how many values all the items hold. It decides how many threads are worth starting.
    """
    threads = min(count, 1 + work // _WORK_PER_THREAD)
    if threads > 1:  # asking the system for its cores takes as long as a small kernel
        threads = min(threads, thread_count())
    if threads <= 1:
        function(0, count, *arguments)
        return

    def run_range(first: int, stop: int) -> None:
        function(first, stop, *arguments)

    ranges = min(count, _RANGES_PER_THREAD * threads)
    edges = np.linspace(0, count, ranges + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run_range, edges[:-1], edges[1:]))  # reading the results raises any error


def offsets_of(sizes: Array) -> Array:
    """Return where each of consecutive segments starts, with the total at the end: [2, 3] gives [0, 2, 5]."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=offsets[1:])
    return offsets
