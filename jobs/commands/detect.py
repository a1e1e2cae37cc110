"""`meshsift detect`."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import InputError, Settings
from ...pipeline.records import wording
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.replay import replay
from ...pipeline.standing.audit import audit
from ...pipeline.standing.levels import end_of, levels_of_files
from ...pipeline.standing.survey import LevelSurvey
from ..service.levelling import keep_standing
from .files import is_page, read_directory, read_input, require_writable
from .output import note, print_history, print_records, progress_bar

_SKIPPED_SHOWN = 5


def run_detect(
    settings: Settings,
    files: Sequence[Path],
    period: tuple[int | None, int | None],
    form: str,
    incidents: bool,
    report: Path | None,
    store: bool,
    list_skipped: bool,
    history: bool = False,
) -> None:
    if history and not incidents:
        raise InputError("--history needs --incidents")
    if report:
        require_writable(report, is_page)
    reading = read_input(files, settings)
    directory, shown = read_directory(settings, reading.mesh), bool(report or store)
    with progress_bar("ticks") as progress:
        outcome = replay(
            reading.mesh, settings, *period, progress, history=history, snapshots=shown, directory=directory
        )
    if history:
        print_history(outcome.history, form)
    else:
        print_records(outcome.incidents if incidents else outcome.unmuted, Incident if incidents else Interval, form)
    for line in outcome.skipped_lines(None if list_skipped else _SKIPPED_SHOWN):
        note(line)
    if not outcome.ticks and len(reading.mesh.times):
        note("no measurements lie between --from and --to")
    muted = len(outcome.intervals) - len(outcome.unmuted)
    note(
        f"{wording.counted(len(outcome.unmuted), 'interval')} in {wording.counted(len(outcome.incidents), 'incident')}"
        f" on {wording.counted(outcome.link_count, 'link')}" + f"; {muted:,} more muted" * bool(muted)
    )
    until = period[1] and min(period[1], end_of(reading.mesh))
    if report:
        from ..pages.report import write_report

        levels = levels_of_files(reading.mesh, settings.levels.keep, until)
        outcome.problems = audit(LevelSurvey(levels, settings, directory))
        write_report(report, outcome, reading.mesh, settings, reading.notes.lines())
        note(f"Report: {report}")
    if store:
        from ...pipeline.store.batch import TickBatch
        from ..service.indexing import raise_if_results_are_unsent, send_results, share_standing
        from ..service.workspace import Job, Workspace

        with Workspace(settings, Job.DETECT) as workspace:
            workspace.store.commit(
                TickBatch(records=[*outcome.intervals, *outcome.incidents], snapshots=outcome.snapshots)
            )
            keep_standing(workspace.store, reading.mesh, settings, directory, until)
            send_results(workspace, quiet=True)
            share_standing(workspace, quiet=True)
            raise_if_results_are_unsent(workspace)
