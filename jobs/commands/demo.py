"""`meshsift demo`."""

from contextlib import closing
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import now
from ...pipeline.measurements.directory import Directory
from ...pipeline.records.copying import replace
from ...pipeline.records.incident import Incident
from ...pipeline.records.problems import Problem
from ...pipeline.replay import Replay, replay
from ...pipeline.sources.simulation.network import simulate_mesh, with_standing_problems
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from ...pipeline.store.tick_record import TickRecord
from ..service.levelling import keep_standing
from .files import is_page, keep, require_writable
from .output import note, print_records, progress_bar
from .serving import require_pages, show_replay
from .simulate import require_no_real_data, write_simulation


def _track_demo(settings: Settings, outcome: Replay, report: Path, seed: int) -> None:
    from ...pipeline.sinks.tracking.runs import describe_run, logged_models
    from ...pipeline.sinks.tracking.tracker import Tracker

    tracker = Tracker(settings)
    run = describe_run(
        "demo",
        f"demo {seed}",
        settings,
        outcome.tally.metrics_over_ticks(),
        [*outcome.intervals, *outcome.incidents],
        outcome.details,
    )
    try:
        run_id = tracker.send(run, f"demo-{now()}", [report])
    except ServiceError as error:
        note(str(error))
        return
    outcome.experiment_id = tracker.experiment_id
    models = {interval.id: uri for interval, uri in logged_models(run, run_id)}
    outcome.intervals = [replace(each, run_id=run_id, model=models.get(each.id)) for each in outcome.intervals]
    note(f"MLflow run {run_id} is in {tracker.address}")


def _new_demo_store(folder: Path) -> Store:
    """An earlier demo's results go, as they may be of another seed. Any others are not the demo's to touch."""
    with closing(Store(folder)) as store:
        if store.checkpoints.get(Checkpoint.LIVE) or (
            store.past.period()[0] and not (folder / "mesh-events.csv").exists()
        ):
            raise InputError(f"{folder} holds real results; give the demo another folder with --output")
    for each in folder.glob("results.db*"):
        each.unlink()
    return Store(folder)


def run_demo(settings: Settings, folder: Path, seed: int, serve: bool = False) -> None:
    from ..pages.report import write_report

    # Simulated results must never mix with real ones, whatever state_dir says.
    settings = settings.model_copy(update={"state_dir": folder})
    folder.mkdir(parents=True, exist_ok=True)
    require_no_real_data(folder / "mesh.parquet")
    require_writable(report := folder / "report.html", is_page)
    store = _new_demo_store(folder)
    note("Simulating a week of 8 sites.")
    mesh, events = simulate_mesh(seed=seed)
    mesh = with_standing_problems(mesh)
    write_simulation(mesh, events, folder / "mesh.parquet")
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
        store.facts.set(Fact.EXPERIMENT, outcome.experiment_id or "1")
    keep(outcome, store, [TickRecord(tick=outcome.ticks[-1], counts={"links": outcome.link_count})])
    store.close()
    print(f"Report: {report.resolve()}")
    if serve:
        require_pages(settings)
        show_replay(settings, mesh)
