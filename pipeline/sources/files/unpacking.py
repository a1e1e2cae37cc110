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
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from ....conf import InputError
from ...clients.bounded import Readable, TooLong, read_up_to, unpack_up_to
from .notes import too_large
from .workbook import sheets

MAX_BYTES = 4 << 30  # of one file, unpacked
MAX_EXPANSION = 500  # all that a packed file holds, over its own size
MAX_LAYERS = 3
_ALWAYS_ALLOWED = 64 << 20  # bytes, however small the packed file is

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


class _Member(NamedTuple):
    """A file inside a packed one."""

    name: str | None  # None if it goes by the name of the packed file, as in gzip
    open: Callable[[], Readable]  # Each call starts from the beginning.


@dataclass
class _Allowance:
    """How many bytes one packed file may unpack to, in all its members together."""

    origin: str
    total: int
    used: int = 0

    @property
    def for_the_next_member(self) -> int:
        return min(self.total - self.used, MAX_BYTES)

    def refusal(self, member_origin: str) -> InputError:
        """Return the error for a member that is longer than `for_the_next_member`."""
        if self.for_the_next_member == MAX_BYTES:
            return too_large(member_origin, MAX_BYTES)
        return too_large(self.origin, self.total)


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


def allowance_for(packed_size: int) -> int:
    """Return how many bytes a packed file of this size may unpack to."""
    return max(packed_size * MAX_EXPANSION, _ALWAYS_ALLOWED)


def _is_packed(content: bytes) -> bool:
    return content.startswith((_GZIP, _BZIP2, _XZ, _ZSTD, _ZIP)) or content.startswith(_TAR, _TAR_MARK_OFFSET)


def _zip_members(blob: Blob, allowance: _Allowance) -> Iterator[_Member]:
    """Yield the data files of a zip archive. A workbook is such an archive too, and yields its sheets."""
    archive = zipfile.ZipFile(io.BytesIO(blob.content))
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        for sheet_name, text in sheets(archive, blob.content, allowance.for_the_next_member, blob.origin):
            yield _Member(sheet_name, partial(io.BytesIO, text))
        return
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{blob.origin}: is a document of another kind; save the sheet as .xlsx or CSV")

    data_names = sorted(filter(_looks_like_data, names))
    # A zip file states the size of each member, and no more than that is ever read.
    sizes = [archive.getinfo(name).file_size for name in data_names]
    if max(sizes, default=0) > allowance.for_the_next_member:
        raise allowance.refusal(blob.origin)
    if allowance.used + sum(sizes) > allowance.total:
        raise too_large(allowance.origin, allowance.total)
    for name in data_names:
        yield _Member(name, partial(archive.open, name))


def _open_in_tar(archive: tarfile.TarFile, entry: tarfile.TarInfo) -> Readable:
    return archive.extractfile(entry) or io.BytesIO()


def _tar_members(content: bytes) -> Iterator[_Member]:
    """Yield the data files of a tar archive."""
    with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
        for entry in archive:
            if entry.isfile() and _looks_like_data(entry.name):
                yield _Member(entry.name, partial(_open_in_tar, archive, entry))


class _GzipStream:
    """Unpacks a gzip file, and refuses it as soon as the part read so far is over its own allowance.

    gzip shrinks a file a thousand times at most, so a swollen one is allowed gigabytes, which take seconds to unpack.
    """

    def __init__(self, blob: Blob) -> None:
        self._origin = blob.origin
        self._packed = io.BytesIO(blob.content)
        self._unpacked = gzip.GzipFile(fileobj=self._packed)

    def read(self, size: int, /) -> bytes:
        piece = self._unpacked.read(size)
        limit = allowance_for(self._packed.tell())
        if self._unpacked.tell() > limit:
            raise InputError(
                f"{self._origin}: unpacks to over {limit >> 20:,} MiB, and the limit is {MAX_EXPANSION} times"
                " its size; unpack it first"
            )
        return piece


def _open_stream(blob: Blob) -> Readable:
    """Return the unpacked stream of a gzip, bzip2, xz or zstd file."""
    content = blob.content
    if content.startswith(_GZIP):
        return _GzipStream(blob)
    if content.startswith(_BZIP2):
        return bz2.BZ2File(io.BytesIO(content))
    if content.startswith(_XZ):
        return lzma.LZMAFile(io.BytesIO(content))
    stream: Readable = pa.CompressedInputStream(pa.BufferReader(content), "zstd")
    return stream


def _members(blob: Blob, allowance: _Allowance) -> Iterable[_Member]:
    """Return what one layer of packing holds. Its first bytes say how it is packed."""
    if blob.content.startswith((_GZIP, _BZIP2, _XZ, _ZSTD)):
        return [_Member(None, partial(_open_stream, blob))]
    if blob.content.startswith(_ZIP):
        return _zip_members(blob, allowance)
    return _tar_members(blob.content)


def _read_member(member: _Member, packed: Blob, allowance: _Allowance) -> Blob:
    """Read a file out of a packed one. If it has a name, its origin is `packed:name`."""
    origin = f"{packed.origin}:{member.name}" if member.name else packed.origin
    name = bare_name(member.name) if member.name else packed.name
    try:
        return Blob(origin, name, unpack_up_to(allowance.for_the_next_member, member.open))
    except TooLong:
        raise allowance.refusal(origin) from None


def _unpack(blob: Blob, allowance: _Allowance, layers: int = 0) -> Iterator[Blob]:
    """Yield the plain files in a blob, and count them against the allowance. A blob that is not packed is one."""
    if not _is_packed(blob.content):
        allowance.used += len(blob.content)
        yield blob
        return
    if layers == MAX_LAYERS:
        raise InputError(f"{blob.origin}: is packed more than {MAX_LAYERS} times over; unpack it first")
    has_members = False
    try:
        for member in _members(blob, allowance):
            yield from _unpack(_read_member(member, blob, allowance), allowance, layers + 1)
            has_members = True
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{blob.origin}: cannot be unpacked; it may be cut short or damaged ({error})") from None
    if not has_members:
        raise InputError(f"{blob.origin}: holds no CSV, TSV, Parquet or JSON file")


def _read_file(path: Path) -> Blob:
    """Read one file as it is. The path `-` stands for standard input."""
    is_standard_input = str(path) == "-"
    origin = "standard input" if is_standard_input else str(path)
    try:
        if is_standard_input:
            return Blob(origin, "stdin", read_up_to(MAX_BYTES, sys.stdin.buffer))
        if path.stat().st_size > MAX_BYTES:
            raise TooLong
        with path.open("rb") as file:
            return Blob(origin, bare_name(path.name), read_up_to(MAX_BYTES, file))
    except TooLong:
        raise InputError(f"{origin}: is over the limit of {MAX_BYTES >> 30} GiB for one file; split it") from None
    except OSError as error:
        raise InputError(f"cannot read {origin}: {error.strerror}") from None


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
            yield from _unpack(blob, _Allowance(blob.origin, allowance_for(len(blob.content))))
