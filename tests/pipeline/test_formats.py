"""What a series is, and what other tools write."""

import gzip
import io
import json
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from meshsift.conf import InputError
from meshsift.conf.settings import InputSettings
from meshsift.conf.times import parse_time
from meshsift.jobs.service.backfill import backfill
from meshsift.pipeline.measurements.mesh import METRICS
from meshsift.pipeline.records.state import State
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.tick import run_ticks
from tests.support import data, tool_files
from tests.support.data import at, change, cli, hour, link, run
from tests.support.site import Site, put

TIME, SECONDS = "2026-02-02T00:00:00Z", 1769990400


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read_content(content, name="input.txt", **options):
        path = tmp_path_factory.getbasetemp() / name
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_files([path], InputSettings(**options))

    return read_content


def first_values(reading):
    mesh = reading.mesh
    assert set(mesh.times) == {parse_time(TIME)}
    found = (
        (link.name, metric, mesh.series(n, channel)[1])
        for n, link in enumerate(mesh.links)
        for channel, metric in enumerate(METRICS)
    )
    return {f"{name} {metric}": float(f"{values[0]:.5g}") for name, metric, values in found if len(values)}


def workbook(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"sheet{number}")
        for row in rows:
            sheet.append(row)
        sheet["D3"].number_format = "0.0%"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def iperf(protocol="TCP", reverse=0, **end):
    sockets = [{"local_host": "192.0.2.1", "remote_host": "192.0.2.2"}]
    start = {"connected": sockets, "timestamp": {"timesecs": SECONDS}, "connecting_to": {"host": "b"}}
    return {"start": start | {"test_start": {"protocol": protocol, "reverse": reverse}}, "intervals": [], "end": end}


def matrix(*series):
    result = [
        {"metric": {"__name__": name, "instance": "a", "target": "b"}, "values": [[SECONDS, value]]}
        for name, value in series
    ]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


def scheduled(kind, result, time=TIME, **spec):
    return {
        "schedule": {"start": time},
        "test": {"type": kind, "spec": {"source": "a", "dest": "b"} | spec},
        "result": result,
    }


