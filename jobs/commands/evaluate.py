"""`meshsift evaluate`."""

import csv
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import now
from ...pipeline.evaluation import judged, truth
from ...pipeline.evaluation.comparison import COMBINED, Point, compare, plot_curves
from ...pipeline.evaluation.scoring import score_alarms, score_incidents
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.findings import Incident, Json
from ...pipeline.records.wording import counted
from ...pipeline.sinks.results.index import ResultsIndex
from ...pipeline.sinks.results.runs import describe_run
from ...pipeline.sinks.results.tracking import Tracker
from ...pipeline.sources.simulation.events import Event
from ...pipeline.sources.simulation.network import simulate_mesh
from ..desk.desk import open_desk
from .files import read_input, require_writable
from .output import note, print_table, progress_bar


def _truth(
    settings: Settings, files: Sequence[Path], labels: Path | None, faults: str | None, labeller: bool, seed: int
) -> tuple[Mesh, list[Event]]:
    if files and not (labels or faults or labeller):
        raise InputError("say where the truth comes from: --labels FILE, --inject KINDS or --labeller")
    mesh, events = (read_input(files, settings).mesh, []) if files else simulate_mesh(sites=6, seed=seed)
    events += truth.read_labels(labels, mesh, settings.input) if labels else []
    events += truth.label_offline(mesh) if labeller else []
    if faults:
        mesh, injected = truth.inject(mesh, faults.split(","), seed)
        events += injected
        note("Real trouble that has no label counts as false alarms here.")
    if not any(event.required for event in events):
        raise InputError("there is no event to look for; injected faults need over a day of measurements")
    return mesh, events


def _row(point: Point) -> Json:
    score, minutes = point.score, point.score.median_minutes_to_alarm
    return {
        "verdict": point.verdict,
        "sensitivity": point.sensitivity,
        "events": score.events,
        "caught": score.caught,
        "recall": round(score.recall, 3),
        "false_alarms_per_link_day": round(score.false_alarms_per_link_day, 3),
        "median_minutes_to_alarm": None if minutes is None else round(minutes),
    }


def _print(rows: list[Json], form: str) -> None:
    if form == "jsonl":
        print(*map(json.dumps, rows), sep="\n")
    elif form == "csv":
        csv.writer(sys.stdout).writerows([rows[0].keys(), *(row.values() for row in rows)])
    else:
        cells = [["-" if value is None else str(value) for value in row.values()] for row in rows]
        print_table([name.replace("_", " ").capitalize() for name in rows[0]], cells)


def run_evaluate(
    settings: Settings,
    files: Sequence[Path],
    labels: Path | None,
    faults: str | None,
    labeller: bool,
    plot: Path | None,
    form: str,
    seed: int,
) -> None:
    if plot:
        require_writable(plot)
        if plot.suffix not in (".png", ".svg", ".pdf"):
            raise InputError("--plot must end in .png, .svg or .pdf")
    mesh, events = _truth(settings, files, labels, faults, labeller, seed)
    with progress_bar("replays") as progress:
        points, outcome = compare(mesh, events, settings, plot is not None, progress)
    rows = [_row(point) for point in points]
    _print(rows, form)

    metrics = {
        f"{row['verdict'].replace(' ', '_')}.{name}": row[name]
        for row in rows
        for name in ("recall", "false_alarms_per_link_day", "median_minutes_to_alarm")
        if row["sensitivity"] == settings.sensitivity and row[name] is not None
    }
    for kind in sorted({event.kind for event in events if event.required}):
        score = score_alarms(outcome.intervals, [event for event in events if event.kind == kind], 1)
        note(f"{COMBINED}, {kind}: caught {score.caught} of {score.events}")
    if (counts := score_incidents(outcome, events))["faults"]:
        metrics |= {f"incidents.{name}": count for name, count in counts.items()}
        wrong = counted(counts["wrong_blames"], "incident")
        note(f"blame: {counts['faults_blamed']} of {counts['faults']} faults named exactly once; {wrong} named wrongly")
        note(f"{counts['right_in_both']} of {counts['incidents']} incidents have the right first suspect and cause")
    if plot:
        plot_curves(points, plot)
        note(f"ROC curves: {plot}")
    if settings.mlflow.enabled:
        tracker, name = Tracker(settings), f"evaluate {files[0].name if files else 'simulated mesh'}"
        try:
            run_id = tracker.send(
                describe_run("evaluate", name, settings, metrics), f"evaluate-{now()}", [plot] if plot else []
            )
            note(f"MLflow run {run_id} is in {tracker.address}")
        except ServiceError as error:
            note(str(error))


def run_judged(settings: Settings, files: Sequence[Path], form: str) -> None:
    with open_desk(settings, read_input(files, settings).mesh if files else None) as desk:
        records = ResultsIndex(settings.results).judged_incidents() if settings.results.url else []
        records += desk.store.records("incidents") if desk.store else []
        latest = {each["id"]: Incident.from_json(each) for each in records if each.get("judged")}
        if not (incidents := [each for each in latest.values() if each.metrics and each.links]):
            raise InputError("no incident of delay, loss or throughput has been judged; use `meshsift judge`")
        found = judged.outcomes(incidents, desk.source(0), settings)
    _print([each._asdict() for each in found], form)
    best = judged.recommended(found, settings.sensitivity)
    note(
        f"Recommended: sensitivity={best.sensitivity:g}, which keeps {best.real_kept} of {best.real} real incidents and"
        f" {best.false_kept} of {best.false} false alarms."
        " Faults that were never flagged cannot be judged, and do not count."
    )
