"""Turns paths into the bytes of plain files: walks folders, reads standard input, and unpacks within limits."""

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
from .notes import too_large
from .workbook import sheets

MAX_BYTES = 4 << 30  # of one file, unpacked
MAX_EXPANSION = 500  # times its packed size
MAX_LAYERS = 3
_ALWAYS_ALLOWED = 64 << 20  # bytes, however small the packed file is
_PIECE = 1 << 24  # bytes read at once

_TABLES = (".csv", ".tsv", ".tab", ".txt", ".parquet", ".pq", ".json", ".jsonl", ".ndjson", ".xlsx", ".xlsm", ".res")
_PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz")
_KNOWN_ENDINGS = _TABLES + _PACKED
# How the results of iperf3 and esmond start. Their files may have any name.
_RESULT_START = re.compile(rb'\s*(\{\s*"start"\s*:|\[\s*\{\s*"(ts|val)"\s*:)')

# How each kind of packed file starts. A tar file has its mark further in.
_GZIP = b"\x1f\x8b"
_BZIP2 = b"BZh"
_XZ = b"\xfd7zXZ"
_ZSTD = b"\x28\xb5\x2f\xfd"
_ZIP = b"PK\x03\x04"
_TAR = b"ustar"
_TAR_MARK_OFFSET = 257
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


class Blob(NamedTuple):
    """The content of one file."""

    origin: str  # where it came from, for messages
    name: str  # the file's own name, without endings
    content: bytes


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class _Member(NamedTuple):
    """A file inside a packed one."""

    name: str | None  # None if it goes by the name of the packed file, as in gzip
    stream: _Readable


def bare_name(name: str) -> str:
    """Return a file's name without its folders and known endings: `a/b.csv.gz` gives `b`."""
    path = Path(name or ".")
    while path.suffix.lower() in _KNOWN_ENDINGS:
        path = path.with_suffix("")
    return path.name.encode(errors="replace").decode()  # it may become a link's name, and need not be UTF-8


def _looks_like_data(name: str, start: bytes = b"") -> bool:
    """Tell whether a file in a folder or an archive is named or starts like data. Licences and hidden files are not."""
    path = Path(name)
    if any(part.startswith((".", "__", "~$")) for part in path.parts):
        return False
    return path.suffix.lower() in _KNOWN_ENDINGS or bool(_RESULT_START.match(start))


def _start_of(path: Path) -> bytes:
    """Return the first bytes of a file, or none if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(100)
    return b""


def _unpacked_limit(packed_size: int) -> int:
    """Return how many bytes a packed file of this size may unpack to."""
    return min(max(packed_size * MAX_EXPANSION, _ALWAYS_ALLOWED), MAX_BYTES)


def _read_up_to(limit: int, stream: _Readable, origin: str) -> bytes:
    """Read a whole stream, and refuse it as soon as it has given more than `limit` bytes."""
    buffer = io.BytesIO()
    while piece := stream.read(_PIECE):
        buffer.write(piece)
        if buffer.tell() > limit:
            raise too_large(origin, limit)
    return buffer.getvalue()


def _is_packed(content: bytes) -> bool:
    return content.startswith((_GZIP, _BZIP2, _XZ, _ZSTD, _ZIP)) or content.startswith(_TAR, _TAR_MARK_OFFSET)


def _zip_members(blob: Blob, limit: int) -> Iterator[_Member]:
    """Yield the data files of a zip archive. A workbook is such an archive too, and yields its sheets."""
    archive = zipfile.ZipFile(io.BytesIO(blob.content))
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        for sheet_name, text in sheets(archive, blob.content, limit, blob.origin):
            yield _Member(sheet_name, io.BytesIO(text))
        return
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{blob.origin}: is a document of another kind; save the sheet as .xlsx or CSV")
    for name in sorted(names):
        if _looks_like_data(name):
            yield _Member(name, archive.open(name))


def _tar_members(content: bytes) -> Iterator[_Member]:
    """Yield the data files of a tar archive."""
    with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
        for entry in archive:
            is_data = entry.isfile() and _looks_like_data(entry.name)
            stream = archive.extractfile(entry) if is_data else None
            if stream:
                yield _Member(entry.name, stream)


def _members(blob: Blob, limit: int) -> Iterator[_Member]:
    """Yield what one layer of packing holds. Its first bytes say how it is packed."""
    content = blob.content
    if content.startswith(_GZIP):
        yield _Member(None, gzip.GzipFile(fileobj=io.BytesIO(content)))
    elif content.startswith(_BZIP2):
        yield _Member(None, bz2.BZ2File(io.BytesIO(content)))
    elif content.startswith(_XZ):
        with lzma.LZMAFile(io.BytesIO(content)) as stream:
            yield _Member(None, stream)
    elif content.startswith(_ZSTD):
        yield _Member(None, pa.CompressedInputStream(pa.BufferReader(content), "zstd"))
    elif content.startswith(_ZIP):
        yield from _zip_members(blob, limit)
    else:
        yield from _tar_members(content)


def _read_member(member: _Member, packed: Blob, limit: int) -> Blob:
    """Read a file out of a packed one. If it has a name, its origin is `packed:name`."""
    origin = f"{packed.origin}:{member.name}" if member.name else packed.origin
    name = bare_name(member.name) if member.name else packed.name
    return Blob(origin, name, _read_up_to(limit, member.stream, origin))


def _unpack(blob: Blob, limit: int, layers: int = 0) -> Iterator[Blob]:
    """Yield the plain files in a blob, each of at most `limit` bytes. A blob that is not packed is one itself."""
    if not _is_packed(blob.content):
        yield blob
        return
    if layers == MAX_LAYERS:
        raise InputError(f"{blob.origin}: is packed more than {MAX_LAYERS} times over; unpack it first")
    has_members = False
    try:
        for member in _members(blob, limit):
            yield from _unpack(_read_member(member, blob, limit), limit, layers + 1)
            has_members = True
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{blob.origin}: cannot be unpacked; it may be cut short or damaged ({error})") from None
    if not has_members:
        raise InputError(f"{blob.origin}: holds no CSV, TSV, Parquet or JSON file")


def _read_file(path: Path) -> Blob:
    """Read one file as it is. The path `-` stands for standard input."""
    if str(path) == "-":
        return Blob("standard input", "stdin", _read_up_to(MAX_BYTES, sys.stdin.buffer, "standard input"))
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_BYTES >> 30} GiB for one file; split it")
        with path.open("rb") as file:
            return Blob(str(path), bare_name(path.name), _read_up_to(MAX_BYTES, file, str(path)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _data_files_in(folder: Path) -> list[Path]:
    """Return the data files in a folder and below it, sorted. Refuse a folder that has none."""
    files = []
    for path in folder.rglob("*"):
        if path.is_file() and _looks_like_data(str(path.relative_to(folder)), _start_of(path)):
            files.append(path)
    if not files:
        raise InputError(f"{folder}: holds no CSV, TSV, Parquet or JSON file")
    return sorted(files)


def blobs(paths: Iterable[Path]) -> Iterator[Blob]:
    """Yield every plain file that these files, folders and archives hold, one at a time."""
    for path in paths:
        files = _data_files_in(path) if path.is_dir() else [path]
        for file in files:
            blob = _read_file(file)
            yield from _unpack(blob, _unpacked_limit(len(blob.content)))
