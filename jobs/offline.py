"""The commands that need no archive: detect, simulate and demo."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from ..conf import InputError, ServiceError, Settings
from ..conf.times import DAY, HOUR, SECOND, iso, now, parse_duration, parse_time
from ..pipeline.measurements.directory import Directory
from ..pipeline.measurements.mesh import Mesh
from ..pipeline.measurements.selection import with_sites
from ..pipeline.records import wording
from ..pipeline.records.findings import Incident, Interval, Json
from ..pipeline.records.problems import Problem
from ..pipeline.replay import Replay, replay
from ..pipeline.sinks.results.store import LIVE, Store
from ..pipeline.sources.directory.copies import Copies
from ..pipeline.sources.files import Reading, read_files
from ..pipeline.sources.simulation.events import Event, events_frame, mesh_frame
from ..pipeline.sources.simulation.network import simulate_mesh, with_standing_problems
from ..pipeline.sources.simulation.paper import simulate_paper
from ..pipeline.standing.audit import audit
from ..pipeline.standing.levels import end_of, levels_of_files
from ..pipeline.standing.survey import Survey
from .levelling import keep_standing
from .output import note, print_history, print_records, progress_bar

_SKIPPED_SHOWN = 5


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
        require_writable(report)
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
        from ..pipeline.sinks.report.page import write_report

        levels = levels_of_files(reading.mesh, settings.levels.keep, until)
        outcome.problems = audit(Survey(levels, settings, directory))
        write_report(report, outcome, reading.mesh, settings, reading.notes.lines())
        note(f"Report: {report}")
    if store:
        from .workspace import Workspace

        with Workspace(settings, "detect") as workspace:
            workspace.store.commit([*outcome.intervals, *outcome.incidents], snapshots=outcome.snapshots)
            keep_standing(workspace.store, reading.mesh, settings, directory, until)
            workspace.send_results(quiet=True)
            workspace.exchange_standing(quiet=True)
            workspace.raise_if_results_are_unsent()


def _write_simulation(mesh: Mesh, events: Sequence[Event], path: Path) -> Path:
    frame = mesh_frame(mesh)
    if path.suffix == ".parquet":
        frame.to_parquet(path, index=False)
    elif path.suffix == ".jsonl":
        frame.to_json(path, orient="records", lines=True, date_format="iso")
    else:
        frame.to_csv(path, index=False)
    events_path = path.with_name(path.name.removesuffix(".gz").rpartition(".")[0] + "-events.csv")
    events_frame(events).to_csv(events_path, index=False)
    return events_path


def run_simulate(output: Path, paper: bool, sites: int, days: float, cadence: str, start: str, seed: int) -> None:
    require_writable(output)
    if not output.name.endswith((".parquet", ".csv", ".csv.gz", ".jsonl")):
        raise InputError(f"cannot tell the format of {output}; end its name in .parquet, .csv, .csv.gz or .jsonl")
    if not SECOND <= (step := parse_duration(cadence)) <= DAY:
        raise InputError("--cadence must lie between 1s and 1d")
    first = now() // HOUR * HOUR - int(days * DAY) if start == "recent" else parse_time(start)
    mesh, events = simulate_paper(seed) if paper else simulate_mesh(sites, days, step, seed, first)
    events_path = _write_simulation(mesh, events, output)
    faults = wording.counted(len({event.fault for event in events}), "fault")
    print(f"Wrote {wording.counted(len(mesh.links), 'link')} to {output}, and their {faults} to {events_path}.")


def _track_demo(settings: Settings, outcome: Replay, report: Path, seed: int) -> None:
    from ..pipeline.sinks.results.runs import describe_run
    from ..pipeline.sinks.results.tracking import Tracker

    tracker = Tracker(settings)
    run = describe_run(
        "demo", f"demo {seed}", settings, outcome.tally.metrics_over_ticks(), outcome.intervals, outcome.details
    )
    try:
        run_id = tracker.send(run, f"demo-{now()}", [report])
    except ServiceError as error:
        note(str(error))
        return
    outcome.experiment_id = tracker.experiment_id
    outcome.intervals = [replace(each, run_id=run_id) for each in outcome.intervals]
    note(f"MLflow run {run_id} is in {tracker.address}")


def _new_demo_store(folder: Path) -> Store:
    """An earlier demo's results go, as they may be of another seed. Any others are not the demo's to touch."""
    with closing(Store(folder)) as store:
        if store.checkpoint(LIVE) or (store.past.period()[0] and not (folder / "mesh-events.csv").exists()):
            raise InputError(f"{folder} holds real results; give the demo another folder with --output")
    for each in folder.glob("results.db*"):
        each.unlink()
    return Store(folder)


def run_demo(settings: Settings, folder: Path, seed: int, serve: bool = False) -> None:
    from ..pipeline.sinks.report.page import write_report

    # Simulated results must never mix with real ones, whatever state_dir says.
    settings = settings.model_copy(update={"state_dir": folder})
    store, report = _new_demo_store(folder), folder / "report.html"
    note("Simulating a week of 8 sites.")
    mesh, events = simulate_mesh(seed=seed)
    mesh = with_standing_problems(mesh)
    _write_simulation(mesh, events, folder / "mesh.parquet")
    with progress_bar("ticks") as progress:
        outcome = replay(mesh, settings, progress=progress, details=settings.mlflow.findings, snapshots=True)
    keep_standing(store, mesh, settings, Directory())
    outcome.problems = store.problems.open()
    print("Incidents: what got worse")
    print_records(outcome.incidents, Incident, "table")
    print("\nStanding problems: what has been wrong all along")
    print_records(outcome.problems, Problem, "table")
    write_report(report, outcome, mesh, settings, ["These measurements are simulated."])
    if settings.mlflow.enabled:
        _track_demo(settings, outcome, report, seed)
        write_report(report, outcome, mesh, settings, ["These measurements are simulated."])  # now with the run's id
        store.note("experiment", outcome.experiment_id or "1")
    last = {"id": iso(outcome.ticks[-1]), "tick": iso(outcome.ticks[-1]), "links": outcome.link_count, "skipped": []}
    keep(outcome, store, [(outcome.ticks[-1], last)])
    store.close()
    print(f"Report: {report.resolve()}")
    if serve:
        from .serving import require_pages, show_replay

        require_pages(settings)
        show_replay(settings, mesh)
