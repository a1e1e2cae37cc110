"""Files of any supported kind into one mesh. The content decides the kind, never the name."""

from collections.abc import Iterable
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
from ...measurements.mesh import CHANNELS, JITTER, Link, Mesh, Samples, unique_links
from ...measurements.paths import PathTable
from .delimited import read_delimited
from .documents import read_documents
from .notes import Context, Notes
from .tables import interpret
from .unpacking import Blob, blobs

MAX_ROWS = 200_000_000  # of one Parquet file
MAX_LINKS = 1_000_000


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
    return read_documents(text, context) if start in "[{" else read_delimited(text, context)


def _composed(link: Link) -> Link:
    """macOS writes an accent as a character of its own, which must not make a second link."""
    src_site, dest_site = (site and normalize("NFC", site) for site in (link.src_site, link.dest_site))
    return Link(normalize("NFC", link.src), normalize("NFC", link.dest), link.ip_version, src_site, dest_site)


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
    repeats = dropped.sum() - dropped[JITTER :: len(CHANNELS)].sum()
    notes.set_aside["values that repeat a link's time (the largest is kept)"] += int(repeats)
    return Reading(mesh, notes)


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


def read_files(paths: Iterable[Path], options: InputSettings) -> Reading:
    notes, routes, parts, empty = Notes(), PathTable(), [], []
    for blob in blobs(paths):
        if part := _read_blob(blob, options, notes, routes):
            parts.append(part)
        else:
            empty.append(blob.origin)
            notes.assumed[f"{blob.origin} has no rows"] += 1
    if not parts:
        raise InputError(f"{', '.join(empty[:3])}: empty, with no rows of measurements")
    return _combine(parts, notes, routes)


def read_frame(frame: pd.DataFrame, options: InputSettings) -> Reading:
    context = Context("the frame", "link", options, Notes())
    return _combine([interpret(frame, context)], context.notes, context.paths)
