"""How commands print: results go to standard output, and progress and notes to standard error."""

import csv
import io
import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.segment import Segment, Segments
from rich.table import Table
from rich.text import Text

from ...pipeline import replay
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from .arguments import OutputFormat

Cell = str | Text

SHORT_ID_LENGTH = 8  # Tables show so many characters of an id.
_SECONDS_BETWEEN_PROGRESS_LINES = 5
_WIDTH_OF_A_PIPE = 200  # Output that goes to no terminal is laid out for so many columns.
_BETWEEN_COLUMNS = "  "
_NARROWEST_TABLE = 110  # A terminal with fewer columns gets each row as several lines.


def note(text: str) -> None:
    """Print a line to standard error, with its control characters made harmless."""
    print(wording.printable(text), file=sys.stderr)


def print_json_or_lines(document: Json, lines: Iterable[str], *, as_json: bool) -> None:
    """Print the document for `--json`, or else the lines that say the same to a person."""
    if as_json:
        print(json.dumps(document))
    else:
        print("\n".join(wording.printable(line) for line in lines))


@contextmanager
def progress_bar(unit: str) -> Iterator[replay.Progress]:
    """Show a bar, and yield the function that moves it. Without a terminal, print a line every few seconds."""
    console = Console(stderr=True)
    last_line_at = time.monotonic()
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn(unit), TimeRemainingColumn(elapsed_when_finished=True))
    is_redrawn = console.is_terminal  # Elsewhere nobody sees the bar move.
    bar = Progress(*columns, console=console, redirect_stdout=False, auto_refresh=is_redrawn, refresh_per_second=2)
    with bar:
        task = bar.add_task(unit, total=None)

        def update(done: int, total: int) -> None:
            nonlocal last_line_at
            bar.update(task, completed=done, total=total)
            if console.is_terminal or done >= total:
                return
            if time.monotonic() - last_line_at > _SECONDS_BETWEEN_PROGRESS_LINES:
                last_line_at = time.monotonic()
                note(f"{done:,} of {total:,} {unit} ({done / total:.0%})")

        yield update


def cell_or_dash(value: object) -> str:
    """Return a value as the text of a table's cell, with a dash for None."""
    return "-" if value is None else str(value)


def print_table(headers: Sequence[str], rows: Sequence[Sequence[Cell]], wrapped: Sequence[str] = ()) -> None:
    """Print a table. If `wrapped` names some of the headers, only those columns may break over lines."""
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_OF_A_PIPE)
    text_rows = [_as_texts(row) for row in rows]
    if wrapped and console.width < _NARROWEST_TABLE:
        _print_stacked(console, headers, text_rows, wrapped)
        return

    widths = [max(cell.cell_len for cell in column) for column in zip(_as_texts(headers), *text_rows, strict=True)]
    has_rules_between_columns = console.options.ascii_only
    if _fits_on_lines(text_rows, widths, console.width) and not has_rules_between_columns:
        _print_on_lines(console, headers, text_rows, widths)
        return

    table = _empty_table()
    for header in headers:
        may_wrap = not wrapped or header in wrapped
        table.add_column(header, overflow="fold", no_wrap=not may_wrap)
    for row in text_rows:
        table.add_row(*row)
    console.print(table)


def _empty_table() -> Table:
    return Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)


def _fits_on_lines(rows: list[list[Text]], widths: Sequence[int], console_width: int) -> bool:
    """Say whether each row can have one line, with columns of these widths."""
    if sum(widths) + len(_BETWEEN_COLUMNS) * (len(widths) - 1) > console_width:
        return False
    return all(cell.plain.isprintable() for row in rows for cell in row)


def _print_on_lines(console: Console, headers: Sequence[str], rows: list[list[Text]], widths: Sequence[int]) -> None:
    """Print a table in which nothing wraps, as rich would. Its own layout takes a second for 2,000 rows."""
    head = _empty_table()
    for header, width in zip(headers, widths, strict=True):
        head.add_column(header, width=width)
    console.print(head)

    segments: list[Segment] = []
    for row in rows:
        for cell, width in zip(row, widths, strict=True):
            segments += cell.render(console)
            segments.append(Segment(" " * (width - cell.cell_len)))
            segments.append(Segment(_BETWEEN_COLUMNS))
        segments[-1] = Segment.line()
    console.print(Segments(segments), crop=False)


def _as_texts(row: Sequence[Cell]) -> list[Text]:
    """Return each cell as a `Text`. Rich would read a plain string as markup, and names come from outside."""
    return [cell if isinstance(cell, Text) else Text(wording.printable(cell)) for cell in row]


def _print_stacked(console: Console, headers: Sequence[str], rows: list[list[Text]], wrapped: Sequence[str]) -> None:
    """Print each row's short cells on one line, and each `wrapped` cell on a line of its own below.

    Narrow columns would break names in two.
    """
    short_headers = [header for header in headers if header not in wrapped]
    console.print(", ".join(short_headers), style="bold")
    for row in rows:
        cells = dict(zip(headers, row, strict=True))
        console.print(Text("  ").join(cells[header] for header in short_headers))
        for header in wrapped:
            labelled_cell = Text.assemble((f"{header}: ", "dim"), cells[header])
            console.print(Padding(labelled_cell, pad=(0, 0, 0, 2)))  # That indents it by two columns.


def print_rows(rows: Iterable[Json], column_names: Iterable[str], form: OutputFormat) -> None:
    """Print rows as JSON lines, or else as CSV. Each row must have its values in the order of `column_names`."""
    if form == OutputFormat.JSONL:
        sys.stdout.writelines(json.dumps(row, allow_nan=False) + "\n" for row in rows)
        return

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # With the locale's encoding, a name could lose a letter.
    writer = csv.writer(sys.stdout)
    writer.writerow(column_names)
    for row in rows:
        writer.writerow([csv_cell(value) for value in row.values()])


def csv_cell(value: object) -> object:
    """Return a value as CSV should hold it: a list or mapping as JSON, and text so that it cannot be a formula."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str):
        return wording.spreadsheet_text(value)
    return value
