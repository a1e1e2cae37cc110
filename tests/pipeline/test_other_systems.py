"""Where other people's systems do not behave as one would guess."""

import json
import threading
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from meshsift.conf import ServiceError
from meshsift.conf.settings import InputSettings
from meshsift.jobs.commands.doctor import run_doctor
from meshsift.pipeline.measurements.mesh import DELAY, METRICS
from meshsift.pipeline.sinks.notify.delivery import Courier
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.store.outbox import Delivery
from meshsift.pipeline.store.store import Store
from tests.support import data, tool_files
from tests.support.data import at, change, hour, link, mesh
from tests.support.site import Site, put, read_all

KEYWORD = {"type": "keyword"}


def dual_stack(reroute):
    """Latency is labelled IPv6, but crosses the IPv4 router between the first and last three hosts."""
    latency, traces = mesh("abcdefgh", step=10, ip_version=6), mesh("abcdefgh", step=10, delay=None)

    def crosses(frame, sources):
        return frame["src"].isin([*sources]) & frame["dest"].isin([*"fgh"])

    def traced(version, router):
        return traces.assign(
            ip_version=version, hops=f"gw{version}." + traces["src"] + " " + router + f" in{version}." + traces["dest"]
        )

    four = np.where(crosses(traces, "abc"), np.where(reroute & (traces["h"] >= 30), "192.0.2.2", "192.0.2.1"), "r4")
    six = np.where(crosses(traces, "abcd"), "2001:db8::1", "r6")
    return pd.concat([change(latency, 30, 99, crosses(latency, "abc"), delay=20), traced(4, four), traced(6, six)])


@pytest.mark.parametrize(("reroute", "cause"), [(False, "unknown"), (True, "route_change")])
def test_latency_that_is_labelled_ipv6_may_have_crossed_an_ipv4_router(reroute, cause):
    (incident,) = data.run(dual_stack(reroute)).incidents
    assert (incident.suspect_hops[0], incident.cause, incident.link_count) == ("192.0.2.1", cause, 9)
    assert "IPv6" not in incident.summary


def delays(first, last, **fields):
    return [
        {"timestamp": at(n / 6), "src_host": "a", "dest_host": "b", "delay_median": 5.0} | fields
        for n in range(6 * first, 6 * last)
    ]


def behind_an_alias(site, *parts):
    """Each part is an index's own fields and its documents."""
    alias = site.indices["delay"]
    for number, (fields, documents) in enumerate(parts):
        mappings = {"properties": {"src_host": KEYWORD, "dest_host": KEYWORD} | fields}
        site.client.request("PUT", f"/{alias}-{number}", {"aliases": {alias: {}}, "mappings": mappings})
        put(site, f"{alias}-{number}", documents)
    site.overrides += [f"archive.indices.{name}=null" for name in ("packet_loss", "throughput", "trace")]
    return alias


@pytest.fixture(params=["elasticsearch", "opensearch"])
def either(request, tmp_path):
    return Site(request.getfixturevalue(request.param), tmp_path / "state")


@pytest.mark.parametrize("how", ["closed", "red"])
def test_an_old_index_that_cannot_be_read_is_left_out_and_a_current_one_is_not(either, how, capsys):
    alias = behind_an_alias(either, ({}, delays(0, 2)), ({}, delays(2, 30)), ({}, delays(30, 40)))

    def spoil(number):
        if how == "closed":
            either.client.request("POST", f"/{alias}-{number}/_close")
            return
        either.client.request("DELETE", f"/{alias}-{number}")
        nowhere = {"aliases": {alias: {}}, "settings": {"index.routing.allocation.require._name": "nowhere"}}
        either.client.request("PUT", f"/{alias}-{number}", nowhere, wait_for_active_shards=0)

    try:
        spoil(0)
        either.tick(33)
        assert (either.stored("ticks")[0]["documents"], run_doctor(either.settings())) == (31 * 6, 0)
        assert f"{alias}-0 of {alias} is closed or red" in capsys.readouterr().out
        spoil(2)
        with pytest.raises(ServiceError, match="may hold the measurements before"):
            either.tick(34)
    finally:
        either.client.request("DELETE", f"/{alias}-0,{alias}-2")


def test_an_alias_whose_indices_lack_a_field_or_map_it_in_two_ways_is_read_whole(either):
    sites = {"src_netsite": "A", "dest_netsite": "B"}
    parts = [({}, delays(0, 2)), ({}, delays(2, 4, **sites)), (dict.fromkeys(sites, KEYWORD), delays(4, 6, **sites))]
    behind_an_alias(either, *parts, ({"src_netsite": KEYWORD}, delays(6, 8, **sites)))
    found, _ = read_all(either.settings())
    assert (found.links[0].ends, len(found.series(0, DELAY)[0])) == (("A", "B"), 48)


@pytest.mark.parametrize("patterns", [3, 400])
def test_many_links_and_patterns_stay_within_opensearchs_clauses(opensearch, tmp_path, patterns):
    site, frame = Site(opensearch, tmp_path, "perfsonar5"), mesh([f"h{n}" for n in range(26)], hours=2, step=60)
    site.load(frame.assign(timestamp=frame["timestamp"] + pd.to_timedelta(frame.index, unit="s")))
    wanted = "links.host=" + ",".join(["h*", *(f"x{n}*" for n in range(1, patterns))])
    site.tick(3, wanted)
    assert (site.stored("ticks")[0]["links"], run_doctor(site.settings(wanted))) == (650, 0)


