"""Exports of tools that watch one machine's connection."""

import gzip
import json
import subprocess

import pytest

from meshsift.conf import InputError
from meshsift.pipeline.measurements.mesh import DELAY, LOSS, ROUTE, THROUGHPUT
from meshsift.pipeline.sources.files import read_files
from tests.support import data
from tests.support.data import at, hour


def read(folder, text, *overrides, name="home.csv"):
    (folder / name).write_text(text)
    return read_files([folder / name], data.settings(*overrides).input).mesh


def values(mesh, channel):
    return {link.name: own.tolist() for n, link in enumerate(mesh.links) if len(own := mesh.series(n, channel)[1])}


def test_atlas_traceroutes_are_paths(tmp_path):
    probes = [[{"from": "192.0.2.1", "rtt": 1}], [{"x": "*"}], [{"x": "*"}, {"from": "192.0.2.9", "rtt": 3}]]
    result = {"type": "traceroute", "prb_id": 7, "timestamp": hour(0) // 1000, "dst_name": "b", "af": 4}
    mesh = read(tmp_path, json.dumps([result | {"result": [{"hop": n, "result": x} for n, x in enumerate(probes, 1)]}]))
    assert [mesh.paths[int(code)] for code in values(mesh, ROUTE)["probe-7 → b"]] == ["192.0.2.1 * 192.0.2.9"]


def test_a_speed_tests_table_with_a_bad_time(tmp_path):
    rows = [f"{time},12.5,940,0.5" for time in (*map(at, range(20)), "soon")]
    mesh = read(tmp_path, "\n".join(["timestamp,ping_ms,download_mbps,jitter_ms", *rows]))
    assert ([*values(mesh, DELAY).values()], [*values(mesh, THROUGHPUT).values()]) == ([[12.5] * 20], [[940e6] * 20])


def test_a_table_whose_only_end_is_the_target(tmp_path):
    mesh = read(tmp_path, f"time,target,delay\n{at(0)},b,5\n{at(0)},c,6")
    assert values(mesh, DELAY) == {"home → b": [5], "home → c": [6]}


@pytest.mark.parametrize("advice", [[], ["input.metric=delay"]])
def test_influxdbs_annotated_table_is_read_by_its_fields(tmp_path, advice):
    head = "#group,false,false,false,false,true,true,true\n"
    head += "#datatype,string,long,dateTime:RFC3339,double,string,string,string"
    head += "\n#default,_result,,,,,,\n,result,table,_time,_value,_field,src,dest\n"
    fields = {"delay": 5, "packet_loss": 0.25, "throughput": 1e9}
    mesh = read(tmp_path, "\n".join(f"{head},,0,{at(0)},{x},{name},a,b\n" for name, x in fields.items()), *advice)
    assert [values(mesh, each)["a → b"] for each in (DELAY, LOSS, THROUGHPUT)] == [[5], [0.25], [1e9]]


def test_an_error_reply_gives_its_own_error(tmp_path):
    with pytest.raises(InputError, match=r"error reply.*exceeded maximum resolution"):
        read(tmp_path, json.dumps({"status": "error", "errorType": "bad_data", "error": "exceeded maximum resolution"}))


def test_a_file_that_does_not_fit_in_memory_is_refused(tmp_path):
    # It unpacks to 2.6 GB. The noise makes it large enough to be allowed that much.
    noise = gzip.compress(data.np.random.default_rng(0).bytes(2_000_000))
    path = tmp_path / "large.csv.gz"
    path.write_bytes(noise + gzip.compress(b"timestamp,delay\n" + b"2026-03-02,1\n" * 4_000_000) * 50)
    command = ["sh", "-c", 'ulimit -v 2500000; exec "$@"', "sh", *data.COMMAND, "inspect", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n"), "do not fit in memory" in done.stderr) == (2, 1, True), (
        done.stderr
    )
