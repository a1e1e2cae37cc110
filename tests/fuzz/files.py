"""Fuzzes the reading of files: a sound sample of each format is spoilt, perhaps packed, and read with some options."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import tempfile
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from hypothesis import strategies as st

from meshsift.conf.settings import InputSettings
from meshsift.pipeline.measurements.mesh import Mesh
from meshsift.pipeline.sources.files import read_files
from tests.fuzz.damage import ODD_NUMBERS, ODD_WORDS, spoil_bytes, spoil_json, spoil_table
from tests.fuzz.harness import Target
from tests.pipeline.test_files import CLEAN, ORDINARY
from tests.pipeline.test_formats import PING, SAMPLES, SECONDS, TIME, scheduled

_HOPS = [{"ip": "192.0.2.1", "ttl": 1, "as": {"number": 64496}}, {"ttl": 2}, {"hostname": "b", "ttl": 3}]
_STORED_RUN = {
    "pscheduler": {"start_time": TIME},
    "meta": {"source": {"hostname": "a"}, "destination": {"hostname": "b"}, "ip_version": 6},
    "reference": {"display-set-source": "A", "display-set-dest": "B"},
    "test": {"type": "throughput", "spec": {"source": "a", "dest": "b", "parallel": 8}},
    "result": {"succeeded": True, "throughput": 9e9, "retransmits": 3},
}
_MORE_SAMPLES = [
    [_STORED_RUN, scheduled("throughput", {"throughput": 2e9}, parallel=1)],
    [scheduled("latencybg", {"packets-sent": 600, "packets-lost": 1, "histogram-latency": {"20.5": 500, "21": 99}})],
    [scheduled("latency", {"latency": {"median": 5, "mean": 5, "stddev": 1}, "packets": {"loss": 0, "sent": 9}})],
    [scheduled("trace", {"paths": [_HOPS]})],
    [{"ts": SECONDS, "val": {"20.5": 500, "21": 99}}, {"ts": SECONDS + 60, "val": {"mean": 3, "median": 3}}],
    [{"ts": SECONDS, "val": _HOPS}],
    {"event-type": "throughput", "data": [{"ts": SECONDS, "val": 9e9}]},
    [PING | {"type": "traceroute", "result": [{"hop": 1, "result": [{"from": "192.0.2.1"}]}]}],
    [{"timestamp": TIME, "src": "a", "dest": "b", "hops": ["192.0.2.1", "b"], "ttls": [1, 3], "asns": [1, 2]}],
    {"columns": ["time", "delay"], "data": [[TIME, 5]]},
    f"Time,a -> b,b -> a\n{TIME},5,6\n2026-02-02T01:00:00Z,5,7\n",
    f"time,src,dest,test,ipv6,lost,packets_sent,rtt (s),hops\n{TIME},a,b,ping,yes,1,10,0.02,192.0.2.1[AS1] * b\n",
    f"#datatype,string,long,dateTime:RFC3339,double,string\n,result,table,_time,_value,_field\n,,0,{TIME},5,delay\n",
]
_NAMES = ["input.txt", "input.txt", "rtt_a-b.json", "throughput_a-b.json"]
_OPTIONS = [
    {"metric": "delay"},
    {"metric": "throughput"},
    {"timezone": "Europe/Berlin"},
    {"date_order": "dmy"},
    {"decimal": ","},
    {"encoding": "cp1252"},
    {"time_format": "%d/%m/%Y %H:%M"},
    {"columns": {"test": "src"}},
    {"columns": {"test": "parallel"}},
    {"units": {"delay": "s", "timestamp": "s"}},
    {"ends": "{src}-{dest}"},
]
_COLUMN_TYPES = [
    *(pa.string(), pa.large_string(), pa.binary(), pa.bool_(), pa.int8(), pa.uint64(), pa.float16(), pa.float32()),
    *(pa.date32(), pa.time64("us"), pa.timestamp("s"), pa.timestamp("ms", "Asia/Tokyo"), pa.duration("s")),
    *(pa.decimal128(30, 3), pa.dictionary(pa.int32(), pa.string()), pa.null()),
]


class File(NamedTuple):
    """One input."""

    name: str
    options: dict
    content: bytes


@cache
def _samples() -> list:
    """Return a sound sample of each format and spelling: a JSON value, a text, or bytes."""
    samples = []
    for sample in [*ORDINARY.values(), *(content for content, _ in SAMPLES.values())]:
        with suppress(ValueError):
            sample = json.loads(sample) if isinstance(sample, str) else sample
        samples.append(sample)
    documents = [sample for sample in samples if isinstance(sample, dict | list)]
    return samples + 2 * (documents + _MORE_SAMPLES)  # Each of these has a reader of its own, so they weigh more.


def zipped(members: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _tarred(content: bytes) -> bytes:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        entry = tarfile.TarInfo("zürich/a.csv")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue().rstrip(b"\x00").ljust(2048 + len(content), b"\x00")


_PACKERS = [
    lambda content: gzip.compress(content, mtime=0),
    bz2.compress,
    lambda content: lzma.compress(content, preset=0),
    lambda content: pa.compress(content, "zstd", asbytes=True),
    lambda content: zipped({"a/data.csv": content, "b/data.csv": content}),
    _tarred,
]


def _odd_column(column: pa.ChunkedArray, random: Random) -> pa.Array:
    """Return a column of the same length, with other values or of another type."""
    value = random.choice([*ODD_NUMBERS, *ODD_WORDS, [1.5], ["a", "b"], [[1]], {"a": 1}, b"\xff", None])
    with suppress(pa.ArrowException, OverflowError):
        column = random.choice([column, pa.array([value] * len(column))])
    with suppress(pa.ArrowException):
        column = column.cast(random.choice(_COLUMN_TYPES), safe=False)
    return column


def _odd_parquet(random: Random) -> bytes:
    """Return a Parquet file that is sound as such, but has an odd column."""
    table = pa.Table.from_pandas(CLEAN.assign(hops="192.0.2.1 b", ipv6=False, parallel=8))
    position = random.randrange(table.num_columns)
    name = random.choice([table.column_names[position]] * 4 + table.column_names)
    table = table.set_column(position, name, _odd_column(table[position], random))
    if random.random() < 0.3:
        description = spoil_json(table.schema.pandas_metadata, random)
        table = table.replace_schema_metadata({"pandas": json.dumps(description)})
    buffer = io.BytesIO()
    with suppress(pa.ArrowException):  # A few cannot be written, and are then files that were cut short.
        pyarrow.parquet.write_table(table, buffer)
    return buffer.getvalue()


def _spoilt_workbook(random: Random) -> bytes:
    """Return a workbook that is a sound zip file, but in which one part is spoilt."""
    with zipfile.ZipFile(io.BytesIO(SAMPLES["workbook"][0])) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if not name.startswith("docProps")}
    name = random.choice([name for name in members if "theme" not in name])
    members[name] = spoil_table(members[name].decode(), random).encode()
    return zipped(members)


def _spoilt_sample(random: Random) -> bytes:
    """Return one of the samples, spoilt up to three times in the way that suits its kind."""
    sample = random.choice(_samples())
    is_json = isinstance(sample, dict | list)
    spoil = spoil_json if is_json else {str: spoil_table, bytes: spoil_bytes}[type(sample)]
    for _ in range(random.choice([1, 1, 2, 3])):
        sample = spoil(sample, random)
    if is_json and isinstance(sample, list) and random.random() < 0.3:
        sample = "\n".join(map(json.dumps, sample))
    elif is_json:
        sample = json.dumps(sample)
    if isinstance(sample, str):
        return sample.encode(random.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), errors="replace")
    return sample


def spoilt_file(random: Random) -> File:
    (make,) = random.choices([_spoilt_sample, _odd_parquet, _spoilt_workbook], weights=[16, 3, 1])
    content = make(random)
    while random.random() < 0.12:
        content = random.choice(_PACKERS)(content)
    if random.random() < 0.2:
        content = spoil_bytes(content, random)
    options = random.choice(_OPTIONS) if random.random() < 0.25 else {}
    return File(random.choice(_NAMES), options, content)


def read(file: File) -> Mesh:
    """Read the file, and check what later steps rely on."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, file.name)
        path.write_bytes(file.content)
        reading = read_files([path], InputSettings(**file.options))
    assert np.isfinite(reading.mesh.values).all()
    for link in reading.mesh.links:
        assert link.name.encode()
    return reading.mesh


TARGET = Target(inputs=st.randoms(use_true_random=True).map(spoilt_file), attempt=read)
