"""From paths to bytes: folders, standard input, and compression, within stated limits."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

import pyarrow as pa

from ....conf import InputError
from .workbook import sheets

MAX_BYTES = 4 << 30  # of one file, unpacked
MAX_EXPANSION = 500  # times its packed size, once past _SMALL
MAX_LAYERS = 3
_SMALL = 64 << 20
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".parquet", ".pq", ".json", ".jsonl", ".ndjson", ".xlsx", ".xlsm", ".res")
_PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz")
_RESULT = re.compile(
    rb'\s*(\{\s*"start"\s*:|\[\s*\{\s*"(ts|val)"\s*:)'
)  # of iperf3 and esmond, whose files have any name


class Blob(NamedTuple):
    origin: str  # for messages
    name: str  # the file's own name, without endings
    content: bytes


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def bare_name(name: str) -> str:
    path = Path(name or ".")
    while path.suffix.lower() in _TABLES + _PACKED:
        path = path.with_suffix("")
    return path.name.encode(errors="replace").decode()  # it may become a link's name, and need not be UTF-8


def _wanted(name: str, start: bytes = b"") -> bool:
    """Inside a folder or an archive, only what is named or starts like data: no licences, no hidden files."""
    path = Path(name)
    hidden = any(part.startswith((".", "__", "~$")) for part in path.parts)
    return not hidden and (path.suffix.lower() in _TABLES + _PACKED or bool(_RESULT.match(start)))


def _start_of(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(100)
    return b""


def _limit(packed_size: int | None) -> int:
    return MAX_BYTES if packed_size is None else min(max(packed_size * MAX_EXPANSION, _SMALL), MAX_BYTES)


def _read_limited(stream: _Readable, origin: str, packed_size: int | None = None) -> bytes:
    limit, buffer = _limit(packed_size), io.BytesIO()
    while piece := stream.read(1 << 24):
        buffer.write(piece)
        if buffer.tell() > limit:
            raise InputError(f"{origin}: holds over {limit >> 20:,} MiB, the limit for a file of its size; split it")
    return buffer.getvalue()


def _inner_files(blob: Blob, packed_size: int) -> Iterator[tuple[str | None, _Readable]]:
    raw, stream = blob.content, io.BytesIO(blob.content)
    if raw.startswith(b"\x1f\x8b"):
        yield None, gzip.GzipFile(fileobj=stream)
    elif raw.startswith(b"BZh"):
        yield None, bz2.BZ2File(stream)
    elif raw.startswith(b"\xfd7zXZ"):
        with lzma.LZMAFile(stream) as unpacked:
            yield None, unpacked
    elif raw.startswith(b"\x28\xb5\x2f\xfd"):
        yield None, pa.CompressedInputStream(pa.BufferReader(raw), "zstd")
    elif raw.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(stream)
        if "xl/workbook.xml" in archive.namelist():
            found = sheets(archive, raw, _limit(packed_size), blob.origin)
            yield from ((name, io.BytesIO(text)) for name, text in found)
            return
        if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
            raise InputError(f"{blob.origin}: is a document of another kind; save the sheet as .xlsx or CSV")
        yield from ((name, archive.open(name)) for name in sorted(archive.namelist()) if _wanted(name))
    else:
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            for member in tar:
                if member.isfile() and _wanted(member.name) and (file := tar.extractfile(member)):
                    yield member.name, file


def _unpack(blob: Blob, packed_size: int, layers: int = 0) -> Iterator[Blob]:
    marks = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"PK\x03\x04")
    if not blob.content.startswith(marks) and blob.content[257:262] != b"ustar":
        yield blob
        return
    if layers == MAX_LAYERS:
        raise InputError(f"{blob.origin}: is packed more than {MAX_LAYERS} times over; unpack it first")
    found = False
    try:
        for member, stream in _inner_files(blob, packed_size):
            origin, name = (f"{blob.origin}:{member}", bare_name(member)) if member else (blob.origin, blob.name)
            yield from _unpack(Blob(origin, name, _read_limited(stream, origin, packed_size)), packed_size, layers + 1)
            found = True
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
    ) as error:
        raise InputError(f"{blob.origin}: cannot be unpacked; it may be cut short or damaged ({error})") from None
    if not found:
        raise InputError(f"{blob.origin}: holds no CSV, TSV, Parquet or JSON file")


def _read_path(path: Path) -> Blob:
    if str(path) == "-":
        return Blob("standard input", "stdin", _read_limited(sys.stdin.buffer, "standard input"))
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_BYTES >> 30} GiB for one file; split it")
        with path.open("rb") as file:
            return Blob(str(path), bare_name(path.name), _read_limited(file, str(path)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def blobs(paths: Iterable[Path]) -> Iterator[Blob]:
    for path in paths:
        found = [path]
        if path.is_dir():
            files = (each for each in path.rglob("*") if each.is_file())
            found = sorted(each for each in files if _wanted(str(each.relative_to(path)), _start_of(each)))
            if not found:
                raise InputError(f"{path}: holds no CSV, TSV, Parquet or JSON file")
        for file in found:
            blob = _read_path(file)
            yield from _unpack(blob, len(blob.content))
