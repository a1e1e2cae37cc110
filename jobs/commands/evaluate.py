"""`meshsift evaluate` scores the detectors against true events."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import now
from ...pipeline.evaluation import truth
from ...pipeline.evaluation.comparison import COMBINED, compare, plot_curves
from ...pipeline.evaluation.scoring import score_alarms, score_incidents
from ...pipeline.evaluation.tables import event_rows, verdict_rows
from ...pipeline.records.encoding import Json
from ...pipeline.records.wording import counted
from ...pipeline.replay import Replay
from ...pipeline.sinks.tracking.runs import describe_run
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.sources.simulation.events import Event
from .arguments import OutputFormat
from .files import file_starts_with, read_mesh_if_given, require_writable
from .output import note, progress_bar
from .uniform_rows import print_in_format

_MOST_EVENTS_SHOWN = 20
_LOGGED_SCORES = ("recall", "false_alarms_per_link_day", "median_minutes_to_alarm")


@dataclass(frozen=True, kw_only=True)
class TruthSources:
    """Where the true events come from. Several sources can be used together."""

    labels: Path | None  # This is a CSV file of events.
    injected_faults: str | None  # These are kinds of faults to add to the measurements, such as "delay,loss:0.001".
    use_labeller: bool  # The paper's offline labeller finds the events.
    seed: int  # It seeds the injected faults, and the mesh that is simulated if there are no files.


def run_evaluate(
    settings: Settings,
    files: Sequence[Path],
    sources: TruthSources,
    *,
    plot: Path | None,
    form: OutputFormat,
    list_events: bool,
) -> None:
    """Replay the files under each verdict, and print and log the scores. With `plot`, also draw ROC curves there."""
    if plot:
        _require_plot_path(plot)
    mesh, events = truth.with_truth(
        read_mesh_if_given(files, settings),
        labels=sources.labels,
        faults=sources.injected_faults,
        labeller=sources.use_labeller,
        seed=sources.seed,
        options=settings.input,
    )
    if sources.injected_faults:
        note("Real trouble that has no label counts as false alarms here.")
    with progress_bar("replays") as progress:
        points, outcome = compare(mesh, events, settings, curves=plot is not None, progress=progress)

    by_verdict = verdict_rows(points, events, settings.sensitivity)
    by_event = event_rows(points, events, settings.sensitivity)
    if list_events:
        print_in_format(by_event, form)
    elif form == OutputFormat.TABLE:
        _print_overview(by_verdict, by_event)
    else:
        print_in_format(by_verdict, form)

    metrics = _verdict_metrics(by_verdict, settings.sensitivity)
    _note_recall_by_kind(outcome, events)
    blame_counts = score_incidents(outcome, events)
    if blame_counts["faults"]:
        metrics |= {f"incidents.{name}": count for name, count in blame_counts.items()}
        _note_blame(blame_counts)
    if plot:
        plot_curves(points, plot)
        note(f"ROC curves: {plot}")
    if settings.mlflow.enabled:
        data_name = files[0].name if files else "simulated mesh"
        _log_to_mlflow(settings, f"evaluate {data_name}", metrics, plot)


def _require_plot_path(plot: Path) -> None:
    """Refuse a path that no picture can be written to, or that holds something other than a picture."""
    require_writable(plot, _is_picture)
    if plot.suffix not in (".png", ".svg", ".pdf"):
        raise InputError("--plot must end in .png, .svg or .pdf")


def _is_picture(path: Path) -> bool:
    return file_starts_with(path, b"\x89png", b"%pdf", b"<?xml")


def _print_overview(by_verdict: Sequence[Json], by_event: Sequence[Json]) -> None:
    """Print a short table of the verdicts, and one of some events. Those that the combined verdict missed are first."""
    print_in_format([_shortened(row) for row in by_verdict], OutputFormat.TABLE)
    print("In brackets, 95% intervals. Then how it compares with the combined verdict; equal is too close to tell.")

    missed_first = sorted(by_event, key=lambda row: row[COMBINED] is not None)
    shown = missed_first[:_MOST_EVENTS_SHOWN]
    print(f"\nMinutes to each verdict's alarm, for {len(shown)} of {len(by_event):,} events; --events lists all")
    print_in_format(shown, OutputFormat.TABLE)


def _shortened(row: Json) -> Json:
    """Return a verdict's row with fewer columns: a score shares its cell with its range and its comparison."""
    return {
        "verdict": row["verdict"],
        "sensitivity": row["sensitivity"],
        "events": row["events"],
        "caught": row["caught"],
        "recall": _score_with_range(row, "recall", prefix="recall"),
        "false_alarms_per_link_day": _score_with_range(row, "false_alarms_per_link_day", prefix="false_alarms"),
        "median_minutes_to_alarm": row["median_minutes_to_alarm"],
    }


def _score_with_range(row: Json, score_name: str, *, prefix: str) -> str:
    """Word a score such as "0.8 (0.6 to 0.9), equal". The fields of its range and comparison start with `prefix`."""
    low = row[f"{prefix}_low"]
    high = row[f"{prefix}_high"]
    text = f"{row[score_name]} ({low} to {high})"
    against_combined = row[f"{prefix}_against_combined"]
    if against_combined:
        text += f", {against_combined}"
    return text


def _verdict_metrics(by_verdict: Sequence[Json], sensitivity: float) -> dict[str, float]:
    """Return each verdict's scores at this sensitivity as MLflow metrics, with names such as `combined.recall`."""
    metrics = {}
    for row in by_verdict:
        if row["sensitivity"] != sensitivity:
            continue
        verdict = row["verdict"].replace(" ", "_")
        for name in _LOGGED_SCORES:
            if row[name] is not None:
                metrics[f"{verdict}.{name}"] = row[name]
    return metrics


def _note_recall_by_kind(outcome: Replay, events: Sequence[Event]) -> None:
    """Say for each kind of event that must be caught how many the combined verdict caught."""
    required_kinds = {event.kind for event in events if event.required}
    for kind in sorted(required_kinds):
        events_of_kind = [event for event in events if event.kind == kind]
        score = score_alarms(outcome.intervals, events_of_kind, days=1)  # `days` only scales the false alarms.
        note(f"{COMBINED}, {kind}: caught {score.caught} of {score.events}")


def _note_blame(counts: dict[str, int]) -> None:
    """Say how well the incidents named the places and causes of the true faults."""
    wrong = counted(counts["wrong_blames"], "incident")
    note(f"blame: {counts['faults_blamed']} of {counts['faults']} faults named exactly once; {wrong} named wrongly")
    note(f"{counts['right_in_both']} of {counts['incidents']} incidents have the right first suspect and cause")


def _log_to_mlflow(settings: Settings, run_name: str, metrics: dict[str, float], plot: Path | None) -> None:
    """Log the scores and the plot as one run. If MLflow fails, only say so."""
    tracker = Tracker(settings)
    artifacts = [plot] if plot else []
    try:
        run = describe_run(kind="evaluate", name=run_name, settings=settings, metrics=metrics)
        run_id = tracker.send(run, f"evaluate-{now()}", artifacts)
        note(f"MLflow run {run_id} is in {tracker.address}")
    except ServiceError as error:
        note(str(error))
