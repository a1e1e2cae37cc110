"""`meshsift detect` replays files tick by tick, and prints what got worse."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ...conf import InputError, Settings
from ...pipeline.causes.hours import hours_of
from ...pipeline.facts.auditing import full_audit
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records import wording
from ...pipeline.replay import Replay, replay
from ...pipeline.scoring.too_few_rows import note_on_too_few_rows
from ...pipeline.standing.levels import levels_of_files
from ...pipeline.standing.survey import LevelSurvey
from ...pipeline.tick import ALL_EXTRAS, Extra
from ..service.levelling import keep_standing
from .arguments import AskedPeriod, OutputFormat
from .files import is_our_report, limit_to_data, read_directory, read_input, require_writable, store_replay
from .output import note, progress_bar
from .record_tables import print_history, print_incidents, print_intervals

_MOST_SKIPPED_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class DetectOutput:
    """What `detect` is asked to print, write and keep."""

    form: OutputFormat
    incidents: bool  # It prints incidents in place of intervals.
    history: bool  # It prints each incident at every tick that changed it.
    all_skipped: bool  # It lists every skipped series, and not only the first few.
    report: Path | None  # It writes an HTML report there.
    store: bool  # It keeps the results in the store and the results index.

    @property
    def extras(self) -> Extra:
        """The work that this output needs beyond the alarms."""
        if self.report or self.store:
            return ALL_EXTRAS
        return Extra.DESCRIPTIONS if self.incidents else Extra.GROWING_SCORES


def run_detect(settings: Settings, files: Sequence[Path], period: AskedPeriod, output: DetectOutput) -> None:
    """Run the ticks of the period over the files, print their findings, and write the report and store if asked."""
    if output.history and not output.incidents:
        raise InputError("--history needs --incidents")
    if output.report:
        require_writable(output.report, is_our_report)

    mesh, reader_notes = read_input(files, settings)
    directory = read_directory(settings, mesh)
    with progress_bar("ticks") as progress:
        outcome = replay(
            mesh,
            settings,
            start=period.start,
            end=period.end,
            progress=progress,
            history=output.history,
            memos=bool(output.report or output.store),  # Only the report and the pages show them.
            directory=directory,
            extras=output.extras,
        )
    _print_findings(outcome, output)
    _print_notes(outcome, mesh, settings, output)

    audit_time = limit_to_data(period.end, mesh)
    if output.report:
        from ..pages.report import write_report

        levels = levels_of_files(mesh, settings.levels.keep, audit_time)
        survey = LevelSurvey(levels, settings, directory)
        outcome.problems = full_audit(survey, known={}, read_hours=partial(hours_of, mesh)).open_problems
        write_report(output.report, outcome, mesh, settings, reader_notes.lines())
        note(f"Report: {output.report}")
    if output.store:
        _store_results(outcome, mesh, settings, directory, audit_time)


def _print_findings(outcome: Replay, output: DetectOutput) -> None:
    if output.history:
        print_history(outcome.history, output.form)
    elif output.incidents:
        print_incidents(outcome.incidents, output.form)
    else:
        print_intervals(outcome.unmuted, output.form)


def _print_notes(outcome: Replay, mesh: Mesh, settings: Settings, output: DetectOutput) -> None:
    """Say on standard error which series were skipped, and how much was found."""
    for line in outcome.skipped_lines(most=None if output.all_skipped else _MOST_SKIPPED_SHOWN):
        note(line)
    if not outcome.ticks and len(mesh.times):
        note("no measurements lie between --from and --to")

    # Under the papers' rules no score grows. Otherwise an interval's first scores, on few rows, would mislead.
    are_scores_final = Extra.GROWING_SCORES in output.extras or not settings.verdict.require_change
    if are_scores_final and (advice := note_on_too_few_rows(outcome.unmuted)):
        note(f"note: {advice}")

    intervals = wording.counted(len(outcome.unmuted), "interval")
    incidents = wording.counted(outcome.fault_count, "incident")
    links = wording.counted(outcome.link_count, "link")
    summary = f"{intervals} in {incidents} on {links}"
    muted_count = len(outcome.intervals) - len(outcome.unmuted)
    if muted_count:
        summary += f"; {muted_count:,} more muted"
    note(summary)


def _store_results(
    outcome: Replay, mesh: Mesh, settings: Settings, directory: Directory, audit_time: int | None
) -> None:
    """Store the findings, levels and standing problems, and send them to the results index. Raise if that fails."""
    from ...pipeline.store.facts import Fact
    from ..service.indexing import raise_if_results_are_unsent, send_results, share_standing
    from ..service.workspace import Job, Workspace

    with Workspace(settings, Job.DETECT) as workspace:
        workspace.store.facts.drop(Fact.TRIAL)  # These results are not the next `meshsift try`'s to replace.
        store_replay(outcome, workspace.store)
        keep_standing(workspace.store, mesh, settings, directory, until=audit_time)
        send_results(workspace, quiet=True)
        share_standing(workspace, quiet=True)
        raise_if_results_are_unsent(workspace)
