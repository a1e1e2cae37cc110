"""A small file that unpacks to very much is refused in little memory, and a large honest one is read."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from meshsift.conf import InputError
from meshsift.conf.settings import InputSettings
from meshsift.pipeline.clients import bounded
from meshsift.pipeline.sources.files import read_files, unpacking
from tests.support import data

MEBIBYTE = 1 << 20
PIECE = b"\n" * MEBIBYTE
PIECES = 5 << 10


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(members):
            archive.writestr(f"{number}.csv", content)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for number, content in enumerate(members):
            entry = tarfile.TarInfo(f"{number}.csv")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def parquet(column, row_groups=1):
    buffer = io.BytesIO()
    table = pa.table({"src": column})
    with pyarrow.parquet.ParquetWriter(buffer, table.schema, compression="zstd", store_schema=False) as writer:
        for _ in range(row_groups):
            writer.write_table(table)
    return buffer.getvalue()


def one_long_text():
    return pa.DictionaryArray.from_arrays(np.zeros(PIECES, np.int32), [PIECE.decode()])


# Packed streams may follow each other in one file, which makes these cheap to build.
SWOLLEN = {
    "gzip": lambda: gzip.compress(PIECE) * PIECES,
    "gzip after an honest start": lambda: gzip.compress(os.urandom(100_000)) + gzip.compress(PIECE) * PIECES,
    "bzip2": lambda: bz2.compress(PIECE) * PIECES,
    "xz": lambda: lzma.compress(PIECE, preset=0) * 500,
    "zstd": lambda: pa.compress(PIECE, "zstd", asbytes=True) * PIECES,
    "gzip twice": lambda: gzip.compress(gzip.compress(PIECE) * PIECES),
    "zip": lambda: zipped([PIECE] * 70),
    "many members": lambda: tarred([gzip.compress(PIECE * 10)] * 30),
    "parquet of one number": lambda: parquet(np.zeros(1_000_000), row_groups=20),
    "parquet of one text": lambda: parquet(one_long_text()),
    "parquet of a list of one text": lambda: parquet(pa.ListArray.from_arrays([0, PIECES], one_long_text())),
}


@pytest.mark.parametrize("kind", SWOLLEN)
def test_a_swollen_file_is_refused_in_little_memory(kind, tmp_path):
    path = tmp_path / "swollen"
    path.write_bytes(SWOLLEN[kind]())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"swollen: (holds|unpacks to) over [\d,]+ MiB"):
            read_files([path], InputSettings())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 60 * MEBIBYTE


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped([text]), lambda text: tarred([text])])
def test_a_file_that_has_to_be_measured_first_is_read_whole(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(bounded, "_TAKEN_ON_TRUST", 1000)
    monkeypatch.setattr(unpacking, "_ALWAYS_ALLOWED", 1000)
    frame = data.link()
    path = tmp_path / "honest"
    path.write_bytes(pack(frame.to_csv().encode()))
    assert len(read_files([path], InputSettings()).mesh.times) == len(frame)
