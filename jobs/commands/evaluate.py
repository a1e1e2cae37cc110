"""`meshsift evaluate`."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import now
from ...pipeline.evaluation import judged, truth
from ...pipeline.evaluation.comparison import COMBINED, compare, plot_curves
from ...pipeline.evaluation.scoring import score_alarms, score_incidents
from ...pipeline.evaluation.tables import event_rows, verdict_rows
from ...pipeline.records.encoding import Json
from ...pipeline.records.wording import counted
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.tracking.runs import describe_run
from ...pipeline.sinks.tracking.tracker import Tracker
from ..desk.desk import open_desk
from .files import read_input, require_writable, starts_with
from .output import note, print_rows, print_table, progress_bar

_EVENTS_SHOWN = 20


def _in_short(row: Json) -> Json:
    """For the table."""

    def ranged(name: str, edges: str) -> str:
        against = row[f"{edges}_against_combined"]
        return f"{row[name]} ({row[f'{edges}_low']} to {row[f'{edges}_high']})" + f", {against}" * bool(against)

    return {name: row[name] for name in ("verdict", "sensitivity", "events", "caught")} | {
        "recall": ranged("recall", "recall"),
        "false_alarms_per_link_day": ranged("false_alarms_per_link_day", "false_alarms"),
        "median_minutes_to_alarm": row["median_minutes_to_alarm"],
    }


def _print(rows: list[Json], form: str) -> None:
    if form != "table":
        print_rows(rows, rows[0], form)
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
    list_events: bool = False,
) -> None:
    if plot:
        require_writable(plot, starts_with(b"\x89png", b"%pdf", b"<?xml"))
        if plot.suffix not in (".png", ".svg", ".pdf"):
            raise InputError("--plot must end in .png, .svg or .pdf")
    given = read_input(files, settings).mesh if files else None
    mesh, events = truth.with_truth(given, labels, faults, labeller, seed, settings.input)
    if faults:
        note("Real trouble that has no label counts as false alarms here.")
    with progress_bar("replays") as progress:
        points, outcome = compare(mesh, events, settings, plot is not None, progress)
    rows, caught = (table(points, events, settings.sensitivity) for table in (verdict_rows, event_rows))
    if list_events or form != "table":
        _print(caught if list_events else rows, form)
    else:
        _print([*map(_in_short, rows)], form)
        print("In brackets, 95% intervals. Then how it compares with the combined verdict; equal is too close to tell.")
        shown = f"{min(len(caught), _EVENTS_SHOWN)} of {len(caught):,} events"
        print(f"\nMinutes to each verdict's alarm, for {shown}; --events lists all")
        _print(sorted(caught, key=lambda row: row[COMBINED] is not None)[:_EVENTS_SHOWN], form)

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
        index = ResultsIndex(settings.results) if settings.results.url else None
        records, missed = (index.judged_incidents(), index.missed_faults()) if index else ([], [])
        records += desk.store.incidents.overlapping() if desk.store else []
        missed += desk.store.missed.all() if desk.store else []
        incidents = {each.id: each for each in records if each.judged}.values()
        cases = [judged.case_of(each, settings) for each in incidents if each.metrics and each.links]
        for fault in {fault.id: fault for fault in missed}.values():
            cases.append(judged.case_of_missed(fault.to_json(), desk.links.at(fault.end), settings))
        if not cases:
            raise InputError("no fault of delay, loss or throughput has been judged; use `meshsift judge`")
        flags = judged.flagged(cases, desk.measurements.source(0), settings)
    _print([each._asdict() for each in judged.outcomes(cases, flags)], form)
    note(judged.advice(cases, flags, settings.sensitivity))
