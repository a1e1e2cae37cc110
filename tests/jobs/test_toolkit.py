"""A stock perfSONAR 5 archive, on OpenSearch 3."""

from contextlib import closing

import pandas as pd
import pytest

from meshsift.jobs.service.scheduler import run_once
from meshsift.pipeline.clients.search import Action
from meshsift.pipeline.sinks.results.store import Store
from tests.support import data, servers
from tests.support.data import at, change, cli, hour
from tests.support.toolkit import as_a_toolkit


@pytest.fixture(scope="module")
def node(conda, request):
    server = servers.OpenSearch3()
    request.addfinalizer(server.close)
    return server.start(conda("opensearch=3")).wait().url


def settings_for(url, folder, *more):
    return [f"archive.url={url}", "archive.profile=perfsonar5", f"state_dir={folder}", "mlflow.enabled=false", *more]


def test_load_fills_the_data_streams_and_a_tick_names_the_router(node, tmp_path):
    client, frame = as_a_toolkit(node), data.mesh("abcdefgh", hours=34, step=10, packet_loss=0.0)
    crosses = frame["src"].isin([*"abc"]) & frame["dest"].isin([*"fgh"])
    first, last = (frame[end].map(lambda name: str(ord(name))) for end in ("src", "dest"))
    frame["hops"] = "192.0.2." + first + crosses.map({True: " 198.51.100.1 * ", False: " "}) + "203.0.113." + last
    change(frame, 30, 99, crosses, delay=20).to_parquet(tmp_path / "mesh.parquet")
    flags = data.flags(*settings_for(node, tmp_path, f"results.url={node}"))
    for command in (["load", tmp_path / "mesh.parquet"], ["setup"], ["run", "--once", "--at", at(33)]):
        assert (done := cli(*command, *flags)).returncode == 0, done.stderr
    assert "pscheduler_trace" in str(client.request("GET", "/_data_stream"))
    (hit,) = client.search("meshsift-incidents", {})["hits"]["hits"]
    assert hit["_source"]["suspect_hops"] == ["198.51.100.1"]


@pytest.mark.parametrize("asked", [{}, {"ip-version": 6}])
def test_a_test_stays_the_same_link_while_dns_fails(node, tmp_path, asked):
    client, documents = as_a_toolkit(node), []
    for row in data.link(hours=50, step=10).itertuples():
        time = pd.Timestamp(row.timestamp).isoformat()
        ends = {"source": {"hostname": "a"}, "destination": {"hostname": "b"}, "ip_version": 6}
        documents.append(
            {
                "@timestamp": time,
                "pscheduler": {"start_time": time},
                "test": {"type": "latencybg", "spec": {"source": "a", "dest": "b"} | asked},
                "meta": {} if 30 <= row.h < 40 else ends,
                "result": {"latency": {"median": row.delay + 0.0001}, "packets": {"loss": 0.0}},
            }
        )
    assert client.bulk([Action({"create": {"_index": "pscheduler_latencybg"}}, each) for each in documents]) == {}
    client.request("POST", "/_refresh")
    settings = data.settings(*settings_for(node, tmp_path))
    for number in (29, 36, 49):
        run_once(settings, hour(number))
    with closing(Store(tmp_path)) as store:
        assert (store.incidents(), [link.ip_version for link in store.past.links()]) == ([], [6])
