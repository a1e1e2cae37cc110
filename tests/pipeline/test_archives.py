"""Both archives on their real servers."""

import base64
import json

import pandas as pd
import pytest

from meshsift.conf import InputError
from meshsift.conf.times import HOUR, MINUTE, iso
from meshsift.pipeline.clients.search import Client
from meshsift.pipeline.measurements.mesh import DELAY, LOSS, ROUTE, THROUGHPUT, Link
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.archive import paging
from meshsift.pipeline.sources.archive.cache import Cache
from tests.support import data
from tests.support.data import HOSTILE, change, hour
from tests.support.site import EVERYTHING, Site, put, read_all


def anonymous(request, forward):
    """What a perfSONAR toolkit allows without an account."""
    if not request.path.partition("?")[0].endswith(("_search", "_field_caps")):
        return 403, b'{"error": {"type": "security_exception", "reason": "no permissions"}}'
    return None


def test_a_file_and_both_archives_give_the_same_records(elasticsearch, opensearch, proxy, tmp_path, monkeypatch):
    # Every link is measured at the same instants, and small pages end inside those ties.
    frame = data.mesh(hours=40, step=2, packet_loss=0.0, delay_sd=0.2, route=1)
    frame = change(frame, 27, 33, frame["src"] == "a", delay=9, route=1)
    frame = change(frame, 34, 38, frame["dest"] == "c", packet_loss=0.03).assign(ipv6=frame["dest"] == "d")
    frame = pd.concat([frame, change(data.link("bw-a", "bw-b", 40, 30, None, throughput=9e9), 31, 39, throughput=-6e9)])
    expected = replay(data.mesh_of(frame), data.settings(), hour(26))
    assert sorted(each.cause for each in expected.incidents) == ["loss", "route_change", "unknown"]

    osg, toolkit = Site(elasticsearch, tmp_path / "osg"), Site(opensearch, tmp_path / "ps5", "perfsonar5")
    front = proxy(opensearch, "/opensearch")
    front.fault = anonymous
    for site, more in ((osg, []), (toolkit, [f"archive.url={front.url}"])):
        assert site.load(frame) > 20_000
        monkeypatch.setattr(paging, "PAGE_SIZE", 10_000)
        site.tick(26, *more)
        monkeypatch.setattr(paging, "PAGE_SIZE", 53)
        site.tick(40, *more)
        assert data.comparable(site.indexed()) == data.comparable(site.stored()) == data.comparable(expected.intervals)
        assert data.comparable(site.indexed("incidents")) == data.comparable(expected.incidents)


@pytest.mark.parametrize("product", ["elasticsearch", "opensearch"])
def test_more_ties_than_a_page_and_hostile_names_come_back_whole(request, product, tmp_path, monkeypatch):
    site = Site(request.getfixturevalue(product), tmp_path, "osg" if product == "elasticsearch" else "perfsonar5")
    names = [*HOSTILE, "zürich", "null", "a,b", *(f"h{number}" for number in range(30))]
    frame = pd.concat([data.link("s", name, hours=0.2, delay_sd=None if len(name) % 2 else 0.1) for name in names])
    frame = frame.assign(dest_site="X", dest=frame["dest"].replace("null", "nul"))
    site.load(frame)
    monkeypatch.setattr(paging, "PAGE_SIZE", 4)
    mesh, expected = read_all(site.settings())[0], data.mesh_of(frame)
    assert ([x[:5] for x in mesh.links], mesh.times.tolist(), mesh.values.tolist()) == (
        [x[:5] for x in expected.links],
        expected.times.tolist(),
        expected.values.tolist(),
    )
    chosen = read_all(site.settings(f"links.dest={json.dumps([HOSTILE[2], 'H1?'])}"))[0]
    assert [link.dest for link in chosen.links] == [HOSTILE[2], *(f"h1{number}" for number in range(10))]


