"""Files of any supported kind into one mesh. The content decides the kind, never the name."""

import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ....conf import InputError
from ....conf.decoding import NotText, decode
from ....conf.settings import InputSettings
from ...measurements.mesh import CHANNELS, JITTER, PACKETS, RETRANSMITS, Link, Mesh, Samples, unique_links
from ...measurements.paths import PathTable
from ...records import wording
from . import formats
from .delimited import read_delimited
from .documents import frame_of, read_documents
from .mixing import Part, disagreeing, interleaved
from .naming import in_its_folder, with_ends
from .notes import Context, Notes
from .tables import interpret
from .unpacking import Blob, blobs

MAX_ROWS = 200_000_000  # of one Parquet file
MAX_LINKS = 1_000_000
_MOST_TOLD = 20
_COMMENTS_ABOVE_JSON = re.compile(r"""(?:\s*+(?://|#)[^\n]*+\n)++\s*+(?=[\[{][\s\[{]*+")""")


class Reading(NamedTuple):
    mesh: Mesh
    notes: Notes


def _read_parquet(blob: Blob, context: Context) -> pd.DataFrame:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(blob.content))
        frame: pd.DataFrame | None = (
            file.read().to_pandas(split_blocks=True, self_destruct=True) if file.metadata.num_rows <= MAX_ROWS else None
        )
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise context.error(f"is a damaged or incomplete Parquet file ({str(error)[:100]})") from None
    if frame is None:
        raise context.error(f"has over {MAX_ROWS:,} rows; split it, or use an archive and backfill")
    return frame


def table_of(blob: Blob, context: Context) -> pd.DataFrame:
    if blob.content.startswith(b"PAR1"):
        return _read_parquet(blob, context)
    advice = "name its encoding with --encoding, such as cp1252"
    text = decode(blob.content, context.options.encoding, blob.origin, advice).rstrip("\x1a\x00")
    if "\x00" in text[:10_000]:
        raise context.error("holds zero bytes, so it is no CSV, TSV, Parquet or JSON file")
    if not (start := text[:10_000].lstrip()[:1]):
        return pd.DataFrame()
    if start in "[{\x1e":
        return read_documents(text, context)
    if comments := _COMMENTS_ABOVE_JSON.match(text[:10_000]):
        return read_documents("\n" * comments[0].count("\n") + text[comments.end() :], context)
    table = read_delimited(text, context)
    known = next((each for each in formats.OF_TABLES if each.recognises(dict.fromkeys(table.columns))), None)
    if known is None:
        return table
    documents = (dict(zip(table.columns, cells, strict=True)) for cells in table.itertuples(index=False))
    filled = (each for each in documents if any(each.values()) and list(each.values())[-1] != table.columns[-1])
    return frame_of((row for each in filled for row in known.rows(each, context)), context)


def _composed(link: Link) -> Link:
    """macOS writes an accent as a character of its own, which must not make a second link."""
    src_site, dest_site = (site and normalize("NFC", site) for site in (link.src_site, link.dest_site))
    return Link(
        normalize("NFC", link.src), normalize("NFC", link.dest), link.ip_version, src_site, dest_site, link.test
    )


def _combine(parts: list[tuple[list[Link], Samples]], notes: Notes, paths: PathTable) -> Reading:
    parts = [(list(map(_composed, some)), samples) for some, samples in parts]
    links = unique_links(link for some, _ in parts for link in some)
    if len(links) > MAX_LINKS:
        raise InputError(f"the input names over {MAX_LINKS:,} links; check which columns are taken as src and dest")
    number_of = {link.key: number for number, link in enumerate(links)}
    samples = Samples.join(
        [each.renumbered(np.array([number_of[link.key] for link in some], np.int64)) for some, each in parts]
    )
    mesh = Mesh.build(links, samples, paths.texts)
    dropped = np.bincount(samples.series, minlength=len(mesh.offsets) - 1) - np.diff(mesh.offsets)
    repeats = dropped.sum() - sum(dropped[each :: len(CHANNELS)].sum() for each in (JITTER, PACKETS, RETRANSMITS))
    notes.set_aside["values that repeat a link's time (the largest is kept)"] += int(repeats)
    if mixed := list(islice(interleaved(mesh), _MOST_TOLD)):
        link, metric, levels = mixed[0]
        low, high = (wording.quantity(each, metric) for each in levels)
        more = f", and {len(mixed) - 1} or more others do too" * (len(mixed) > 1)
        notes.assumed[
            f"{link.name} takes regular turns between {low} and {high}{more}. If these are different tests,"
            " name the column that tells them apart with --column test=NAME"
        ] += 1
    return Reading(mesh, notes)


