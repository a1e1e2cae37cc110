"""The systems around meshsift, as they really are."""

import base64
import gzip
import json
import ssl
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from meshsift.conf import ServiceError
from meshsift.conf.connections import Channel
from meshsift.models.classifiers import network
from meshsift.pipeline.clients.search import Client
from meshsift.pipeline.measurements.mesh import DELAY, LOSS
from meshsift.pipeline.sinks.notify.transport import send
from meshsift.pipeline.sources.archive import paging
from tests.support import data, servers
from tests.support.data import at, change, hour, link
from tests.support.site import Site, put, read_all
from tests.support.web import ForwardProxy, Receiver

ENDS = {"src_host": "a.org", "dest_host": "b.org", "src_site": "A", "dest_site": "B"}


def create(site, index, **types):
    properties = {name.replace("__", "-"): {"type": kind} for name, kind in ({"timestamp": "date"} | types).items()}
    site.client.request("PUT", f"/{index}", {"mappings": {"properties": properties}})


def only(site, stream):
    return [f"archive.indices.{name}=null" for name in site.indices if name != stream]


def test_an_alias_with_one_dynamically_mapped_index(site):
    alias = site.indices["delay"]
    create(site, f"{alias}-new", **dict.fromkeys(ENDS, "keyword"))
    put(site, f"{alias}-old", [ENDS | {"timestamp": at(0), "delay_median": 5.5, "dest_host": "c.org"}])
    put(site, f"{alias}-new", [ENDS | {"timestamp": at(0.5), "delay_median": 6.5}])
    site.client.request("PUT", f"/{alias}-old,{alias}-new/_alias/{alias}")
    mesh, _ = read_all(site.settings(*only(site, "delay")))
    assert [(x.dest, x.src_site, *mesh.series(n, DELAY)[1]) for n, x in enumerate(mesh.links)] == [
        ("b.org", "A", 6.5),
        ("c.org", "A", 5.5),
    ]
    for number in (1, 2):
        site.tick(number, *only(site, "delay"))
    assert [(each["links"], each["documents"]) for each in site.stored("ticks")] == [(2, 2), (2, 0)]


def test_counts_mapped_as_integers_and_addresses_as_ip(site):
    index, ends = site.indices["packet_loss"], ENDS | {"src": "192.0.2.1", "dest": "192.0.2.2"}
    create(
        site,
        index,
        src="ip",
        dest="ip",
        packets__lost="integer",
        packets__sent="integer",
        **dict.fromkeys(ENDS, "keyword"),
    )
    put(
        site,
        index,
        [ends | {"timestamp": hour(0), "packets-lost": 3, "packets-sent": 600}, ends | {"timestamp": hour(1)}],
    )
    assert read_all(site.settings(*only(site, "packet_loss")))[0].series(0, LOSS)[1].tolist() == pytest.approx([0.005])


def test_a_stream_of_failed_tests_does_not_stop_the_others(opensearch, tmp_path):
    site = Site(opensearch, tmp_path, "perfsonar5")
    site.overrides.append(f"archive.indices.throughput={site.name}_failed")
    site.client.request("PUT", f"/{site.name}_failed")
    failed = {
        "pscheduler": {"start_time": at(0)},
        "test": {"spec": {"source": "a", "dest": "b"}},
        "result": {"succeeded": False},
    }
    put(site, f"{site.name}_failed", [failed])
    site.load(link(hours=1))
    mesh, archive = read_all(site.settings())
    assert (len(mesh.times), "result.throughput" in archive.warnings[0]) == (12, True)


def test_serverless_gets_no_shard_settings(site, proxy):
    front = proxy(site.url)
    reason = "Settings [index.auto_expand_replicas] are not available when running in serverless mode"
    refusal = json.dumps({"error": {"type": "illegal_argument_exception", "reason": reason}}).encode()
    front.fault = lambda request, _: (400, refusal) if b"auto_expand_replicas" in request.body else None
    site.overrides += [f"archive.url={front.url}", f"results.url={front.url}"]
    site.load(change(link(step=20), 30, 40, delay=10))
    site.tick(33)
    assert len(site.indexed()) == 1


def test_the_proxy_of_the_environment_carries_searches_and_messages(site, receiver, monkeypatch, request):
    site.load(link(hours=1))
    forward, to_receiver = ForwardProxy(site.url), ForwardProxy(receiver.url)
    request.addfinalizer(forward.close)
    request.addfinalizer(to_receiver.close)
    for name in ("no_proxy", "NO_PROXY", "HTTP_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", forward.url.replace("//", "//me:pw@"))
    read_all(site.settings())
    assert forward.requests == []  # loopback goes direct
    assert len(read_all(site.settings("archive.url=http://archive.invalid:9200"))[0].times) == 12
    assert forward.requests[0].headers["Proxy-Authorization"] == "Basic " + base64.b64encode(b"me:pw").decode()
    send(Channel(kind="webhook", url="http://hooks.invalid/x", proxy=to_receiver.url), {"key": "k"})
    assert receiver.documents() == [{"key": "k"}]


