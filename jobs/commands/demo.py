"""`meshsift demo` simulates a mesh, finds its faults and writes a report, all in one folder."""

from contextlib import closing
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import now
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.copying import replace
from ...pipeline.replay import Replay, replay
from ...pipeline.sources.simulation.network import START, simulate_mesh, with_standing_problems
from ...pipeline.sources.simulation.patterns import with_patterns
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.snapshot_folder import Reason
from ...pipeline.store.store import Store
from ...pipeline.store.tick_record import TickRecord
from ..service import removal
from ..service.levelling import keep_standing
from .files import is_our_report, require_writable, store_replay, with_files
from .output import note, progress_bar
from .record_tables import print_incidents, print_problems
from .serve import require_pages, serve_replay
from .simulate import events_path_for, require_no_real_data, write_simulation

_DATA_FILE = "mesh.parquet"
_REPORT_FILE = "report.html"
_FIRST_EXPERIMENT_ID = "1"  # MLflow gives this id to the first experiment that is made.


def run_demo(settings: Settings, *, folder: Path, seed: int, serve: bool = False) -> None:
    """Run the demo in the folder. With `serve`, go on to show the pages until the process is stopped."""
    from ..pages.report import write_report

    # Simulated results must never mix with real ones, whatever state_dir says.
    settings = settings.model_copy(update={"state_dir": folder})
    report = folder / _REPORT_FILE
    folder.mkdir(parents=True, exist_ok=True)
    require_no_real_data(folder / _DATA_FILE)
    require_writable(report, is_our_report)
    _remove_earlier_demo(folder)

    with closing(Store(folder)) as store:
        mesh = _simulate_into(folder / _DATA_FILE, seed)
        outcome = _find_and_print_faults(mesh, settings, store)
        report_notes = ["These measurements are simulated."]
        write_report(report, outcome, mesh, settings, report_notes)
        if settings.mlflow.enabled:
            _log_to_mlflow(settings, outcome, report, seed)
            write_report(report, outcome, mesh, settings, report_notes)  # It can now link to the run.
            store.facts.set(Fact.EXPERIMENT, outcome.experiment_id or _FIRST_EXPERIMENT_ID)
        last_tick = TickRecord(tick=outcome.ticks[-1], counts={"links": outcome.link_count})
        store_replay(outcome, store, ticks=[last_tick])

    print(f"Report: {report.resolve()}")
    if serve:
        require_pages(settings)
        serve_replay(settings, mesh)


def _remove_earlier_demo(folder: Path) -> None:
    """Remove an earlier demo's results, which may be of another seed. Refuse a folder that has any other results."""
    with closing(Store(folder)) as store:
        belongs_to_a_service = store.checkpoints.get(Checkpoint.LIVE)
        first_stored_tick, _ = store.past.period()
        has_demo_data = events_path_for(folder / _DATA_FILE).exists()
        has_other_replay = first_stored_tick and not has_demo_data
        if belongs_to_a_service or has_other_replay:
            raise InputError(f"{folder} holds real results; give the demo another folder with --output")
        removal.empty_store(store, Reason.DEMO)


def _simulate_into(path: Path, seed: int) -> Mesh:
    """Return a simulated mesh with faults and standing problems, which is also written to that file."""
    note("Simulating a week of 8 sites, and four earlier weeks of their throughput.")
    mesh, events = simulate_mesh(seed=seed)
    mesh = with_patterns(with_standing_problems(mesh), START, seed)
    write_simulation(mesh, events, path)
    return with_files(mesh, [path])


def _find_and_print_faults(mesh: Mesh, settings: Settings, store: Store) -> Replay:
    """Replay and audit the mesh, and print the findings. Only the levels and standing problems are stored here."""
    with progress_bar("ticks") as progress:
        outcome = replay(
            mesh, settings, start=START + 1, progress=progress, details=settings.mlflow.findings, memos=True
        )
    keep_standing(store, mesh, settings, Directory())
    outcome.problems = store.problems.open()

    print("Incidents: what got worse")
    print_incidents(outcome.incidents)
    print("\nStanding problems: what has been wrong all along")
    print_problems(outcome.problems)
    return outcome


def _log_to_mlflow(settings: Settings, outcome: Replay, report: Path, seed: int) -> None:
    """Log the replay and its report as one run, and point `outcome` at that run. If MLflow fails, only say so."""
    from ...pipeline.sinks.tracking.runs import describe_run, logged_models
    from ...pipeline.sinks.tracking.tracker import Tracker

    tracker = Tracker(settings)
    run = describe_run(
        kind="demo",
        name=f"demo {seed}",
        settings=settings,
        metrics=outcome.tally.metrics_over_ticks(),
        records=[*outcome.intervals, *outcome.incidents],
        details=outcome.details,
    )
    try:
        run_id = tracker.send(run, f"demo-{now()}", [report])
    except ServiceError as error:
        note(str(error))
        return

    model_uris = {model.interval.id: model.uri for model in logged_models(run, run_id)}
    outcome.experiment_id = tracker.experiment_id
    outcome.intervals = [
        replace(interval, run_id=run_id, model=model_uris.get(interval.id)) for interval in outcome.intervals
    ]
    note(f"MLflow run {run_id} is in {tracker.address}")
