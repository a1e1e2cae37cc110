"""Reads CSV and TSV: finds the header and the delimiter, then lets pyarrow read the rest as text."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from .columns import ColumnRole, plain, role_of
from .notes import CUT_SHORT, Context, shown

MAX_COLUMNS = 50_000
# The header is looked for in this much of the file.
_HEAD_CHARACTERS = 20_000_000
_HEAD_LINES = 100
_HEAD_CELLS = 200  # of each line
_MOST_LINES_IN_A_CELL = 100
_PUNCTUATION = ",;\t|"
_DELIMITERS = _PUNCTUATION + " "


class _Split(NamedTuple):
    """One way to split a line into headers. The fields are in the order that makes the best way the largest."""

    is_punctuated: bool  # and not split at spaces
    known_headers: int
    width: int
    delimiter: str


def _cells(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of one line, or none if it cannot be read."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _known_roles(cells: list[str]) -> list[ColumnRole]:
    """Return the role of each cell that is a known header."""
    roles = [role_of(cell) for cell in cells[:_HEAD_CELLS]]
    return [role for role in roles if role]


def _best_split(line: str, user_headers: set[str]) -> _Split | None:
    """Return the best way to split a line so that it names a time column, or a column that the user has named."""
    splits = []
    for delimiter in _DELIMITERS:
        cells = _cells(line, delimiter)
        roles = _known_roles(cells)
        named_by_user = sum(plain(cell) in user_headers for cell in cells)
        filled_cells = [cell for cell in cells if cell]
        may_name_a_time = ColumnRole.TIMESTAMP in roles or named_by_user
        if may_name_a_time and len(filled_cells) > 1:
            splits.append(_Split(delimiter != " ", len(roles) + named_by_user, len(cells), delimiter))
    return max(splits, default=None)


def _is_header(split: _Split, line: str, later_lines: list[str]) -> bool:
    """Tell a header from a title that mentions a date or a time: the line after a title has another shape."""
    if split.is_punctuated and split.known_headers > 1:
        return True
    next_line = next((later for later in later_lines if later.strip(_DELIMITERS + "\r\n")), line)
    has_same_width = len(_cells(next_line, split.delimiter)) == split.width
    return has_same_width and bool(re.search(r"\d", next_line))


def _find_header_without_time(lines: list[str], user_headers: set[str]) -> tuple[int, str] | None:
    """Return the number and the delimiter of the first line with two known headers, but no time and no figures."""
    for number, line in enumerate(lines):
        for delimiter in _PUNCTUATION:
            cells = _cells(line, delimiter)
            roles = _known_roles(cells)
            names_a_time = ColumnRole.TIMESTAMP in roles or any(plain(cell) in user_headers for cell in cells)
            has_figures = any(cell[:1].isdigit() for cell in cells)
            if names_a_time or has_figures:
                continue
            if len(roles) > 1:
                return number, delimiter
    return None


def _find_header(lines: list[str], context: Context) -> tuple[int, str]:
    """Return the number of the header's line, and the delimiter.

    The header is the first line that names a time column. Failing that, the likeliest line is taken, so that the
    error which follows can say what columns the table has.
    """
    user_headers = {plain(header) for header in context.options.columns.values()}
    for number, line in enumerate(lines):
        split = _best_split(line, user_headers)
        if split and _is_header(split, line, lines[number + 1 :]):
            return number, split.delimiter
    if header := _find_header_without_time(lines, user_headers):
        return header
    first_filled = next((number for number, line in enumerate(lines) if line.strip()), 0)
    return first_filled, max(_PUNCTUATION, key=lines[first_filled].count)


def _made_unique(headers: list[str], context: Context) -> list[str]:
    """Add the column's number to each empty or repeated header. Refuse a repeated header that has a meaning."""
    counts = Counter(header for header in headers if header)
    for header, count in counts.items():
        if count > 1 and role_of(header):
            raise context.error(f"has two columns called {shown(header)}; remove or rename one")
    return [header if counts[header] == 1 else f"{header} #{number}" for number, header in enumerate(headers)]


