"""Excel workbooks. Each sheet of measurements becomes CSV text, so that one reader finds its header."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time
from itertools import islice
from typing import Any

from ....conf import InputError
from .columns import role_of

_HEAD_ROWS = 100


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00" if "h" not in cell.number_format.lower() else "\0")
    if isinstance(value, int | float) and cell.number_format.endswith("%") and "\\%" not in cell.number_format:
        return f"{100 * value:.12g}%"  # shown as a percentage, stored as a fraction
    return "" if value is None or cell.data_type == "e" else str(value)


def _csv(sheet: Any, limit: int, origin: str) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    sheet.reset_dimensions()  # some writers state them wrongly
    for row in sheet.iter_rows():
        writer.writerow(map(_text, row))
        if out.tell() > limit:
            raise InputError(f"{origin}: holds over {limit >> 20:,} MiB, the limit for a file of its size; split it")
    return out.getvalue()


def _has_a_time(text: str) -> bool:
    cells = (cell for row in islice(csv.reader(io.StringIO(text[:1_000_000])), _HEAD_ROWS) for cell in row)
    return any(found and found[0] == "timestamp" for found in map(role_of, cells))


def sheets(archive: zipfile.ZipFile, content: bytes, limit: int, origin: str) -> Iterator[tuple[str | None, bytes]]:
    """Each with its name, if there are several. Sheets with no time column are left out, unless all are such."""
    import openpyxl

    if sum(member.file_size for member in archive.infolist()) > limit:
        raise InputError(f"{origin}: holds over {limit >> 20:,} MiB, the limit for a file of its size; split it")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            texts = {sheet.title: _csv(sheet, limit // len(book.worksheets), origin) for sheet in book.worksheets}
        wanted = {name: text for name, text in texts.items() if _has_a_time(text)} or dict(islice(texts.items(), 1))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{origin}: is a damaged workbook ({str(error)[:100]}); save the sheet as CSV") from None
    yield from ((name if len(wanted) > 1 else None, text.encode()) for name, text in wanted.items())
