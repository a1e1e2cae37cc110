"""What the commands that work on files share."""

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from ...conf import InputError, Settings
from ...conf.connections import Results
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.replay import Replay, replay
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.sources.files import Reading, read_files
from ...pipeline.standing.levels import end_of, levels_of_files
from ...pipeline.store.batch import TickBatch
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from ...pipeline.store.tick_record import TickRecord
from ..desk.desk import Desk, open_desk
from ..service.levelling import keep_standing
from .output import note, progress_bar


def read_input(files: Sequence[Path], settings: Settings) -> Reading:
    reading = read_files(files, settings.input)
    for line in reading.notes.lines():
        note(f"note: {line}")
    return reading


def read_directory(settings: Settings, mesh: Mesh) -> Directory:
    copies = Copies(settings)
    directory = copies.directory(strict=True)
    lines = [each.problem or each.summary for each in copies.all]
    for line in (*lines, *directory.unknown_names(settings, mesh.links)):
        note(f"note: {line}")
    return directory


def require_writable(path: Path, is_ours: Callable[[Path], bool]) -> None:
    """Fail before the work, not after it. A file is replaced only by another of its kind."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}")
    if path.is_file() and path.stat().st_size and not is_ours(path):
        raise InputError(f"will not write over {path}, which may hold measurements; name another file for the output")


def starts_with(*marks: bytes) -> Callable[[Path], bool]:
    def check(path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(max(map(len, marks))).lower().startswith(marks)

    return check


is_page = starts_with(b"<!doctype html")


def keep(outcome: Replay, store: Store, ticks: Sequence[TickRecord] = ()) -> None:
    store.commit(
        TickBatch(
            records=[*outcome.intervals, *outcome.incidents, *outcome.merged], snapshots=outcome.snapshots, ticks=ticks
        )
    )


def replay_into(store: Store, mesh: Mesh, settings: Settings, directory: Directory) -> None:
    with progress_bar("ticks") as progress:
        outcome = replay(mesh, settings, progress=progress, snapshots=True, directory=directory)
    if not outcome.ticks:
        raise InputError("the files hold no measurements")
    keep(outcome, store)


@contextmanager
def desk_on(
    settings: Settings, files: Sequence[Path], audits: Sequence[int | None] = (None,), ticks: bool = True
) -> Iterator[Desk]:
    """On the stored results; or on those of the files, which are audited at the given times and then thrown away."""
    if not files:
        with open_desk(settings) as desk:
            yield desk
        return
    mesh = read_input(files, settings).mesh
    with tempfile.TemporaryDirectory() as folder:
        settings = settings.model_copy(update={"state_dir": Path(folder), "results": Results(), "notify": {}})
        directory = read_directory(settings, mesh)
        with closing(Store(settings.state_dir)) as store:
            if ticks:
                replay_into(store, mesh, settings, directory)
            for time in (times := [*dict.fromkeys(audits)]):
                keep_standing(store, mesh, settings, directory, time and min(time, end_of(mesh)))
            if times[-1:] != [None]:  # an audit at the end of the data has stored all levels
                store.levels.add(levels_of_files(mesh, settings.levels.keep))
            store.facts.set(Fact.RC_SITES, json.dumps(directory.rc_sites))
        with open_desk(settings, mesh) as desk:
            yield desk