PING = {"prb_id": 7, "timestamp": SECONDS, "type": "ping", "af": 6, "dst_name": "b", "sent": 4, "rcvd": 3}
PSGET = "source,destination,event_type,tool,summary_type,summary_window,timestamp,"
RATE = {"summary": {"summary": {"throughput-bits": 1e9}}}
SAMPLES = {
    "api runs": (
        [{"start-time": TIME, "participants": ["a", "b"], "result-merged": RATE}, {"result-merged": None}],
        {"a → b throughput": 1e9},
    ),
    "concatenated": (
        json.dumps(scheduled("throughput", RATE, reverse=True), indent=1)
        + json.dumps(scheduled("rtt", {"mean": "PT0.04S", "loss": 0.1}), indent=1),
        {"b → a throughput": 1e9, "a → b (rtt) delay": 40, "a → b (rtt) packet_loss": 0.1},
    ),
    "other tests": (
        [scheduled("http", {"mean": "PT1S"}), scheduled("throughput", RATE, udp=True)],
        {"a → b (udp) throughput": 1e9},
    ),
    "grafana latency": (
        "Time,Min - a -> b (owping) - IPv6,Median - a -> b (owping) - IPv6,Mean - a -> b (ping) - IPv4\n"
        "2026-02-02 00:00:00,9 ms,950 µs,1.2 s\n",
        {"a → b (IPv6) delay": 0.95, "a → b (rtt) delay": 1200},
    ),
    "grafana throughput": (
        "Time,a -> b (iperf3) - IPv4,b -> a (iperf3) - IPv4\n2026-02-02 00:00:00,9.4 Gb/s,\n",
        {"a → b throughput": 9.4e9},
    ),
    "grafana loss": ("Time,a -> b (powstream) - IPv4\n2026-02-02 00:00:00,0.5%\n", {"a → b packet_loss": 0.005}),
    "psget histogram": (
        PSGET
        + "bucket,value\n"
        + "".join(
            f"a,b,histogram-{kind},x,base,0,2026-02-02 00:00:00,0.0001,\"{{u'{x}': 9, u'99': 1}}\"\n"
            for kind, x in (("owdelay", 20.5), ("ttl", 250))
        ),
        {"a → b delay": 20.5},
    ),
    "psget number": (
        PSGET + "value\na,b,packet-loss-rate,x,base,0,2026-02-02 00:00:00,0.02\n",
        {"a → b packet_loss": 0.02},
    ),
    "iperf3": (
        [
            iperf(reverse=1, sum_sent={"bits_per_second": 9e9}, sum_received={"bits_per_second": 8e9}),
            iperf("UDP", sum={"bits_per_second": 1e8, "lost_percent": 25}),
        ],
        {"b → 192.0.2.1 throughput": 8e9, "192.0.2.1 → b (udp) throughput": 7.5e7},
    ),
    "atlas": (
        [
            PING | {"result": [{"rtt": 5}, {"x": "*"}, {"rtt": 6}, {"rtt": 90}]},
            PING | {"prb_id": 8, "rcvd": 0, "avg": -1},
        ],
        {
            "probe-7 → b (IPv6, rtt) delay": 6,
            "probe-7 → b (IPv6, rtt) packet_loss": 0.25,
            "probe-8 → b (IPv6, rtt) packet_loss": 1,
        },
    ),
    "prometheus": (
        matrix(
            ("ping_rtt_mean_seconds", "0.02"),
            ("ping_rtt_worst_seconds", "1"),
            ("ping_loss_ratio", "0.5"),
            ("node_load1", "3"),
        ),
        {"a → b (rtt) delay": 20, "a → b (rtt) packet_loss": 0.5},
    ),
    "psget retyped": (
        PSGET.upper() + "VALUE\na,b,packet-loss-rate,x,base,0,2026-02-02 00:00:00,0.02\nTotal,,,,,,,0.02\n",
        {"a → b packet_loss": 0.02},
    ),
    "atlas retyped": (
        "// exported\n" + json.dumps(PING | {"type": "Ping ", "sent": "4", "rcvd": None, "result": [{"rtt": "5"}]}),
        {"probe-7 → b (IPv6, rtt) delay": 5, "probe-7 → b (IPv6, rtt) packet_loss": 0.75},
    ),
    "both delays": (
        f"timestamp,src,dest,delay,rtt,loss\n{TIME},a,b,10,21,0.1\n",
        {"a → b delay": 10, "a → b packet_loss": 0.1, "a → b (rtt) delay": 21},
    ),
    "workbook": (
        workbook(
            [["Notes"]],
            [["Export"], ["Time", "src", "dest", "Loss (%)", "Delay"], [datetime(2026, 2, 2), "a", "b", 0.015, 1.234]],
        ),
        {"a → b delay": 1.234, "a → b packet_loss": 0.015},
    ),
}
SAVED = {
    "as it is": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "marked and packed": lambda text: gzip.compress(text.encode("utf-8-sig")),
}


def content_of(name):
    content = SAMPLES[name][0]
    return content if isinstance(content, str | bytes) else json.dumps(content, indent=1)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("saved", SAVED)
def test_each_format_is_read_as_it_is(read, name, saved):
    content = content_of(name)
    assert first_values(read(content if isinstance(content, bytes) else SAVED[saved](content))) == SAMPLES[name][1]


@examples(max_examples=300)
@given(
    st.sampled_from(sorted(SAMPLES)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), st.binary(max_size=3)), max_size=3),
)
def test_a_damaged_sample_is_read_or_refused(read, name, edits):
    content = bytearray(raw if isinstance(raw := content_of(name), bytes) else raw.encode())
    for place, length, replacement in edits:
        content[int(place * len(content)) : int(place * len(content)) + length] = replacement
    try:
        assert np.isfinite(read(bytes(content)).mesh.values).all()
    except InputError as error:
        assert "input.txt" in str(error)


