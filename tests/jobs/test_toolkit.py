"""A stock perfSONAR 5 archive, on OpenSearch 3."""

import json
import re
from contextlib import closing
from fnmatch import fnmatch

import jsonschema
import pandas as pd
import pytest
import yaml

from meshsift.conf.times import DAY, iso, parse_time
from meshsift.jobs.commands.try_archive import run_try
from meshsift.jobs.service import trial
from meshsift.jobs.service.health import serving_health
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.scheduler import run_once
from meshsift.pipeline.clients.search import Action
from meshsift.pipeline.measurements.mesh import Span
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.store.store import Store
from tests.support import data, grafana, servers
from tests.support.data import at, change, cli, hour, wait_for
from tests.support.desk import get
from tests.support.forking import Command
from tests.support.toolkit import AnonymousDoor, as_a_toolkit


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
        assert (store.incidents.overlapping(), [link.ip_version for link in store.past.links()]) == ([], [6])


def fill(node, frame):
    client = as_a_toolkit(node)
    load(data.mesh_of(frame), data.settings(f"archive.url={node}", "archive.profile=perfsonar5").archive)
    return client


@pytest.fixture
def door(node, tmp_path, request):
    server = AnonymousDoor(node, tmp_path)
    request.addfinalizer(server.close)
    return server


def test_try_shows_rnps_slow_site_to_an_anonymous_reader_and_run_carries_on(node, door, real_data, browser, tmp_path):
    mesh, end = (
        read_files([real_data / "rnp-2024/throughput.parquet"], data.settings().input).mesh,
        parse_time("2024-07-12"),
    )
    as_a_toolkit(node)
    archive = data.settings(*settings_for(node, tmp_path)).archive
    load(mesh.read(mesh.links, Span(end - 60 * DAY, end - 60 * DAY, end)), archive)
    port = servers.free_port()
    command = Command("try", door.host.removeprefix("https://"), "-k", "--set", f"health.port={port}", cwd=tmp_path)
    try:
        wait_for(lambda: "Pages:" in command.said("stdout") or not command.process.is_alive(), 200)
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{port}/audit")
        shown = page.inner_text("main")
        page.close()
        command.process.terminate()
    finally:
        done = command.wait(20)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    (row,) = [line for line in done.stdout.splitlines() if " fallen " in line]
    figures = [int(each) for each in re.findall(r"(\d+) Mbit/s", row)]
    assert " ac " in row and 300 < min(figures) < 450 and 850 < max(figures) < 1000
    assert all(f"{each} Mbit/s" in shown for each in figures)
    assert {path for _, path in door.refused} == {"/opensearch/ps_owd,ps_packetloss,ps_throughput/_search"}

    offered = done.stdout.split("from here on: meshsift ")[1].splitlines()[0].split()
    with closing(Store(tmp_path / "meshsift-try")) as store:
        before, last = {each.id for each in store.incidents.overlapping()}, store.ticks.last()
    assert cli(*offered, "--once", "--at", iso(last + data.HOUR)).returncode == 0
    with closing(Store(tmp_path / "meshsift-try")) as store:
        assert (store.ticks.last(), {each.id for each in store.incidents.overlapping()}) == (last + data.HOUR, before)
    assert "holds other results" in cli("try", door.url, "-k", cwd=tmp_path).stderr


