"""Invented measurements, in the files that other tools write.

Each writer takes a folder, writes into it, and returns the path to read. Tests run from a.example to b.example, and
times are hours after `data.START`.
"""

import gzip
import json

import numpy as np

from tests.support import data

SOURCE = "a.example"
DEST = "b.example"
FIVE_MINUTES = 5 / 60
TWO_DAYS = np.arange(0, 48, FIVE_MINUTES).round(6).tolist()
TWO_HOURS = TWO_DAYS[:24]
TWELVE_DAYS = list(range(0, 288, 2))


def _write(path, text):
    """Write the text, compressed if the name ends in .gz, and return the path."""
    content = text.encode()
    if path.suffix == ".gz":
        content = gzip.compress(content)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def _write_lines(path, lines):
    return _write(path, "\n".join(lines) + "\n")


def _write_json_lines(path, documents):
    return _write_lines(path, map(json.dumps, documents))


def _seconds(hour):
    return data.START // 1000 + round(hour * 3600)


def _iso_time(hour):
    return f"{np.datetime64(_seconds(hour), 's')}Z"


def _plain_time(hour):
    """Return the time as Grafana and psget write it, such as 2026-03-02 00:05:00."""
    return _iso_time(hour).replace("T", " ").removesuffix("Z")


def _noisy(level, hours, seed=0):
    """Return pairs of an hour and a value that is within about 0.5% of the level."""
    values = level * np.random.default_rng(seed).normal(1, 0.005, len(hours))
    return list(zip(hours, values.round(2).tolist(), strict=True))


# pScheduler


def _run(kind, hour, result, **spec):
    return {
        "schedule": {"start": _iso_time(hour)},
        "participants": [SOURCE],
        "test": {"type": kind, "spec": {"source": SOURCE, "dest": DEST, **spec}},
        "result": {"succeeded": True, **result},
    }


def _throughput_result(bits, **counts):
    return {"summary": {"summary": {"throughput-bits": bits, **counts}}}


def _throughput_run(hour, bits, **spec):
    return _run("throughput", hour, _throughput_result(bits), **spec)


def _latency_run(hour, milliseconds, kind="latencybg"):
    counts = {"packets-sent": 600, "packets-lost": 0, "packets-received": 600}
    return _run(kind, hour, counts | {"histogram-latency": {f"{milliseconds:.2f}": 600}})


def _ping_run(hour, milliseconds):
    counts = {"sent": 10, "received": 10, "lost": 0, "loss": 0.0}
    return _run("rtt", hour, counts | {"mean": f"PT{milliseconds / 1000:.6f}S"})


def reverse_throughput(folder):
    """Forward and reverse tests take turns. At hour 240 the reverse ones, from b to a, fall from 9 Gbit/s to 1."""
    runs = [_throughput_run(hour, bits) for hour, bits in _noisy(9e9, TWELVE_DAYS)]
    for hour, bits in _noisy(9e9, TWELVE_DAYS, seed=1):
        measured = bits / 9 if hour >= 240 else bits
        runs.append(_throughput_run(hour + 1, measured, reverse=True))
    return _write_json_lines(folder / "runs.jsonl.gz", runs)


def rtt_and_owd_step(folder):
    """One-way tests and pings share a link. From hour 36 to 42 it takes 10 ms longer, which both see."""
    runs = []
    for hour, one_way in _noisy(20, TWO_DAYS):
        extra = 10 if 36 <= hour < 42 else 0
        runs.append(_latency_run(hour, one_way + extra))
        runs.append(_ping_run(hour + 2 / 60, 2 * one_way + extra))
    return _write_json_lines(folder / "runs.jsonl.gz", runs)


def rtt_added(folder):
    """At hour 36, pings of 40 ms join the less frequent one-way tests of 20 ms. Nothing is wrong."""
    runs = [_latency_run(hour, delay) for hour, delay in _noisy(20, TWO_DAYS[::3])]
    runs += [_ping_run(hour + 2 / 60, delay) for hour, delay in _noisy(40, TWO_DAYS, seed=1) if hour >= 36]
    return _write_json_lines(folder / "runs.jsonl.gz", runs)


def tcp_and_udp(folder):
    """At hour 240, hourly UDP tests that are capped at 50 Mbit/s join TCP tests of 9 Gbit/s. Nothing is wrong."""
    runs = [_throughput_run(hour, bits) for hour, bits in _noisy(9e9, TWELVE_DAYS)]
    runs += [_throughput_run(hour + 0.5, 5e7, udp=True, bandwidth=50_000_000) for hour in range(240, 288)]
    return _write_json_lines(folder / "runs.jsonl.gz", runs)


