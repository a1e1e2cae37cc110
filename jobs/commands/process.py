"""Settings of the whole process, which only a command may make."""

import atexit
import ctypes
import gc
from contextlib import suppress

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # glibc's names for mallopt
_OBJECTS_PER_COLLECTION = 500_000  # ticks make many small records and few cycles


def _keep_what_was_imported(*_: object) -> None:
    """At the first collection, most objects are those of modules. Going through them takes half a second."""
    gc.freeze()
    gc.callbacks.remove(_keep_what_was_imported)


def tune_process() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.callbacks.append(_keep_what_was_imported)
    atexit.register(gc.freeze)
    # Each chunk frees arrays that the next needs again. Handing them back to the system doubled the time to read.
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        for option, megabytes in ((_TRIM_THRESHOLD, 256), (_TOP_PAD, 64), (_MMAP_THRESHOLD, 32)):
            mallopt(option, megabytes << 20)