def test_no_proxy_is_obeyed(monkeypatch):
    from meshsift.pipeline.clients.transport import pool_for

    monkeypatch.setenv("https_proxy", "http://127.0.0.1:1")
    monkeypatch.setenv("no_proxy", ".inside.invalid")
    pools = [pool_for(f"https://archive.{place}.invalid", None) for place in ("inside", "outside")]
    assert [each.proxy is not None for each in pools] == [False, True]


def test_tls_goes_through_a_proxy_as_a_tunnel(tmp_path, request):
    key, certificate, server = tmp_path / "key", tmp_path / "certificate", Receiver()
    make = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=a",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    subprocess.run([*make, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    accept = server._server.get_request
    server._server.get_request = lambda: (lambda end, at: (context.wrap_socket(end, server_side=True), at))(*accept())
    forward = ForwardProxy(server.url)
    for each in (server, forward):
        request.addfinalizer(each.close)
    given = [
        f"archive.url={server.url.replace('http', 'https')}",
        f"archive.proxy={forward.url}",
        f"archive.ca_file={certificate}",
    ]
    assert Client(data.settings(*given).archive, "archive").request("GET", "/x") == {}
    assert [each.method for each in forward.requests] == ["CONNECT"]


def test_compression_and_cloud_ids(site, receiver):
    site.overrides.append("archive.compress=true")
    site.load(link(hours=1))
    assert len(read_all(site.settings())[0].times) == 12
    Client(site.settings(f"archive.url={receiver.url}").archive, "archive").request("POST", "/x", {"a": 1})
    assert gzip.decompress(receiver.requests[0].body) == b'{"a":1}'
    cloud = "name:" + base64.b64encode(b"cloud.invalid:9243$search$kibana").decode()
    settings = data.settings(f"results.cloud_id={cloud}", f"kibana.cloud_id={cloud}")
    assert (settings.results.url, settings.kibana.url) == (
        "https://search.cloud.invalid:9243",
        "https://kibana.cloud.invalid:9243",
    )


def test_a_tick_outlives_one_of_two_nodes(java, tmp_path, request, monkeypatch):
    master = servers.Node("elasticsearch", heap="512m")
    other = servers.Node("elasticsearch", heap="512m").joining(master)
    for node in (master, other):
        request.addfinalizer(node.start().close)
    site = Site(master.wait().url, tmp_path)
    site.client.request("GET", "/_cluster/health", wait_for_nodes=2, timeout="55s")
    site.load(change(link(), 30, 40, delay=10))
    site.client.request("GET", "/_cluster/health", wait_for_status="green", timeout="55s")
    reading, pages = paging._through_csv, []

    def kill_after_some_pages(*arguments):
        pages.append(threading.get_ident())
        if len(pages) == 3:
            other.kill()
        return reading(*arguments)

    monkeypatch.setattr(paging, "_through_csv", kill_after_some_pages)
    monkeypatch.setattr(paging, "PAGE_SIZE", 20)
    both = [
        f"{part}.{key}"
        for part in ("archive", "results")
        for key in (f"url={other.url}", f"nodes={master.url}", "retries=4")
    ]
    assert [each.start for each in site.tick(33, *both)] == [hour(30)]
    assert (other.process.poll(), len(pages) > 10, len(site.indexed())) == (-9, True, 1)


def test_mail_greets_with_a_real_name_and_shows_a_refusal():
    from aiosmtpd.controller import Controller

    class Strict:
        async def handle_RCPT(self, server, session, envelope, address, options):
            return f"550 5.7.1 no relaying for {session.host_name}"

    server = Controller(Strict(), hostname="127.0.0.1", port=servers.free_port(), server_hostname="localhost")
    server.start()
    message = {
        "key": "k",
        "event": "opened",
        "incident": data.run(change(link(), 30, 36, delay=9)).incidents[0].to_json(),
    }
    try:
        for helo, name in (("ps.example.org", "ps.example.org"), (None, r"(?!localhost\))")):
            with pytest.raises(ServiceError, match=f"550 5.7.1 no relaying for {name}"):
                send(Channel(kind="email", to="noc@example.org", smtp_port=server.port, smtp_helo=helo), message)
    finally:
        server.stop()


def test_a_gpu_that_fails_its_first_kernel_is_not_used(monkeypatch):
    def too_old(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device")

    monkeypatch.setattr(network.ctypes, "CDLL", lambda name: None)
    monkeypatch.setitem(
        sys.modules, "torch", SimpleNamespace(cuda=SimpleNamespace(is_available=lambda: True), ones=too_old)
    )
    assert network.cuda_available.__wrapped__() is False