def udp_receiver(folder):
    """UDP tests always send 500 Mbit/s. From hour 240, only a fifth of it arrives."""
    packets = 400_000
    runs = []
    for hour, bits in _noisy(5e8, TWELVE_DAYS):
        arriving = 0.2 if hour >= 240 else 1
        counts = {"receiver-throughput-bits": 5e8 * arriving, "sent": packets, "lost": round(packets * (1 - arriving))}
        runs.append(_run("throughput", hour, _throughput_result(bits, **counts), udp=True, bandwidth=500_000_000))
    return _write_json_lines(folder / "runs.jsonl.gz", runs)


def api_runs(folder):
    """The API of pScheduler lists runs without their test, so only the participants name the ends."""
    runs = [
        {
            "start-time": _iso_time(hour),
            "end-time": _iso_time(hour),
            "state": "finished",
            "participants": [SOURCE, DEST],
            "participant": 0,
            "result-merged": {"succeeded": True, **_throughput_result(bits)},
        }
        for hour, bits in _noisy(9e9, TWO_HOURS)
    ]
    return _write(folder / "runs.json", json.dumps(runs))


def pretty_runs(folder):
    """Indented runs follow each other, with no list around them."""
    runs = [_latency_run(hour, delay, kind="latency") for hour, delay in _noisy(20, TWO_HOURS)]
    return _write_lines(folder / "runs.json", [json.dumps(run, indent=2) for run in runs])


# Plain tables


def same_name_csv(folder):
    """Only their folders tell two files named delay.csv apart. From hour 36 to 42, a-b takes 10 ms longer."""
    slowed = ["timestamp,delay"]
    for hour, delay in _noisy(20, TWO_DAYS):
        extra = 10 if 36 <= hour < 42 else 0
        slowed.append(f"{_seconds(hour)},{delay + extra:.2f}")
    steady = [f"{_seconds(hour) + 10},{delay}" for hour, delay in _noisy(80, TWO_DAYS, seed=1)]
    _write_lines(folder / "a-b" / "delay.csv", slowed)
    _write_lines(folder / "a-c" / "delay.csv", ["timestamp,delay", *steady])
    return folder


def host_case(folder):
    """At hour 36 the delay rises by 10 ms, just as the source begins to be spelt with a capital."""
    table = data.link(SOURCE, DEST)
    table = data.change(table, 36, 48, delay=10)
    table.loc[table["h"] >= 36, "src"] = SOURCE.capitalize()
    return _write(folder / "delays.csv", table[["timestamp", "src", "dest", "delay"]].to_csv(index=False))


def rtt_minus_one(folder):
    """Four hosts ping each other. From hour 36 to 42 the pings from a to b get no answer, which is written as -1."""
    table = data.mesh([f"{host}.example" for host in "abcd"]).rename(columns={"delay": "rtt"})
    on_the_link = (table["src"] == SOURCE) & (table["dest"] == DEST)
    table.loc[on_the_link & table["h"].between(36, 42, inclusive="left"), "rtt"] = -1
    return _write(folder / "pings.csv.gz", table[["timestamp", "src", "dest", "rtt"]].to_csv(index=False))


# Grafana


def _grafana_header(statistics, tool, quote=""):
    titles = [f"{statistic} {SOURCE} -> {DEST} ({tool}) - IPv4" for statistic in statistics]
    return ",".join(f"{quote}{title}{quote}" for title in ["Time", *titles])


def grafana_latency(folder):
    """The latency panel has three columns for one link."""
    lines = [_grafana_header(["95th percentile -", "Median -", "Min -"], "powstream")]
    for hour, median in _noisy(20, TWO_HOURS):
        lines.append(f"{_plain_time(hour)},{median + 1:.1f} ms,{median:.1f} ms,19.4 ms")
    return _write_lines(folder / "panel.csv", lines)


def grafana_loss_panel(folder):
    """The loss panel calls its only column "Max". The loss goes from 0 to 2.5% after an hour."""
    lines = [_grafana_header(["Max -"], "powstream", quote='"')]
    for hour in TWO_HOURS:
        loss = "2.50%" if hour >= 1 else "0%"
        lines.append(f"{_plain_time(hour)},{loss}")
    return _write_lines(folder / "panel.csv", lines)


