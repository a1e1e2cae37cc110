import bz2
import gzip
import io
import json
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from meshsift.conf import InputError
from meshsift.conf.settings import InputSettings
from meshsift.conf.times import parse_time
from meshsift.pipeline.measurements.mesh import CHANNELS
from meshsift.pipeline.sources.files import read_files

TIMES = pd.date_range("2024-03-12 22:00", periods=30, freq="h", tz="UTC")
CLEAN = pd.DataFrame(
    {
        "timestamp": TIMES,
        "src": "zürich",
        "dest": "b",
        "delay": np.arange(30) / 4 + 10,
        "packet_loss": 0.015,
        "throughput": 9.4e9,
    }
)
CSV = CLEAN.to_csv(index=False)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read_content(content, name="input.csv", **options):
        path = tmp_path_factory.getbasetemp() / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_files([path], InputSettings(**options))

    return read_content


def contents(reading):
    mesh = reading.mesh
    return {
        (link.src, link.dest, name): [column.tolist() for column in mesh.series(number, channel)]
        for number, link in enumerate(mesh.links)
        for channel, name in enumerate(CHANNELS)
        if len(mesh.series(number, channel)[0])
    }


EXPECTED = {
    ("zürich", "b", name): [TIMES.as_unit("ms").asi8.tolist(), CLEAN[name].astype("float32").tolist()]
    for name in CHANNELS[:3]
}


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/a.csv", content)
        archive.writestr("__MACOSX/._a.csv", b"\x00")
    return buffer.getvalue()


def timed(times):
    return CLEAN.assign(timestamp=times).to_csv(index=False)


