"""Reads files of any supported kind into one mesh. A file's content decides its kind, never its name."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ....conf import InputError
from ....conf.decoding import NotText, decode
from ....conf.settings import InputSettings
from ...measurements.mesh import Link, Mesh
from ...measurements.paths import PathTable
from ...records import wording
from ...records.encoding import Json
from . import formats, parquet
from .columns import ColumnRole
from .combining import combine, with_links_named
from .delimited import read_delimited
from .documents import frame_of, read_documents
from .mixing import FileContents
from .notes import Context, Notes
from .streams import with_main_streams_plain
from .tables import interpret
from .unpacking import Blob, blobs

_HEAD_CHARACTERS = 10_000  # enough to tell what kind of text a file holds
_JSON_STARTS = ("[", "{", "\x1e")
_COMMENTS_ABOVE_JSON = re.compile(r"""(?:\s*+(?://|#)[^\n]*+\n)++\s*+(?=[\[{][\s\[{]*+")""")


class Reading(NamedTuple):
    """The measurements that were read, and what the user should know about how."""

    mesh: Mesh
    notes: Notes


def _plain_rows(table: pd.DataFrame, known_format: formats.ToolFormat, context: Context) -> Iterator[Json]:
    """Yield the plain rows that a tool's table stands for. Empty rows and repeats of the header are skipped."""
    headers = list(table.columns)
    for cells in table.itertuples(index=False):
        is_header = cells[-1] == headers[-1]
        if any(cells) and not is_header:
            yield from known_format.rows(dict(zip(headers, cells, strict=True)), context)


def _read_text_table(text: str, context: Context) -> pd.DataFrame:
    """Return the table in a CSV or TSV file. That of a known tool is turned into plain rows."""
    table = read_delimited(text, context)
    known_format = formats.recognised(dict.fromkeys(table.columns), formats.OF_TABLES)
    if known_format is None:
        return table
    return frame_of(_plain_rows(table, known_format, context), context)


def table_of(blob: Blob, context: Context) -> pd.DataFrame:
    """Return the table in a Parquet, JSON, CSV or TSV file. Its headers and cells are not interpreted yet."""
    if blob.content.startswith(parquet.MARK):
        return parquet.read_parquet(blob.content, context)

    advice = "name its encoding with --encoding, such as cp1252"
    text = decode(blob.content, context.options.encoding, blob.origin, advice)
    text = text.rstrip("\x1a\x00")  # DOS's end-of-file mark, and padding
    head = text[:_HEAD_CHARACTERS]
    if "\x00" in head:
        raise context.error("holds zero bytes, so it is no CSV, TSV, Parquet or JSON file")
    if not head.strip():
        return pd.DataFrame()
    if head.lstrip().startswith(_JSON_STARTS):
        return read_documents(text, context)
    if comments := _COMMENTS_ABOVE_JSON.match(head):
        blank_lines = "\n" * comments[0].count("\n")  # so that errors give the right line
        return read_documents(blank_lines + text[comments.end() :], context)
    return _read_text_table(text, context)


def _has_ascii_names(link: Link, file_name: str) -> bool:
    """Tell whether all that a link took from its file's content is ASCII."""
    names = {link.src, link.dest, link.src_site, link.dest_site, link.test} - {file_name}
    return all(name.isascii() for name in names if name)


def _read_blob(blob: Blob, options: InputSettings, notes: Notes, paths: PathTable) -> FileContents | None:
    """Return the measurements of one file, or None if it has no rows."""
    context = Context(blob.origin, blob.name, options, notes, paths)
    try:
        table = table_of(blob, context)
    except NotText as refusal:
        if options.encoding or b"\x00" in blob.content:
            raise
        # A legacy code page cannot be told from its bytes, but it matters only if a name depends on it.
        file = _read_blob(blob, options.model_copy(update={"encoding": "latin-1"}), notes, paths)
        is_safe = file is not None and all(_has_ascii_names(link, blob.name) for link in file.links)
        if not is_safe:
            raise refusal from None
        return file
    if not len(table):
        return None
    links, samples = interpret(table, context)
    return FileContents(blob.origin, links, samples)


def _nothing_to_read(origins: list[str], notes: Notes) -> InputError:
    """Return the error for files without one usable value, with the reasons if some were set aside."""
    listed = wording.listed(origins, 2)
    reasons = [f"{count:,} {reason}" for reason, count in notes.set_aside.items() if count]
    if reasons:
        return InputError(f"{listed}: no row could be used ({'; '.join(reasons)})")
    return InputError(f"{listed}: empty, with no rows of measurements")


def _with_usual_tests(files: list[FileContents], options: InputSettings) -> list[FileContents]:
    """Return the files with each pair's main number of streams on its plain link. The user's own labels stay."""
    return files if ColumnRole.TEST in options.columns else with_main_streams_plain(files)


def _read_files(paths: Iterable[Path], options: InputSettings) -> Reading:
    notes = Notes()
    traceroutes = PathTable()
    files = []
    empty_origins = []
    for blob in blobs(paths):
        if file := _read_blob(blob, options, notes, traceroutes):
            files.append(file)
        else:
            empty_origins.append(blob.origin)

    if not any(len(file.samples.times) for file in files):
        raise _nothing_to_read(empty_origins + [file.origin for file in files], notes)
    if empty_origins:
        notes.assumed[f"no rows in {wording.listed(empty_origins, 2)}"] += 1
    files = with_links_named(_with_usual_tests(files, options), options, notes)
    return Reading(combine(files, traceroutes, notes), notes)


def read_files(paths: Iterable[Path], options: InputSettings) -> Reading:
    """Read files, folders and archives of measurements into one mesh."""
    try:
        return _read_files(paths, options)
    except MemoryError:
        raise InputError("the files do not fit in memory once unpacked; split them, or use an archive") from None


def read_frame(frame: pd.DataFrame, options: InputSettings) -> Reading:
    """Read a DataFrame by the same rules as the table in a file."""
    context = Context(origin="the frame", name="link", options=options, notes=Notes())
    links, samples = interpret(frame, context)
    mesh = combine(
        _with_usual_tests([FileContents(context.origin, links, samples)], options), context.paths, context.notes
    )
    return Reading(mesh, context.notes)