def grafana_rtt_panel(folder):
    """The round-trip panel labels seconds as ms, and lacks a space in one title. The mean doubles from 42 ms."""
    lines = [_grafana_header(["Minimum-", "Mean -", "Max -"], "ping", quote='"')]
    for hour in TWO_HOURS:
        mean = 0.084 if hour >= 1 else 0.042
        lines.append(f"{_plain_time(hour)},0.0410 ms,{mean:.4f} ms,0.0900 ms")
    return _write_lines(folder / "panel.csv", lines)


# Prometheus


def _steady_series(value, labels):
    return {"metric": labels, "values": [[_seconds(hour), str(value)] for hour in TWO_HOURS]}


def _write_range_query(folder, series):
    answer = {"status": "success", "data": {"resultType": "matrix", "result": series}}
    return _write(folder / "query.json", json.dumps(answer))


def prometheus(folder):
    """An exporter names the prober in `instance` and the other end in `target`."""
    labels = {"__name__": "ping_rtt_seconds", "instance": SOURCE, "target": DEST}
    return _write_range_query(folder, [_steady_series(0.02, labels)])


def prometheus_telegraf(folder):
    """Telegraf names the other end in `url`, and gives loss in percent: none to x.example, and 20 to y.example."""
    labels = {"__name__": "ping_percent_packet_loss", "instance": "agent:9273", "host": "agent", "job": "telegraf"}
    series = [_steady_series(0, labels | {"url": "x.example"}), _steady_series(20, labels | {"url": "y.example"})]
    return _write_range_query(folder, series)


def prometheus_two_probers(folder):
    """Only `job` tells two blackbox exporters apart. They reach one host in 10 ms and in 110 ms."""
    labels = {"__name__": "probe_icmp_duration_seconds", "phase": "rtt", "instance": "ps.b.example"}
    series = [
        _steady_series(0.01, labels | {"job": "blackbox-chicago"}),
        _steady_series(0.11, labels | {"job": "blackbox-geneva"}),
    ]
    return _write_range_query(folder, series)


# Other tools


def iperf3(folder):
    """Each line is a run of iperf3, which names the server by address and by name."""
    runs = []
    for hour, bits in _noisy(9e9, TWO_HOURS):
        start = {
            "connected": [{"local_host": "192.0.2.1", "remote_host": "192.0.2.2"}],
            "timestamp": {"timesecs": _seconds(hour)},
            "connecting_to": {"host": DEST},
        }
        interval = {"streams": [{"rtt": 20_000}], "sum": {"start": 0, "end": 1, "bits_per_second": bits}}
        runs.append({"start": start, "intervals": [interval], "end": {"sum_received": {"bits_per_second": bits}}})
    return _write_json_lines(folder / "runs.jsonl", runs)


def atlas_ping(folder):
    """A RIPE Atlas probe sends three pings at a time, and names the target by address and by name."""
    probe = {"type": "ping", "af": 4, "prb_id": 1, "from": "192.0.2.1", "src_addr": "192.0.2.1"}
    target = {"dst_name": DEST, "dst_addr": "192.0.2.2"}
    results = []
    for hour, rtt in _noisy(20, TWO_HOURS):
        replies = {"sent": 3, "rcvd": 3, "result": [{"rtt": rtt}] * 3, "min": rtt, "avg": rtt, "max": rtt}
        results.append(probe | target | replies | {"timestamp": _seconds(hour)})
    return _write(folder / "results.json.gz", json.dumps(results))


def psget_histogram(folder):
    """esmond-ps-get writes each histogram as a Python dictionary in one cell."""
    lines = ["source,destination,event_type,tool,summary_type,summary_window,timestamp,bucket,value"]
    for hour, delay in _noisy(20, TWO_HOURS):
        histogram = {f"{delay:.1f}": 600}
        lines.append(f"{SOURCE},{DEST},histogram-owdelay,pscheduler/x,base,0,{_plain_time(hour)},0.0001,{histogram}")
    return _write_lines(folder / "export.csv.gz", lines)


def esmond_pairs(folder):
    """Three files of esmond's histograms have their ends in their names only, as in rtt_a.example_b.example.json."""
    pairs = folder / "esmond_pairs"
    for seed, host in enumerate("bcd"):
        points = [{"ts": _seconds(hour), "val": {f"{rtt:.1f}": 10}} for hour, rtt in _noisy(20, TWO_HOURS, seed)]
        _write(pairs / f"rtt_{SOURCE}_{host}.example.json", json.dumps(points))
    return pairs