def test_older_days_that_fill_in_afterwards_give_the_same_findings(node, tmp_path, monkeypatch, capsys):
    frame = data.mesh("abcde", hours=24 * 12, step=20)
    frame = change(change(frame, 100, 110, frame["src"] == "a", delay=15), 250, 999, frame["dest"] == "b", delay=25)
    fill(node, frame)

    def found(name):
        run_try(data.settings(), node, insecure=False, length=9 * DAY, folder=tmp_path / name, serve=False)
        with closing(Store(tmp_path / name)) as store:
            places = sorted(
                (x.suspects, x.start, x.end, x.status) for x in store.incidents.overlapping() if not x.merged_into
            )
            return places, store.levels.days().keys()

    at_once = found("at once")
    monkeypatch.setattr(trial, "_DOCUMENTS_AT_ONCE", len(frame) // 3)
    assert found("in two steps") == at_once == found("in two steps")
    assert [(suspects, status) for suspects, *_, status in at_once[0]] == [(["A", "a"], "closed"), (["B", "b"], "open")]
    assert [each.name for each in (tmp_path / "in two steps").glob("*.yaml")] == ["meshsift.yaml"]


def test_what_stops_try_gets_one_line_that_says_what_to_do(node, door, receiver, tmp_path):
    def said(*arguments):
        done = cli("try", *arguments, "--no-serve", cwd=tmp_path)
        assert done.returncode and len(done.stderr.splitlines()) == 1 and "s3cret" not in done.stderr, done.stderr
        return done.stderr

    as_a_toolkit(node)
    assert "add --insecure" in said(door.host)
    assert "/opensearch has no latency or throughput results" in said(
        door.host, "--set", f"archive.ca_file={door.certificate}"
    )
    assert "check the address" in said(f"http://127.0.0.1:{servers.free_port()}")
    assert "that is no address" in said("ftp://kim:s3cret@127.0.0.1")
    for receiver.status, receiver.body in ((200, b"<html>"), (200, b"{}"), (404, b"<html>"), (302, b"")):
        assert "no OpenSearch or Elasticsearch answers" in said(receiver.url + "/grafana/d/1")
    receiver.status = 401
    assert "needs a login; set MESHSIFT_ARCHIVE__USERNAME" in said(receiver.url)
    assert "refuses this login" in said(receiver.url.replace("//", "//kim:s3cret@"))
    assert not (tmp_path / "meshsift-try").exists()


def test_the_offered_settings_hold_no_password_and_an_edited_file_stays(node, tmp_path):
    fill(node, data.mesh(hours=3))
    (edited := tmp_path / "meshsift.yaml").write_text("sensitivity: 2")
    done = cli("try", node.replace("//", "//kim:s3cret@"), "--no-serve", "-o", tmp_path)
    offered = (tmp_path / "meshsift-2.yaml").read_text()
    assert "MESHSIFT_ARCHIVE__PASSWORD=... meshsift run" in done.stdout and "cannot tell yet" in done.stdout.lower()
    assert "s3cret" not in offered + done.stdout + done.stderr and edited.read_text() == "sensitivity: 2"
    assert yaml.safe_load(offered)["archive"] == {"url": node, "profile": "perfsonar5", "username": "kim"}


def test_doctor_names_the_right_profile_and_address(node, door, tmp_path):
    fill(node, data.mesh(hours=3))
    common = [f"state_dir={tmp_path}", "mlflow.enabled=false", "archive.verify_tls=false"]
    assert "set archive.profile to perfsonar5\n" in cli("doctor", *data.flags(f"archive.url={node}", *common)).stdout
    told = cli("doctor", *data.flags(f"archive.url={door.host}", *common)).stdout
    assert f"set archive.url to {door.url} and archive.profile to perfsonar5" in told


def test_the_ready_settings_take_site_names_from_the_template(node, door, root, tmp_path):
    frame = data.mesh("abcde", hours=34).drop(columns=["src_site", "dest_site"])
    fill(node, change(frame, 30, 99, frame["src"] == "a", delay=20))
    shown = {"a": {"display-name": "North"}, "b": {"display-set": "South"}, "c": {"display-set": "a"}, "d": {}}
    shown["e"] = {"display-name": "overruled"}
    spec = {"source": "{% address[0] %}", "dest": "{% address[1] %}"}
    template = {
        "addresses": {name: {"address": name, "_meta": meta} for name, meta in shown.items()},
        "groups": {"all": {"type": "mesh", "addresses": [{"name": name} for name in shown]}},
        "tests": {"owd": {"type": "latencybg", "spec": spec}},
        "tasks": {"owd": {"group": "all", "test": "owd"}},
    }
    (tmp_path / "mesh.json").write_text(json.dumps(template))
    own = [f"archive.url={door.url}", f"state_dir={tmp_path}", f"psconfig={tmp_path / 'mesh.json'}", "sites.e=East"]
    own += ["notify.admin.sites=Elsewhere", f"health.port={servers.free_port()}"]
    settings = data.load_settings(root / "conf/ready/toolkit.yaml", None, own, {})
    with Service(settings) as service, serving_health(service):
        service.catch_up(hour(33))
        (incident,) = service.store.incidents.overlapping()
        metrics = get(settings.health.page_url() + "metrics")[1]
    worst = {site: float(x) for site, x in re.findall(r'meshsift_site_severity\{site="(.*)"\} (.*)', metrics)}
    assert worst == {"North": incident.severity, "South": 0, "d": 0, "East": 0} and incident.severity > 0


def test_grafanas_files_are_valid_and_each_query_finds_its_rows(node, real_data, tmp_path):
    frame = data.mesh(["ps-1", "b", "c", "d"], packet_loss=0.0, throughput=9e9)
    frame = change(frame, 30, 99, frame["src"] == "ps-1", delay=10)
    client = fill(node, change(frame, 34, 37, frame["src"] == "c", packet_loss=0.05))
    floor = 'floors=[{"host": "d", "delay_ms": 5}]'
    flags = data.flags(*settings_for(node, tmp_path, f"results.url={node}", "results.index=shown", floor))
    for command in (["setup"], ["run", "--once", "--at", at(29)], ["run", "--once", "--at", at(48)]):
        assert (done := cli(*command, *flags)).returncode == 0, done.stderr
    client.request("POST", "/_refresh")
    folder = tmp_path / "grafana"
    board = json.loads((folder / "provisioning/dashboards/meshsift/meshsift.json").read_text())
    (annotation,) = board["annotations"]["list"]
    # The plug-in reads an annotation's four fields where the schema does not list them.
    listed = {key: value for key, value in annotation.items() if not key.endswith("Field")}
    schema = json.loads((real_data / "grafana-dashboard.schema.json").read_text())
    jsonschema.validate(board | {"annotations": {"list": [listed]}}, schema)

    sources = yaml.safe_load((folder / "provisioning/datasources/meshsift.yaml").read_text())["datasources"]
    index_of = {x["uid"]: x["jsonData"]["database"] for x in sources}
    (readable,) = yaml.safe_load((folder / "roles.yml").read_text())["meshsift_reader"]["index_permissions"]
    assert all(any(fnmatch(index, x) for x in readable["index_patterns"]) for index in index_of.values())
    index_of["f990c0c6-a920-41c2-8b3e-a43e6ff9234a"] = "pscheduler*"
    period, found = (hour(24), hour(48)), {}
    for panel in board["panels"]:
        (target,) = panel["targets"]
        index = index_of[target["datasource"]["uid"]]
        for chosen in ({}, {"source": "ps-1", "dest": "b"}):
            reply = client.search(index, grafana.of_a_panel(target, period, **chosen))
            values = re.findall(r'"value": \d', json.dumps(reply.get("aggregations")))
            found.setdefault(panel["title"].split(":")[0], []).append(len(values or reply["hits"]["hits"]))
        if panel["type"] == "table":
            assert client.field_types(index).keys() >= {*panel["transformations"][0]["options"]["include"]["names"]}
    assert found == {
        "Open incidents at sites, hosts and hops": [1, 1],
        "Open incidents on lone links": [0, 0],
        "Standing problems": [1, 1],
        "Busy hours and slow routes, by the link-hours that they cost a week": [0, 0],
        "Open intervals of heavy loss and collapsed throughput": [0, 0],
        "Studies": [0, 0],  # test_scheduled_studies.py gives this table rows.
        **{title: [12 * 24, 24] for title in ("Delay", "Packet loss", "Throughput")},
        "Flagged intervals": [6, 1],
    }
    assert reply["hits"]["hits"][0]["_source"]["importances"]
    for chosen, suspects in (({}, ["C", "PS-1", "c", "ps-1"]), ({"source": "ps-1", "dest": "b"}, ["PS-1", "ps-1"])):
        reply = client.search(
            index_of[annotation["datasource"]["uid"]], grafana.of_an_annotation(annotation, period, **chosen)
        )
        assert sorted(x for hit in reply["hits"]["hits"] for x in hit["_source"][annotation["tagsField"]]) == suspects
    for variable in board["templating"]["list"]:
        terms = {"size": 0, "aggs": {"n": {"terms": {"field": json.loads(variable["query"])["field"]}}}}
        assert len(client.search("pscheduler*", terms)["aggregations"]["n"]["buckets"]) == 4
