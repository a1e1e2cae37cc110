"""Results on standard output; progress and notes on standard error."""

import csv
import io
import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ...pipeline import replay
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.problems import Problem
from ...pipeline.records.record import Record

_SEVERITY_STYLES = ("dim", "yellow", "dark_orange", "bold red")
_LOG_EVERY_SECONDS = 5
_WIDTH_OF_A_PIPE = 200
_NARROW = 110


def note(text: str) -> None:
    print(wording.printable(text), file=sys.stderr)


@contextmanager
def progress_bar(unit: str) -> Iterator[replay.Progress]:
    """Without a terminal, a line every few seconds."""
    console, last_line = Console(stderr=True), time.monotonic()
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn(unit), TimeRemainingColumn(elapsed_when_finished=True))
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(unit, total=None)

        def update(done: int, total: int) -> None:
            nonlocal last_line
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and done < total and time.monotonic() - last_line > _LOG_EVERY_SECONDS:
                last_line = time.monotonic()
                note(f"{done:,} of {total:,} {unit} ({done / total:.0%})")

        yield update


def _print_stacked(console: Console, headers: Sequence[str], rows: list[list[Text]], wrapped: Sequence[str]) -> None:
    """Narrow columns would break names in two, so the long cells get a line each."""
    short = [header for header in headers if header not in wrapped]
    console.print(", ".join(short), style="bold")
    for row in rows:
        cells = dict(zip(headers, row, strict=True))
        console.print(Text("  ").join(cells[header] for header in short))
        for header in wrapped:
            console.print(Padding(Text.assemble((f"{header}: ", "dim"), cells[header]), (0, 0, 0, 2)))


def print_table(headers: Sequence[str], rows: Sequence[Sequence[str | Text]], wrapped: Sequence[str] = ()) -> None:
    """Cells are text, never markup. Only the `wrapped` columns break over lines."""
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_OF_A_PIPE)
    texts = [[cell if isinstance(cell, Text) else Text(wording.printable(cell)) for cell in row] for row in rows]
    if wrapped and console.width < _NARROW:
        _print_stacked(console, headers, texts, wrapped)
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(header, overflow="fold", no_wrap=bool(wrapped) and header not in wrapped)
    for row in texts:
        table.add_row(*row)
    console.print(table)


def _when(record: Record) -> list[str | Text]:
    severity = Text(f"{record.severity:3} {wording.severity_name(record.severity)}")
    severity.stylize(_SEVERITY_STYLES[wording.severity_band(record.severity)])
    lasted = record.lasted + (", open" if record.is_open else wording.ending(record.closed_reason))
    return [wording.moment(record.start), lasted, severity]


def _interval_row(interval: Interval) -> list[str | Text]:
    flagged = ", ".join(each.name for each in interval.detectors if each.flagged)
    link = interval.link_name
    return [*_when(interval), link, f"{wording.METRIC_NAMES[interval.metric]} {interval.change}", flagged]


def _cell(value: object) -> object:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return wording.spreadsheet_text(value) if isinstance(value, str) else value


def print_rows(rows: Iterable[Json], names: Iterable[str], form: str) -> None:
    """As JSON lines or CSV."""
    if form == "jsonl":
        sys.stdout.writelines(json.dumps(each, allow_nan=False) + "\n" for each in rows)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, so that no name loses a letter
    writer = csv.writer(sys.stdout)
    writer.writerow(names)
    writer.writerows(map(_cell, each.values()) for each in rows)


def _problem_row(problem: Problem) -> list[str | Text]:
    accepted = f" {wording.mark('Accepted', problem.accepted)}" if problem.accepted else ""
    whom = wording.listed(problem.suspects[:2] or problem.sites, 2) if problem.place != "mesh" else "-"
    return [problem.id[:8], _when(problem)[-1], problem.kind, whom, problem.summary + accepted]


def print_records(records: Sequence[Record], kind: type[Record], form: str) -> None:
    if form != "table":
        print_rows((each.to_json() for each in records), (each.name for each in fields(kind)), form)
    elif not records:
        print(f"No {'standing ' * (kind is Problem)}{kind.__name__.lower()}s.")
    elif kind is Problem:
        rows = [_problem_row(each) for each in records if isinstance(each, Problem)]
        print_table(["Id", "Severity", "Kind", "Whom to call", "What"], rows, ["Whom to call", "What"])
    elif kind is Incident:
        rows = [
            [*_when(each), wording.listed(each.whom_to_call, 2) or "-", each.summary]
            for each in sorted((x for x in records if isinstance(x, Incident)), key=lambda each: each.is_lone)
        ]
        print_table(["Start (UTC)", "Lasted", "Severity", "Suspects", "What"], rows, ["Suspects", "What"])
    else:
        rows = [_interval_row(each) for each in records if isinstance(each, Interval)]
        headers = ["Start (UTC)", "Lasted", "Severity", "Link", "Change", "Flagged by"]
        print_table(headers, rows, headers[3:])


def print_history(versions: Sequence[Incident], form: str) -> None:
    """In order of time."""
    if form != "table" or not versions:
        print_records(versions, Incident, form)
        return
    rows: list[list[str | Text]] = [
        [wording.moment(x.updated_at), x.id[:8], x.closed_reason or x.status, _when(x)[-1], x.summary] for x in versions
    ]
    print_table(["Tick (UTC)", "Id", "Status", "Severity", "What"], rows, ["What"])