def test_both_generations_of_osg_documents_and_their_dirt(site):
    site.load(data.link("x", "y", hours=0.1))
    ends = {"src": "192.0.2.1", "dest": "192.0.2.2", "src_host": "a.org", "dest_host": "b.org"}
    older, newer = (
        ends | {"src_site": "site-a"},
        ends | {"src": "%{[source][ipv4]}", "src_netsite": "Site-A", "ipv6": False},
    )

    def when(minute):
        return {"timestamp": iso(hour(1) + minute * MINUTE).replace("Z", "+01:00")}

    put(
        site,
        site.indices["delay"],
        [
            older | {"timestamp": hour(0), "delay_median": 32, "delay_mean": 32.2, "delay_sd": 1},
            older | {"timestamp": hour(0), "delay_median": 32, "delay_mean": 32.2, "delay_sd": 1, "push": False},
            older | {"timestamp": hour(0) + MINUTE, "delay_median": 48, "delay_mean": 32, "delay_sd": 1},
            newer | when(2) | {"delay_median": 0, "delay_mean": 0, "delay_sd": 0},
            newer | when(3) | {"delay_median": -3, "delay_mean": -3, "delay_sd": 0.1},
            {"src": "%{[source][ipv4]}", "dest": "192.0.2.2", "delay_median": 1} | when(4),
        ],
    )
    put(
        site,
        site.indices["packet_loss"],
        [
            older | {"timestamp": hour(0), "packet_loss": 0.5},
            newer | when(2) | {"packets-lost": 600, "packets-sent": 600},
        ],
    )
    put(
        site,
        site.indices["throughput"],
        [
            newer | when(0) | {"throughput": 9_400_000_000},
            newer | {"timestamp": "2023-01-01T00:00:00Z", "ingest_timestamp": "2023-01-01T00:00:05Z", "throughput": 5},
        ],
    )
    put(site, site.indices["trace"], [newer | when(m) | {"hops": ["192.0.2.9", f"192.0.2.{m // 2}"]} for m in range(3)])
    mesh, archive = read_all(site.settings())
    assert mesh.links[0] == Link("a.org", "b.org", 4, "SITE-A", None, "tcp")
    assert [each.tolist() for each in mesh.series(0, DELAY)] == [
        [hour(0) + m * MINUTE for m in (0, 1, 3)],
        [32, 32, -3],
    ]
    assert mesh.series(0, LOSS)[1].tolist() == [0.5, 1]
    assert mesh.series(0, THROUGHPUT)[1].tolist() == pytest.approx([9.4e9])
    assert [mesh.paths[code] for code in mesh.series(0, ROUTE)[1]] == [f"192.0.2.9 192.0.2.{n}" for n in (0, 0, 1)]
    assert archive.set_aside["delay of 0 at total loss"] == 1


@pytest.mark.parametrize(("product", "profile"), [("elasticsearch", "osg"), ("opensearch", "perfsonar5")])
def test_paths_come_back_in_order_with_silent_hops_and_as_numbers(request, product, profile, tmp_path):
    site = Site(request.getfixturevalue(product), tmp_path, profile)
    paths = ["192.0.2.9[AS64496] * 192.0.2.5 192.0.2.9 192.0.2.1[AS64497]", "* core.example[AS1] 192.0.2.1"]
    site.load(data.link(hours=1, step=30, hops=paths))
    site.tick(1)
    cache = Cache(site.settings())
    for mesh in (read_all(site.settings())[0], cache.read(cache.list_links(EVERYTHING), EVERYTHING)):
        assert [mesh.paths[code] for code in mesh.series(0, ROUTE)[1]] == paths


def test_a_host_without_a_name_goes_by_its_address(site):
    site.load(data.link("x", "y", hours=0.1))
    common = {"timestamp": hour(0), "delay_median": 5, "dest": "192.0.2.9"}
    names = [{"src_host": "a.org"}, {"src_host": "unknown"}, {"src_host": "%{[host]}"}, {"src_host": ""}, {}]
    documents = [common | name | {"src": f"192.0.2.{n}", "dest_host": "b.org"} for n, name in enumerate(names)]
    put(site, site.indices["delay"], [*documents, common | names[0]])
    mesh, _ = read_all(site.settings())
    expected = [(f"192.0.2.{n}", "b.org") for n in range(1, 5)] + [("a.org", "192.0.2.9"), ("a.org", "b.org")]
    assert [link[:2] for link in mesh.links[:-1]] == expected
    assert [mesh.series(n, DELAY)[1].tolist() for n in range(6)] == [[5]] * 6