def _named(parts: list[Part], options: InputSettings, notes: Notes) -> list[Part]:
    """Links without ends get them from their paths, or are at least kept from running together."""
    if pattern := options.ends:
        parts = [
            (origin, [with_ends(x, origin, pattern) if x.src == x.dest else x for x in links], samples)
            for origin, links, samples in parts
        ]
    clashes = list(disagreeing(parts))
    endless = {link.key for link, *_ in clashes if link.src == link.dest and not options.name}
    if endless:
        origins = [origin for origin, links, _ in parts if any(link.key in endless for link in links)]
        parts = [
            (origin, [in_its_folder(x, origin, origins) if x.key in endless else x for x in links], samples)
            for origin, links, samples in parts
        ]
        notes.assumed[
            "files of one name that differ over the same period are different links, named by their folders"
        ] += 1
    if rest := [each for each in clashes if each[0].key not in endless]:
        link, one, other = rest[0]
        notes.assumed[
            f"{one} and {other} give {link.name} different values over the same period"
            + f", and so it is for {len(rest) - 1:,} more links" * (len(rest) > 1)
            + ". If these are different tests, add a column that names each and use --column test=NAME, "
            + "or read them apart"
        ] += 1
    if any(link.src == link.dest for _, links, _ in parts for link in links):
        notes.assumed["links without ends cannot be grouped by host; --ends '{src}-{dest}' takes ends from paths"] += 1
    return parts


def _read_blob(blob: Blob, options: InputSettings, notes: Notes, paths: PathTable) -> tuple[list[Link], Samples] | None:
    context = Context(blob.origin, blob.name, options, notes, paths)
    try:
        table = table_of(blob, context)
    except NotText as refusal:
        # A legacy code page cannot be told from its bytes, but it matters only if a name depends on it.
        if options.encoding or b"\x00" in blob.content:
            raise
        part = _read_blob(blob, options.model_copy(update={"encoding": "latin-1"}), notes, paths)
        if part is None or not all(name.isascii() for link in part[0] for name in map(str, link) if name != blob.name):
            raise refusal from None
        return part
    return interpret(table, context) if len(table) else None


def _read_files(paths: Iterable[Path], options: InputSettings) -> Reading:
    notes, routes, parts, empty = Notes(), PathTable(), [], []
    for blob in blobs(paths):
        if part := _read_blob(blob, options, notes, routes):
            parts.append((blob.origin, *part))
        else:
            empty.append(blob.origin)
    if not any(len(samples.times) for *_, samples in parts):
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in notes.set_aside.items() if count)
        origins = wording.listed([*empty, *(origin for origin, *_ in parts)], 2)
        raise InputError(
            f"{origins}: " + (f"no row could be used ({reasons})" if reasons else "empty, with no rows of measurements")
        )
    if empty:
        notes.assumed[f"no rows in {wording.listed(empty, 2)}"] += 1
    return _combine([part[1:] for part in _named(parts, options, notes)], notes, routes)


def read_files(paths: Iterable[Path], options: InputSettings) -> Reading:
    try:
        return _read_files(paths, options)
    except MemoryError:
        raise InputError("the files do not fit in memory once unpacked; split them, or use an archive") from None


def read_frame(frame: pd.DataFrame, options: InputSettings) -> Reading:
    context = Context("the frame", "link", options, Notes())
    return _combine([interpret(frame, context)], context.notes, context.paths)
