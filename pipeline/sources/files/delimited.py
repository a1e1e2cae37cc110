"""CSV and TSV: find the header and the delimiter, then let pyarrow read the rest as text."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from .columns import plain, role_of
from .notes import Context, shown

MAX_COLUMNS = 50_000
_HEAD_LINES = 100
_DELIMITERS = ",;\t|"


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _find_header(lines: list[str], context: Context) -> tuple[int, str]:
    """The first line that names a time column, and the delimiter under which it names the most."""
    wanted = {plain(name) for name in context.options.columns.values()}
    fallback = None
    for number, line in enumerate(lines):
        candidates = []
        for delimiter in _DELIMITERS + " ":
            cells = _cells(line, delimiter)
            roles = [found[0] for cell in cells[:200] if (found := role_of(cell))]
            named = sum(plain(cell) in wanted for cell in cells)
            if len(list(filter(None, cells))) > 1 and ("timestamp" in roles or named):
                candidates.append((delimiter != " ", len(roles) + named, len(cells), delimiter))
            elif len(roles) > 1 and delimiter != " " and not any(cell[:1].isdigit() for cell in cells):
                fallback = fallback or (number, delimiter)
        if candidates:
            punctuated, known, width, delimiter = max(candidates)
            following = next((each for each in lines[number + 1 :] if each.strip(_DELIMITERS + " \r\n")), line)
            # A title can mention a date or a time too, but the line after it has another shape.
            same_shape = len(_cells(following, delimiter)) == width and bool(re.search(r"\d", following))
            if (punctuated and known > 1) or same_shape:
                return number, delimiter
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    return fallback or (first, max(_DELIMITERS, key=lines[first].count))


def _unique(headers: list[str], context: Context) -> list[str]:
    repeats = Counter(header for header in headers if header)
    if twice := next((header for header, count in repeats.items() if count > 1 and role_of(header)), None):
        raise context.error(f"has two columns called {shown(twice)}; remove or rename one")
    return [header if repeats[header] == 1 else f"{header} #{number}" for number, header in enumerate(headers)]


def read_delimited(text: str, context: Context) -> pd.DataFrame:
    stream = io.StringIO(text[:20_000_000], newline="")
    lines = list(islice(stream, _HEAD_LINES))
    number, delimiter = _find_header(lines, context)
    context.delimiter = delimiter
    headers = _cells(lines[number].lstrip("# "), delimiter) or [lines[number]]
    if len(headers) > MAX_COLUMNS:
        raise context.error(f"has over {MAX_COLUMNS:,} columns")
    if number:
        context.assume(f"the header is on line {number + 1}")
    if delimiter != ",":
        context.assume(f"columns are separated by {delimiter!r}")
    body = text[sum(map(len, lines[: number + 1])) :]
    if delimiter == " ":
        body = re.sub(r"(?m)^ +| +$", "", re.sub(" +", " ", body))
    elif f'{delimiter} "' in body[:100_000]:
        body = re.sub(rf'{re.escape(delimiter)} +"', f'{delimiter}"', body)
    headers = _unique(headers, context)
    if not body.strip():
        return pd.DataFrame(columns=headers)
    if len(headers) == 1 and not role_of(headers[0]) and not context.options.columns:
        raise context.error(
            f"is no table of measurements: it has no 'timestamp' column, and begins {shown(headers[0])}"
        )

    ragged: list[str] = []

    def keep_for_later(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append(row.text)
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
    if "\n" in headers[-1] or frame[headers[-1]].str.count("\n").max() > _HEAD_LINES:
        raise context.error("a quotation mark is never closed")
    return pd.concat([frame, _mend(ragged, headers, body, context)], ignore_index=True) if ragged else frame


def _mend(lines: list[str], headers: list[str], body: str, context: Context) -> pd.DataFrame:
    """Rows of another width. Empty cells left off or added at the end are harmless; anything else is not."""
    rows, width = [], len(headers)
    for line in lines:
        cells = _cells(line, context.delimiter or ",")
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
            context.notes.set_aside["last row, cut short"] += 1
        else:
            rows.append(cells[:width] + [""] * (width - len(cells)))
    return pd.DataFrame(rows, columns=headers, dtype="str")