def test_perfsonar5_data_streams_with_dynamic_mappings(opensearch, tmp_path):
    site = Site(opensearch, tmp_path, "perfsonar5")
    site.overrides += ["archive.indices.trace=null", f"archive.indices.latency={site.name}_pscheduler_latency*"]
    site.client.request(
        "PUT", f"/_index_template/{site.name}", {"index_patterns": [f"{site.name}_*"], "data_stream": {}}
    )

    def result(minute, outcome, spec=None, resolved=True):
        meta = {"source": {"hostname": "a.org"}, "destination": {"hostname": "b.org"}, "ip_version": 6}
        return {
            "@timestamp": iso(hour(9)),
            "pscheduler": {"start_time": iso(hour(0) + minute * MINUTE)},
            "result": outcome,
            "test": {"spec": {"source": "a.org", "dest": "b.org"} | (spec or {})},
            "meta": meta if resolved else {"ip_version": 6},
        }

    put(
        site,
        f"{site.name}_pscheduler_latencybg",
        [
            result(0, {"latency": {"median": 32.0}, "packets": {"loss": 0.0}}, {"bucket-width": 0.001}),
            result(1, {"latency": {"median": 320.0}}, {"bucket-width": 0.0001}),
            result(2, {"packets": {"loss": 1.0}}),
        ],
    )
    put(
        site, f"{site.name}_pscheduler_latency", [result(3, {"latency": {"median": 32}}, resolved=False)]
    )  # maps as long
    put(site, site.indices["throughput"], [result(0, {"throughput": 9e9}), result(1, {"succeeded": False})])
    mesh, archive = read_all(site.settings("archive.indices.rtt=null"))
    assert mesh.links == [Link("a.org", "b.org", 6, test="tcp")]
    assert [mesh.series(0, channel)[1].tolist() for channel in (DELAY, LOSS)] == [[32, 32, 32], [0, 1]]
    assert len(mesh.series(0, THROUGHPUT)[1]) == archive.set_aside["tests without a value"] == 1


def test_a_tick_fetches_only_new_and_late_documents_and_forgets_old_ones(site):
    frame = data.link(hours=100)
    site.load(frame[frame["h"] != 70.5])
    for number in (80, 81):
        site.tick(number)
    site.load(frame)
    site.tick(82)
    assert [each["documents"] for each in site.stored("ticks")] == [72 * 12 - 1, 12, 12 + 1]
    cached = Cache(site.settings())
    assert cached.read(cached.list_links(EVERYTHING), EVERYTHING).times[0] == hour(82) - 72 * HOUR


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("archive.indices.delay=absent", "no index absent; set archive.indices.delay"),
        ("archive.fields.delay=delay_medain", "set archive.fields.delay .*did you mean 'delay_median'"),
        ("archive.fields.timestamp=src", "is not a date; set archive.fields.timestamp"),
        ("archive.fields.dealy=x", "did you mean 'delay'"),
    ],
)
def test_a_wrong_index_or_field_says_what_to_change(site, override, message):
    site.load(data.link(hours=1))
    with pytest.raises(InputError, match=message):
        site.tick(1, override)


def test_credentials_travel_in_the_header(receiver):
    for override in (["archive.api_key=aWQ6a2V5"], ["archive.username=me", "archive.password=pä"]):
        Client(data.settings(f"archive.url={receiver.url}", *override).archive, "archive").request("GET", "/x")
    sent = [request.headers["Authorization"] for request in receiver.requests]
    assert sent == ["ApiKey aWQ6a2V5", "Basic " + base64.b64encode("me:pä".encode()).decode()]