ROWS = json.loads(CLEAN.to_json(orient="records", date_format="iso"))
ORDINARY = {
    "clean": CSV,
    "parquet": CLEAN.to_parquet(),
    "tsv": CLEAN.to_csv(index=False, sep="\t"),
    "index column": CLEAN.to_csv(),
    "json": json.dumps(ROWS, indent=2),
    "pandas json": CLEAN.to_json(date_format="iso"),
    "json lines": "\n".join(map(json.dumps, ROWS)),
    "wrapped json": json.dumps({"count": 30, "data": ROWS}),
    "hits": json.dumps({"took": 1, "hits": {"hits": [{"_index": "i", "_source": row} for row in ROWS]}}),
    "hit fields": "\n".join(json.dumps({"_index": "i", "fields": {k: [v] for k, v in row.items()}}) for row in ROWS),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "zip": zipped(CSV),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace("\n", "\r\n").encode("utf-16"),
    "decomposed accents": CSV.replace("ü", "u\u0308", 15),
    "carriage returns": CSV.replace("\n", "\r"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "excel hint": "sep=;\n" + CLEAN.to_csv(index=False, sep=";"),
    "title and empty rows": "Export, by date and time\n,,,,,\n\n" + CSV.replace("\n", "\n,,,,,\n") + "\n\n",
    "padded headers": CSV.replace(
        "timestamp,src,dest,delay,packet_loss", " Time , SOURCE,Destination , Delay (ms),Packet Loss"
    ),
    "joined files": CSV + CSV,
    "unsorted": CLEAN[::-1].to_csv(index=False),
    "link column": CLEAN.drop(columns=["src", "dest"]).assign(link="zürich -> b").to_csv(index=False),
    "footer": CSV + "Total,,,,,\n",
    "percent signs": CLEAN.assign(packet_loss="1.5 %").to_csv(index=False),
    "percent header": CLEAN.assign(packet_loss=1.5).rename(columns={"packet_loss": "loss [%]"}).to_csv(index=False),
    "units": CLEAN.assign(throughput=["9.4 Gb/s", "9400 Mbit/s", "1.175 GB/s"] * 10).to_csv(index=False),
    "thousands": CLEAN.assign(throughput="9,400,000,000").to_csv(index=False),
    "date and time": CLEAN.drop(columns="timestamp").assign(Date=TIMES.date, Time=TIMES.time).to_csv(index=False),
    "long table": CLEAN.melt(["timestamp", "src", "dest"], var_name="metric").to_csv(index=False),
    "kibana": timed(TIMES.strftime("%b %d, %Y @ %H:%M:%S.000")).replace(
        "timestamp,src,", '"@timestamp",src_host.keyword,'
    ),
    "offsets": timed(
        [
            time.tz_convert(zone).isoformat()
            for time, zone in zip(TIMES, ["Asia/Tokyo", "America/Chicago"] * 15, strict=True)
        ]
    ),
    "spreadsheet days": timed(TIMES.as_unit("s").asi8 / 86400 + 25569),
    **{f"epoch {unit}": timed(TIMES.as_unit(unit).asi8) for unit in ("s", "ms", "us", "ns")},
    **{
        pattern: timed(TIMES.strftime(pattern))
        for pattern in (
            "%d/%m/%Y %H:%M",
            "%-m/%-d/%y %-I:%M %p",
            "%d.%m.%Y %H:%M:%S",
            "%Y/%m/%d %H:%M",
            "%d-%b-%Y %H:%M",
            "%Y%m%dT%H%M%SZ",
            "%a, %d %b %Y %H:%M:%S GMT",
        )
    },
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(read, kind):
    assert contents(read(ORDINARY[kind])) == EXPECTED


def test_a_code_page_that_no_name_depends_on_is_no_obstacle(read):
    plain = CSV.replace("zürich", "a")
    assert contents(read(f"Meßwerte\n{plain}".encode("cp1252"))) == contents(read(plain))


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (CSV.encode("cp1252"), "--encoding", {"encoding": "cp1252"}),
        (
            CLEAN.assign(packet_loss=1.5).to_csv(index=False),
            "--unit packet_loss=percent",
            {"units": {"packet_loss": "%"}},
        ),
        (CSV.replace("timestamp", "when"), "--column timestamp=", {"columns": {"timestamp": "when"}}),
        (CSV.replace("dest", "peer"), "--column dest=", {"columns": {"dest": "peer"}}),
        (CSV + "2024-03-01,zürich,b,broken,,\n", "--missing", {"missing": ["broken"]}),
        (timed(TIMES.strftime("%Hh%M %j %Y")), "--time-format", {"time_format": "%Hh%M %j %Y"}),
        (
            timed(TIMES.tz_convert("Europe/Zurich").tz_localize(None)).replace("timestamp", "time (CET)"),
            "--timezone",
            {"timezone": "Europe/Zurich"},
        ),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, options):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)
    assert contents(read(content, **options)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("timestamp,delay\n", "empty"),
        ("Some prose\nwith, commas, in it", "no table of measurements"),
        ("timestamp,src,dest\n2024-01-01,a,b", "no column of delay"),
        ("timestamp,delay\nsoon,1", "cannot read the time 'soon'"),
        ("timestamp,delay\n1,1\n2,1", "no dates"),
        ("timestamp,delay\n01/02/2024 10:00,1", "--date-order"),
        ("timestamp;delay\n2024-01-01;1,234", "--decimal"),
        ("timestamp,delay\n2024-01-01,1,5\n", "3 cells under 2 headers"),
        ("timestamp,delay\n1.7E+09,1\n", "rounded"),
        ("time,who,delay\n" + "".join(f"2024-01-01,{n},{n}\n" for n in range(9)), "--column link=NAME"),
        ("timestamp,delay,delay\n2024-01-01,1,2", "two columns"),
        ('{"a": ' * 200 + "1" + "}" * 200, "nested deeper"),
        ("[" * 100_000, "not valid JSON"),
        (gzip.compress(CSV.encode())[:-20], "cut short"),
        (gzip.compress(b"0" * (80 << 20), 9), "limit"),
        (CLEAN.to_parquet()[:-20], "damaged"),
        (b"\x89PNG\x00\x00", "not utf-8"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_assumptions_and_rows_set_aside_are_told(read):
    rows = ["13.01.2024 10:00;5,5;1e9", "13.01.2024 10:05;-1;0", "01.01.1970 00:00;5;1e9", "01.01.2099 00:00;5;1e9"]
    reading = read("\n".join(["time;rtt;throughput", *rows]), "probe.csv")
    assert contents(reading)["probe", "probe", "delay"] == [[parse_time("2024-01-13T10:00")], [5.5]]
    assert contents(reading)["probe", "probe", "throughput"][1] == [1e9, 0]
    told = " ".join(reading.notes.lines())
    for part in ("day first", "decimal comma", "UTC", "1: failed probe", "2: rows dated"):
        assert part in told


def test_grafanas_wide_table(read):
    text = (
        '"Time","a.org -> b.org","a.org -> c.org"\n2024-01-01 10:00:00,9.4 Gb/s,\n2024-01-01 11:00:00,940 Mb/s,1 Gb/s\n'
    )
    found = contents(read(text))
    assert found["a.org", "b.org", "throughput"][1] == pytest.approx([9.4e9, 9.4e8])
    assert found["a.org", "c.org", "throughput"][1] == [1e9]
    with pytest.raises(InputError, match="--metric"):
        read("time,x,y\n2024-01-01,1,2")
    assert len(contents(read("time,x,y\n2024-01-01,1,2", metric="delay"))) == 2


def test_esmond_replies_of_one_link_are_joined_by_their_file_names(tmp_path):
    (tmp_path / "rtt_a-b.json").write_text(json.dumps([{"ts": 1717718519, "val": {"9.5": 2, "10.5": 1, "100.0": 1}}]))
    (tmp_path / "traceroute_a-b.json").write_text(json.dumps([{"ts": 1717718519, "val": [{"ip": "192.0.2.1"}, {}]}]))
    (tmp_path / "LICENSE").write_text("not data")
    found = contents(read_files([tmp_path], InputSettings()))
    assert found["a-b", "a-b", "delay"][1] == [10]
    assert ("a-b", "a-b", "route") in found


@pytest.mark.filterwarnings("error")
def test_an_absurd_histogram_is_no_measurement(read):
    points = [{"ts": 1717718519, "val": {"23.4": 1e308, "23.3": 5}}, {"ts": 1717718579, "val": {"23.5": 5}}]
    assert contents(read(json.dumps(points)))["input", "input", "delay"][1] == [23.5]


def test_a_file_name_in_a_legacy_code_page_still_names_its_link(read):
    assert read("time,delay\n2024-01-01,1", "z\udcfcrich.csv").mesh.links[0].src == "z?rich"


def test_pscheduler_results(read):
    def result(minute, kind, outcome, **spec):
        test = {"type": kind, "spec": {"source": "a", "dest": "b", **spec}}
        return json.dumps({"test": test, "schedule": {"start": f"2024-01-01T00:0{minute}:00Z"}, "result": outcome})

    lines = [
        result(0, "latencybg", {"histogram-latency": {"32": 594}, "packets-sent": 600, "packets-lost": 6}),
        result(1, "latencybg", {"latency": {"median": 320}}, **{"bucket-width": 0.0001}),
        result(2, "rtt", {"mean": "PT0.032S"}),
        result(3, "throughput", {"summary": {"summary": {"throughput-bits": 1e9}}}),
        result(4, "throughput", {"succeeded": False}),
    ]
    reading = read("\n".join(lines))
    one_way, ping = ([reading.mesh.series(n, channel)[1].tolist() for channel in range(3)] for n in (0, 1))
    assert (one_way, ping) == ([[32, 32], pytest.approx([0.01]), [1e9]], [[32], [], []])
    assert reading.notes.set_aside["failed throughput test"] == 1


@given(
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n"]),
    st.permutations(list(CLEAN.columns)),
    st.sampled_from([str.upper, str.title, " {} ".format]),
    st.booleans(),
    st.integers(0, 2),
)
def test_varieties_combine(read, separator, encoding, newline, order, header, comma, quoting):
    frame = CLEAN[order].sample(frac=1, random_state=0).rename(columns=header)
    text = frame.to_csv(
        index=False, sep=separator, decimal="," if comma else ".", lineterminator=newline, quoting=quoting
    )
    assert contents(read(text.encode(encoding))) == EXPECTED


@examples(max_examples=300)
@given(
    st.sampled_from(sorted(ORDINARY)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), st.binary(max_size=4)), max_size=4),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, kind, edits):
    content = bytearray(ORDINARY[kind] if isinstance(ORDINARY[kind], bytes) else ORDINARY[kind].encode())
    for place, length, replacement in edits:
        start = int(place * len(content))
        content[start : start + length] = replacement
    try:
        assert np.isfinite(read(bytes(content)).mesh.values).all()
    except InputError as error:
        assert "input.csv" in str(error)
