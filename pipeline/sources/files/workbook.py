"""Reads Excel workbooks. Each sheet of measurements becomes CSV text, so that the CSV reader can find its header."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time
from itertools import islice
from typing import Any

from ....conf import InputError
from .columns import ColumnRole, role_of
from .notes import too_large

# A time column is looked for in this much of a sheet.
_HEAD_CHARACTERS = 1_000_000
_HEAD_ROWS = 100
_MOST_ROWS = 1 << 20  # This is Excel's own limit. A file may claim any number, and the rows before it read as empty.
_ERROR_CELL = "e"  # openpyxl's type for #DIV/0! and the like


def _shows_a_percentage(number_format: str) -> bool:
    """Tell whether a format multiplies by 100. An escaped percent sign is only printed."""
    return number_format.endswith("%") and "\\%" not in number_format


def _cell_text(cell: Any) -> str:
    """Return a cell as text, with the meaning that its format gives it."""
    value = cell.value
    if isinstance(value, date | time):
        shows_hours = "h" in cell.number_format.lower()
        return value.isoformat() if shows_hours else value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and _shows_a_percentage(cell.number_format):
        return f"{100 * value:.12g}%"  # shown as a percentage, stored as a fraction
    if value is None or cell.data_type == _ERROR_CELL:
        return ""
    return str(value)


def _as_csv(sheet: Any, limit: int, origin: str) -> str:
    """Return a sheet as CSV text of at most `limit` characters."""
    text = io.StringIO()
    writer = csv.writer(text)
    sheet.reset_dimensions()  # some writers state them wrongly
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MOST_ROWS:
            raise InputError(
                f"{origin}: is a damaged workbook, with a row beyond {_MOST_ROWS:,}; save the sheet as CSV"
            )
        writer.writerow(map(_cell_text, row))
        if text.tell() > limit:
            raise too_large(origin, limit)
    return text.getvalue()


def _names_a_time(text: str) -> bool:
    """Tell whether a cell near the top of this CSV text is the header of a time column."""
    rows = csv.reader(io.StringIO(text[:_HEAD_CHARACTERS]))
    return any(ColumnRole.TIMESTAMP in map(role_of, row) for row in islice(rows, _HEAD_ROWS))


def _wanted_sheets(content: bytes, limit: int, origin: str) -> dict[str, str]:
    """Return the CSV text of each sheet that has a time column, by name. If none has one, return the first sheet."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            texts = {sheet.title: _as_csv(sheet, limit // len(book.worksheets), origin) for sheet in book.worksheets}
        with_times = {name: text for name, text in texts.items() if _names_a_time(text)}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{origin}: is a damaged workbook ({str(error)[:100]}); save the sheet as CSV") from None
    return with_times or dict(islice(texts.items(), 1))


def sheets(archive: zipfile.ZipFile, content: bytes, limit: int, origin: str) -> Iterator[tuple[str | None, bytes]]:
    """Yield the name and the CSV text of each sheet of measurements. A lone sheet needs no name, and gets None."""
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise too_large(origin, limit)
    wanted = _wanted_sheets(content, limit, origin)
    for name, text in wanted.items():
        yield (name if len(wanted) > 1 else None), text.encode()
