"""Tunes memory management and threads for the whole process. Only a command may do that, and never the library."""

import atexit
import ctypes
import gc
import os
from contextlib import suppress

_OBJECTS_PER_COLLECTION = 500_000  # Ticks make many small records and few cycles.
_MEBIBYTE = 1 << 20

# These are options of glibc's `mallopt`.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3


def tune_process() -> None:
    """Make garbage collection rare and cheap, have `malloc` keep freed memory for reuse, and start no idle threads."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.callbacks.append(_freeze_at_first_collection)
    atexit.register(gc.freeze)  # The collection at exit then has nothing to go through.
    _keep_freed_memory()
    _multiply_matrices_on_one_thread()


def _freeze_at_first_collection(*_: object) -> None:
    """Exempt all present objects from garbage collection, once.

    At the first collection most objects are those of modules, and going through them takes half a second.
    """
    gc.freeze()
    gc.callbacks.remove(_freeze_at_first_collection)


def _keep_freed_memory() -> None:
    """Ask glibc not to hand freed memory back to the system at once. Without glibc, do nothing.

    Each chunk of ticks frees arrays that the next needs again. Handing them back doubles the time to read.
    """
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(_M_TRIM_THRESHOLD, 256 * _MEBIBYTE)
        mallopt(_M_TOP_PAD, 64 * _MEBIBYTE)
        mallopt(_M_MMAP_THRESHOLD, 32 * _MEBIBYTE)


def _multiply_matrices_on_one_thread() -> None:
    """Keep numpy's OpenBLAS to one thread, unless the user has chosen otherwise. This must come before numpy's import.

    Our matrices are small. Its other threads would spin between them, on the cores that the kernels need.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
