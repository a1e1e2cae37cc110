"""Writes the files under `state_dir/fetched`. All that they hold can be fetched again, so none has to succeed."""

from contextlib import suppress
from pathlib import Path

from ...clients.files import replace_file


def keep(path: Path, content: bytes) -> None:
    """Write a file whole, if that can be done. Without a `state_dir`, do nothing."""
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        replace_file(path, content)


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
