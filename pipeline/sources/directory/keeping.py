"""Writes the files under `state_dir/fetched`. All that they hold can be fetched again, so none has to succeed."""

import os
import threading
from contextlib import suppress
from pathlib import Path


def keep(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a reader never finds half of it. Without a `state_dir`, do nothing."""
    unfinished = path.with_name(f"{path.name}.{os.getpid()}.{threading.get_ident()}.new")
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        unfinished.write_bytes(content)
        unfinished.replace(path)
    discard(unfinished)


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
