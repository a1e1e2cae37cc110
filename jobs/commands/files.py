"""What the commands that work on files share: reading them, replaying them into a store, and guarding outputs."""

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from ...conf import InputError, Settings
from ...conf.connections import Results
from ...pipeline.facts.periods import A_WEEK
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.replay import Replay, replay
from ...pipeline.sinks.notify.weekly import last_week
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.sources.files import Reading, read_files
from ...pipeline.standing.levels import end_of, levels_of_files
from ...pipeline.store.batch import TickBatch
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from ...pipeline.store.tick_record import TickRecord
from ..desk.desk import Desk, open_desk
from ..service.levelling import keep_standing_at_times
from .output import note, progress_bar

_REPORT_HEAD_BYTES = 1000
_SIGNS_OF_OUR_REPORTS = (
    b'<meta name="generator" content="meshsift">',
    # Earlier releases wrote no such tag. These lines stand in their reports and in their reviews.
    b"<title>meshsift report</title>",
    b'<body style="max-width:860px; margin:0 auto; padding:16px; font:15px/1.45 system-ui, sans-serif; color:#1c2530;',
)


def read_input(files: Sequence[Path], settings: Settings) -> Reading:
    """Read files of measurements, and print the reader's notes on them."""
    reading = read_files(files, settings.input)
    for line in reading.notes.lines():
        note(f"note: {line}")
    return reading._replace(mesh=with_files(reading.mesh, files))


def with_files(mesh: Mesh, files: Sequence[Path]) -> Mesh:
    """Return the mesh with the paths that have its measurements, as they are called from any folder."""
    return replace(mesh, files=[file if str(file) == "-" else file.absolute() for file in files])


def read_mesh_if_given(files: Sequence[Path], settings: Settings) -> Mesh | None:
    """Return the measurements of the files, or None if no files were given."""
    if not files:
        return None
    return read_input(files, settings).mesh


def read_directory(settings: Settings, mesh: Mesh) -> Directory:
    """Return the directory of sites. Print a note on each of its documents, and on names that match nothing."""
    copies = Copies(settings)
    directory = copies.directory(strict=True)
    lines = [copy.problem or copy.summary for copy in copies.all]
    lines += directory.unknown_names(settings, mesh.links)
    for line in lines:
        note(f"note: {line}")
    return directory


def require_writable(path: Path, may_replace: Callable[[Path], bool]) -> None:
    """Refuse an output path that cannot be written, so that a command fails before its work and not after.

    A file that has content is refused too, unless `may_replace` says that it is of the kind about to be written.
    """
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    has_content = path.is_file() and path.stat().st_size > 0
    if has_content and not may_replace(path):
        raise InputError(f"will not write over {path}, which holds something else; name another file for the output")


def file_starts_with(path: Path, *prefixes: bytes) -> bool:
    """Say whether a file starts with one of the prefixes, in either case. They must be given in lower case."""
    longest = max(len(prefix) for prefix in prefixes)
    with path.open("rb") as file:
        return file.read(longest).lower().startswith(prefixes)


def is_our_report(path: Path) -> bool:
    """Say whether meshsift wrote this page, as a report or a review. Anyone else's page must not be replaced."""
    with path.open("rb") as file:
        head = file.read(_REPORT_HEAD_BYTES)
    return head.startswith(b"<!doctype html>") and any(sign in head for sign in _SIGNS_OF_OUR_REPORTS)


def store_replay(outcome: Replay, store: Store, ticks: Sequence[TickRecord] = ()) -> None:
    """Commit a replay's records and memos, with the incidents that were merged into others."""
    records: list[Interval | Incident] = [*outcome.intervals, *outcome.incidents, *outcome.merged]
    store.commit(TickBatch(records=records, memos=outcome.memos, ticks=ticks))


def limit_to_data(time: int | None, mesh: Mesh) -> int | None:
    """Return the time, or the end of the mesh's measurements if that is earlier. None stays None."""
    if not time:
        return time
    return min(time, end_of(mesh))


@contextmanager
def desk_on(
    settings: Settings,
    files: Sequence[Path],
    *,
    audit_times: Sequence[int | None] = (None,),
    audits_weekly: bool = False,
    run_ticks: bool = True,
) -> Iterator[Desk]:
    """Yield a desk on the results of the files, or on the stored results if there are no files.

    The files' results go to a temporary store, and to no index or channel. They are audited at each of `audit_times`,
    where None is the end of the data. With `audits_weekly`, each Monday of the data comes before those.
    Without `run_ticks` there are no intervals or incidents.
    """
    if not files:
        with open_desk(settings) as desk:
            yield desk
        return

    mesh = read_input(files, settings).mesh
    if audits_weekly:
        audit_times = [*_mondays_of(mesh, settings.levels.keep), *audit_times]
    with tempfile.TemporaryDirectory() as folder:
        settings = settings.with_origin(replace(settings.origin, lasting_state_dir=settings.state_dir))
        settings = settings.model_copy(update={"state_dir": Path(folder), "results": Results(), "notify": {}})
        directory = read_directory(settings, mesh)
        with closing(Store(settings.state_dir)) as store:
            if run_ticks:
                _replay_into(store, mesh, settings, directory)
            _audit_into(store, mesh, settings, directory, audit_times)
            store.facts.set(Fact.RC_SITES, json.dumps(directory.rc_sites))
        with open_desk(settings, mesh) as desk:
            yield desk


def _mondays_of(mesh: Mesh, keep: int) -> range:
    """Return the midnights that begin a week within the mesh's measurements, for at most the last `keep` ms."""
    end = end_of(mesh)
    start = max(int(mesh.times.min(initial=end)), end - keep)
    _, monday_before = last_week(start)
    return range(monday_before + A_WEEK, end, A_WEEK)


def _replay_into(store: Store, mesh: Mesh, settings: Settings, directory: Directory) -> None:
    """Run all the mesh's ticks, and store their results."""
    with progress_bar("ticks") as progress:
        outcome = replay(mesh, settings, progress=progress, memos=True, directory=directory)
    if not outcome.ticks:
        raise InputError("the files hold no measurements")
    store_replay(outcome, store)


def _audit_into(
    store: Store, mesh: Mesh, settings: Settings, directory: Directory, times: Sequence[int | None]
) -> None:
    """Store the mesh's problems as audits at these times find them, and all of its daily levels."""
    distinct_times = list(dict.fromkeys(times))
    keep_standing_at_times(store, mesh, settings, directory, [limit_to_data(time, mesh) for time in distinct_times])
    # An audit stores the levels up to its own time, so only one at the end of the data has stored them all.
    has_all_levels = bool(distinct_times) and distinct_times[-1] is None
    if not has_all_levels:
        store.levels.add(levels_of_files(mesh, settings.levels.keep))
