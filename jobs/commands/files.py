"""What the commands that work on files share."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ...conf import InputError, Settings
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.measurements.selection import with_sites
from ...pipeline.records.findings import Json
from ...pipeline.replay import Replay
from ...pipeline.sinks.results.store import Store
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.sources.files import Reading, read_files
from .output import note


def read_input(files: Sequence[Path], settings: Settings) -> Reading:
    reading = read_files(files, settings.input)
    for line in reading.notes.lines():
        note(f"note: {line}")
    return reading


def read_directory(settings: Settings, mesh: Mesh) -> Directory:
    copies = Copies(settings)
    directory = copies.directory(strict=True)
    lines = [each.problem or each.summary for each in copies.all]
    for line in (*lines, *directory.unknown_names(settings, with_sites(mesh.links, settings))):
        note(f"note: {line}")
    return directory


def require_writable(path: Path) -> None:
    """Fail before the work, not after it."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}")


def keep(outcome: Replay, store: Store, ticks: Iterable[tuple[int, Json]] = ()) -> None:
    store.commit([*outcome.intervals, *outcome.incidents, *outcome.merged], ticks, snapshots=outcome.snapshots)