def swollen_workbook():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * (80 << 20))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([scheduled("throughput", {"succeeded": False})], r"no row could be used \(1 failed"),
        (matrix(("node_load1", "3")), "'node_load1', which is not delay"),
        (matrix(("", "3")), "--metric"),
        ("timestamp,rtt\n1970-01-01,5\n", "no row has a usable time"),
        (matrix(("ping_rtt", "3")), "--unit delay=s"),
        ("Time,a -> b (iperf3) - IPv4\n2026-02-02 00:00:00,17\n", "--metric"),
        ("1769990400, 20.0\n1769990700, 20.1\n", "has no header"),
        ("host,period,side,other\na,2026-02-01,src,dest\n", "only 'host', 'period'"),
        ('{"a":\n1}\n{"a":' + "[" * 100_000, "nested deeper"),
        (swollen_workbook(), "the limit"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_esmond_histogram_of_another_kind_is_no_delay(read):
    with pytest.raises(InputError, match="not delay"):
        read([{"ts": SECONDS, "val": {"250": 600}}], "histogram-ttl_a-b.json")


@pytest.mark.parametrize(
    ("write", "options", "expected"),
    [
        (tool_files.reverse_throughput, {}, [("b.example → a.example", "throughput", "tcp")]),
        (tool_files.rtt_and_owd_step, {}, [("a.example → b.example", "delay", "owd")]),
        (tool_files.rtt_added, {}, []),
        (tool_files.tcp_and_udp, {}, []),
        (tool_files.udp_receiver, {}, [("a.example → b.example (udp)", "throughput", "udp")]),
        (tool_files.same_name_csv, {"ends": "{src}-{dest}"}, [("a → b", "delay", None)]),
        (tool_files.same_name_csv, {}, [("a-b/delay", "delay", None)]),
        (tool_files.host_case, {}, [("a.example → b.example", "delay", None)]),
        (tool_files.rtt_minus_one, {}, [("a.example → b.example (rtt)", "packet_loss", "rtt")]),
    ],
)
def test_the_cases_of_mixed_tests(tmp_path, write, options, expected):
    mesh = read_files([write(tmp_path)], InputSettings(**options)).mesh
    outcome = replay(mesh, data.settings())
    flagged_series = {(interval.link_name, interval.metric, interval.test) for interval in outcome.intervals}
    assert flagged_series >= set(expected)
    flagged_links = {interval.link_name.removesuffix(" (rtt)") for interval in outcome.intervals}
    expected_links = {link_name.removesuffix(" (rtt)") for link_name, _metric, _test in expected}
    assert flagged_links == expected_links
    assert len(outcome.incidents) == len(expected)


@pytest.mark.parametrize(
    "write",
    [
        tool_files.api_runs,
        tool_files.grafana_latency,
        tool_files.iperf3,
        tool_files.prometheus,
        tool_files.atlas_ping,
        tool_files.psget_histogram,
        tool_files.pretty_runs,
    ],
)
def test_the_cases_of_other_tools_are_one_link(tmp_path, write):
    (only_link,) = read_files([write(tmp_path)], InputSettings()).mesh.links
    assert only_link.dest == "b.example"


def test_ends_come_from_paths_as_a_note_offers(tmp_path):
    paths = [tool_files.esmond_pairs(tmp_path)]
    notes = read_files(paths, InputSettings()).notes
    assert any("--ends" in line for line in notes.lines())
    expected_names = [f"a.example → {host}.example (rtt)" for host in "bcd"]
    for pattern in ("{src}_{dest}", "rtt_{src}_{dest}.json", "*/*_{src}_{dest}"):
        mesh = read_files(paths, data.settings(f"input.ends={pattern}").input).mesh
        assert [link.name for link in mesh.links] == expected_names
    with pytest.raises(InputError, match="more than one way"):
        read_files(paths, InputSettings(ends="{src}.{dest}"))


def test_files_are_joined_over_time_and_told_of_when_they_disagree(tmp_path):
    frame = link()[["timestamp", "delay"]]
    for month, rows in (("01", frame[:300]), ("02", frame[280:])):
        (tmp_path / month).mkdir()
        rows.to_csv(tmp_path / month / "delay.csv", index=False)
    for number in range(63):
        (tmp_path / f"{number}.csv").touch()
    mesh, notes = read_files([tmp_path], InputSettings())
    assert (len(mesh.links), sum("no rows" in line for line in notes.lines())) == (1, 1)
    link().to_csv(tmp_path / "one.csv"), link(delay=41).to_csv(tmp_path / "other.csv")
    assert any(
        "different values over the same period" in line
        for line in read_files([tmp_path], InputSettings()).notes.lines()
    )


def test_interleaved_tests_are_told_of_and_parted_by_the_option(read):
    frame = link().assign(size=lambda x: np.where(x.index % 3, "small", "jumbo"))
    mixed = change(frame, 0, 99, frame["size"] == "jumbo", delay=20).to_csv(index=False)
    assert any("turns between 20.0 ms and 40.0 ms" in x and "--column test=" in x for x in read(mixed).notes.lines())
    assert [x.test for x in read(mixed, columns={"test": "size"}).mesh.links] == ["jumbo", "small"]
    hopping = change(frame, 0, 99, np.random.default_rng(0).random(len(frame)) < 0.3, delay=20)
    assert not any("turns" in line for line in read(hopping.to_csv(index=False)).notes.lines())


def test_ids_do_not_depend_on_the_kind_of_test_and_old_records_carry_on():
    frame = change(link("Ps.A", "b"), 30, 40, delay=10)
    pings = frame.rename(columns={"delay": "rtt"})
    (plain,), (ping,), both = (
        run(frame).intervals,
        run(pings).intervals,
        run(frame.assign(rtt=frame["delay"] * 2)).intervals,
    )
    assert (plain.id, plain.src, ping.test, len({each.id for each in both})) == (ping.id, "Ps.A", "rtt", 2)
    state = State()
    list(run_ticks(data.mesh_of(frame), [hour(33)], state, data.settings()))
    list(run_ticks(data.mesh_of(pings.assign(src="ps.a.")), [hour(n) for n in range(34, 45)], state, data.settings()))
    assert [(x.id, x.test, x.closed_reason) for x in state.intervals.values()] == [(plain.id, "rtt", "recovered")]


def test_pings_and_one_way_tests_that_change_at_one_instant_each_keep_their_verdict():
    """The pings are flagged first, and take the id that the sparser one-way tests would have had."""
    one_way = change(link(step=30, test="owd"), 30, 40, delay=10)
    pings = change(link(step=5, delay=40.0, test="rtt"), 30, 40, delay=20)
    mesh = data.mesh_of(pd.concat([one_way, pings]))
    ticks = [hour(number) for number in range(29, 46)]

    in_one_run = [result.intervals for result in run_ticks(mesh, ticks, State(), data.settings())]
    state = State()
    hour_by_hour = [next(run_ticks(mesh, [tick], state, data.settings())).intervals for tick in ticks]

    assert hour_by_hour == in_one_run
    first, second = sorted(state.intervals.values(), key=lambda interval: interval.detected_at)
    assert (first.test, second.test) == ("rtt", "owd")
    assert first.start == second.start
    assert first.detected_at < second.detected_at


def test_reverse_udp_and_ping_tests_are_the_same_in_opensearch_as_in_a_file(opensearch, tmp_path, read):
    site, random, runs, stored = Site(opensearch, tmp_path, "perfsonar5"), np.random.default_rng(0), [], {}

    def add(kind, time, raw, result, **spec):
        spec |= {"source": "A.example." if time > 25 else "a.example"}
        runs.append(scheduled(kind, raw, at(time), **spec))
        stored.setdefault(kind, []).append(
            {"pscheduler": {"start_time": at(time)}, "test": runs[-1]["test"], "result": result}
        )

    for time in np.arange(0, 44, 0.25):
        bad, rate, ms = 30 <= time < 38, float(random.integers(8900, 9100)) * 1e6, float(random.integers(398, 402)) / 10
        for offset, spec, sent, counts in (
            (0, {}, rate, {}),
            (0.05, {"reverse": True}, rate / (1 + 7 * bad), {}),
            (0.1, {"udp": True}, 5e8, {"sent": 1000, "lost": 800 * bad}),
        ):
            raw = {"summary": {"summary": {"throughput-bits": sent} | counts}}
            add(
                "throughput",
                time + offset,
                raw,
                {"throughput": sent} | {f"packets_{k}": v for k, v in counts.items()},
                **spec,
            )
        add("rtt", time, {"mean": f"PT{(ms + 24 * bad) / 1000}S"}, {"rtt": {"mean": (ms + 24 * bad) / 1000}})
        add("latency", time, {"histogram-latency": {str(ms / 2): 600}}, {"latency": {"median": ms / 2}})
    site.overrides.append("archive.indices.trace=null")
    for kind, documents in stored.items():
        put(site, site.indices[kind], json.loads(json.dumps(documents, default=float)))
    expected = replay(read(json.dumps(runs, default=float)).mesh, data.settings(), hour(24), hour(44)).intervals
    assert sorted(x.link_name for x in expected) == ["a.example → b (rtt)", "a.example → b (udp)", "b → a.example"]
    for number in (24, 44):
        site.tick(number)
    other = Site(opensearch, tmp_path / "other", "perfsonar5")
    backfill(other.settings(*(x for x in site.overrides if x.startswith("archive."))), hour(24), hour(44), 1)
    for found in (site.indexed(), other.indexed()):
        assert sorted((x.id, x.test, x.end, round(x.observed, 3)) for x in found) == sorted(
            (x.id, x.test, x.end, round(x.observed, 3)) for x in expected
        )


def test_inspect_says_what_was_understood(tmp_path):
    frame = link(hours=2).rename(columns={"delay": "rtt"})
    pd.concat([frame, frame[:1].assign(rtt=-1, timestamp=pd.NaT)]).to_csv(tmp_path / "a.csv", index=False)
    done = cli("inspect", tmp_path / "a.csv")
    assert all(text in done.stdout for text in ("a → b", "rtt", "20.0 ms", "5 min", "2026-03-02 01:55", "set aside 1"))