def _without_padding(body: str, delimiter: str) -> str:
    """Remove the spaces that would mislead pyarrow: those that align columns, and those before a quoted cell."""
    if delimiter == " ":
        single_spaced = re.sub(" +", " ", body)
        return re.sub(r"(?m)^ +| +$", "", single_spaced)
    if f'{delimiter} "' in body[:100_000]:
        return re.sub(rf'{re.escape(delimiter)} +"', f'{delimiter}"', body)
    return body


def _parse(body: str, headers: list[str], delimiter: str, context: Context) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows that have a cell for each header, as text, and the lines of all other rows."""
    ragged_lines: list[str] = []

    def keep_for_later(row: pyarrow.csv.InvalidRow) -> str:
        ragged_lines.append(row.text)
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader((body + "\n").encode()),
            pyarrow.csv.ReadOptions(column_names=headers, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, invalid_row_handler=keep_for_later),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(headers, pa.string())),
        )
    except pa.ArrowException as error:
        raise context.error(f"cannot be read as a table ({str(error)[:100]})") from None
    frame: pd.DataFrame = table.to_pandas()

    # An open quotation mark in the last column swallows the lines after it, and the row still has the right width.
    last_header = headers[-1]
    if "\n" in last_header or frame[last_header].str.count("\n").max() > _MOST_LINES_IN_A_CELL:
        raise context.error("a quotation mark is never closed")
    return frame, ragged_lines


def _mend(ragged_lines: list[str], headers: list[str], delimiter: str, body: str, context: Context) -> pd.DataFrame:
    """Return the rows of another width that can be used, brought to the width of the header.

    Empty cells that are left off or added at the end are harmless. A short last row was cut off while it was written,
    and is set aside. Anything else is refused.
    """
    width = len(headers)
    rows = []
    for line in ragged_lines:
        cells = _cells(line, delimiter)
        if line.lstrip().startswith("#") or not any(cells):
            continue
        if line.count('"') % 2 and "\n" in line.strip():
            raise context.error(f"a quotation mark is never closed in the row {shown(line)}")
        if any(cells[width:]):
            raise context.error(
                f"the row {shown(line)} has {len(cells)} cells under {width} headers;"
                " if numbers hold a decimal comma, quote them or separate columns with semicolons"
            )
        if len(cells) < width and body.endswith(line):
            context.notes.set_aside[CUT_SHORT] += 1
        else:
            rows.append(cells[:width] + [""] * (width - len(cells)))
    return pd.DataFrame(rows, columns=headers, dtype="str")


def read_delimited(text: str, context: Context) -> pd.DataFrame:
    """Return the table in a CSV or TSV file, with every cell as text. The delimiter is noted in the context."""
    lines = list(islice(io.StringIO(text[:_HEAD_CHARACTERS], newline=""), _HEAD_LINES))
    header_number, delimiter = _find_header(lines, context)
    context.delimiter = delimiter
    header_line = lines[header_number]
    headers = _cells(header_line.lstrip("# "), delimiter) or [header_line]
    if len(headers) > MAX_COLUMNS:
        raise context.error(f"has over {MAX_COLUMNS:,} columns")
    if header_number:
        context.assume(f"the header is on line {header_number + 1}")
    if delimiter != ",":
        context.assume(f"columns are separated by {delimiter!r}")
    headers = _made_unique(headers, context)

    body_start = sum(map(len, lines[: header_number + 1]))
    body = _without_padding(text[body_start:], delimiter)
    if not body.strip():
        return pd.DataFrame(columns=headers)
    is_plain_text = len(headers) == 1 and not role_of(headers[0])
    if is_plain_text and not context.options.columns:
        raise context.error(
            f"is no table of measurements: it has no 'timestamp' column, and begins {shown(headers[0])}"
        )

    frame, ragged_lines = _parse(body, headers, delimiter, context)
    if not ragged_lines:
        return frame
    return pd.concat([frame, _mend(ragged_lines, headers, delimiter, body, context)], ignore_index=True)