def test_traceroutes_that_stop_reaching_a_host_with_no_other_tests_are_an_outage(site):
    site.load(mesh("abcd", hours=40, step=10))
    traces = [
        {"timestamp": at(n / 6), "src_host": src, "dest_host": dest, "ipv6": False, "destination_reached": reached}
        | {"hops": [f"gw.{src}", "core", dest][: 2 + reached], "ttls": [1, 2, 3][: 2 + reached]}
        for src in "abcd"
        for dest in sorted({*"axy"} - {src})
        for n in range(240)
        for reached in [dest == "y" or not 180 <= n < 204]
    ]
    put(site, site.indices["trace"], traces)
    for number in range(29, 40):
        site.tick(number)
    (incident,) = site.stored("incidents")
    assert (incident.suspects, incident.cause, incident.start, incident.closed_reason) == (
        ["x"],
        "outage",
        hour(30),
        "recovered",
    )


def test_a_reverse_latency_test_belongs_to_the_other_direction(opensearch, tmp_path):
    site = Site(opensearch, tmp_path, "perfsonar5")
    site.load(link(hours=1))
    ends = {"source": {"hostname": "a"}, "destination": {"hostname": "b"}, "ip_version": 4}
    document = {"pscheduler": {"start_time": at(0.51)}, "meta": ends, "test": {"spec": {"reverse": True}}}
    put(site, site.indices["latency"], [document | {"result": {"latency": {"median": 70.0}}}])
    found, _ = read_all(site.settings())
    assert {x.name: round(found.series(n, DELAY)[1].max()) for n, x in enumerate(found.links)} == {
        "a → b": 20,
        "b → a": 70,
    }


def latest(path, **options):
    found = read_files([path], InputSettings(**options)).mesh
    series = (
        (x.name, metric, found.series(n, at)[1]) for n, x in enumerate(found.links) for at, metric in enumerate(METRICS)
    )
    return {
        f"{name} {metric}": float(values[-1 if metric == "packet_loss" else 0])
        for name, metric, values in series
        if len(values)
    }


@pytest.mark.parametrize(
    ("write", "options", "expected"),
    [
        (tool_files.grafana_loss_panel, {}, {"a.example → b.example packet_loss": 0.025}),
        (tool_files.grafana_rtt_panel, {}, {"a.example → b.example (rtt) delay": 42}),
        (tool_files.grafana_rtt_panel, {"units": {"delay": "s"}}, {"a.example → b.example (rtt) delay": 42}),
        (tool_files.grafana_rtt_panel, {"units": {"delay": "ms"}}, {"a.example → b.example (rtt) delay": 0.042}),
        (
            tool_files.prometheus_telegraf,
            {},
            {"agent:9273 → x.example (rtt) packet_loss": 0, "agent:9273 → y.example (rtt) packet_loss": 0.2},
        ),
        (
            tool_files.prometheus_two_probers,
            {},
            {"blackbox-chicago → ps.b.example (rtt) delay": 10, "blackbox-geneva → ps.b.example (rtt) delay": 110},
        ),
    ],
)
def test_exports_of_grafana_and_prometheus(tmp_path, write, options, expected):
    assert latest(write(tmp_path), **options) == pytest.approx(expected)


def test_folders_of_results_under_any_name_and_with_a_listing(tmp_path):
    start = {"connected": [{"local_host": "a", "remote_host": "b"}], "timestamp": {"timesecs": hour(0) // 1000}}
    for name, dest in (("1.res", "b"), ("run-2", "c")):
        run = {
            "start": start | {"connecting_to": {"host": dest}},
            "intervals": [],
            "end": {"sum_received": {"bits_per_second": 1e9}},
        }
        (tmp_path / name).write_text(json.dumps(run, indent=2))
    (tmp_path / "LICENSE").write_text("MIT")
    (tmp_path / "rtt_x.json").write_text(json.dumps([{"ts": hour(0) // 1000, "val": {"12.0": 5}}]))
    listing = [{"metadata-key": "f00", "source": "192.0.2.1", "event-types": [{"event-type": "histogram-rtt"}]}]
    (tmp_path / "metadata.json").write_text(json.dumps(listing))
    assert latest(tmp_path) == {"a → b throughput": 1e9, "a → c throughput": 1e9, "x (rtt) delay": 12}


def test_slack_gets_a_message_a_second_and_its_pauses_are_kept(receiver, tmp_path):
    times, answers = [], iter([200, 429, 200, 429])

    def slack(request):
        times.append(time.monotonic())
        request.reply_headers = {"Retry-After": "2" if len(times) == 2 else "600"}
        return next(answers), b"ok"

    receiver.answer = slack
    channel = data.settings("notify.s.kind=slack", f"notify.s.url={receiver.url}").notify["s"]
    with closing(Store(tmp_path)) as store:
        store.outbox.add([Delivery("notify:s", x, {"key": x, "event": "blind", "text": x}) for x in "abc"])
        for _ in range(2):
            with pytest.raises(ServiceError, match="limits the rate"):
                Courier("s", threading.Event()).deliver(store, channel)
        assert [each.key for each in store.outbox.pending("notify:s")] == ["c"]
    assert (np.diff(times) > [0.99, 1.99, 0.99]).all()


@pytest.mark.parametrize("daily", ["none", "lone_links"])
def test_what_was_broken_before_the_first_tick_is_one_digest(site, receiver, daily):
    lossy = [link(f"s{n}", f"d{n}", step=10, packet_loss=0.3) for n in range(7)]
    frame = pd.concat([mesh(step=10, packet_loss=0.0), *lossy])
    site.load(change(frame, 32, 99, frame["src"] == "a", delay=15))
    site.tick(33, "notify.ops.kind=webhook", f"notify.ops.url={receiver.url}", f"notify.ops.daily_digest={daily}")
    new, old = receiver.documents()
    assert (new["incident"]["suspects"][0], old["already"], len(old["incidents"])) == ("A", True, 7)
