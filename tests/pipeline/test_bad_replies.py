"""An archive, or a proxy before it, gives replies that are too long or of the wrong shape."""

import gzip
import json
import tracemalloc

import pytest

from meshsift.conf import ServiceError
from meshsift.jobs.service.health import health_report
from meshsift.jobs.service.live import Service
from meshsift.pipeline.clients.replies import Malformed
from meshsift.pipeline.clients.search import Client
from meshsift.pipeline.sinks.index.index import ResultsIndex
from meshsift.pipeline.sources.archive import aggregating, paging
from meshsift.pipeline.sources.archive.daily import levels_of_day
from meshsift.pipeline.sources.archive.finding import find_archive
from meshsift.pipeline.sources.archive.reader import ArchiveSource
from tests.support import data
from tests.support.data import hour
from tests.support.site import Site, read_all

MEBIBYTE = 1 << 20


@pytest.fixture(scope="module")
def filled(opensearch, tmp_path_factory):
    site = Site(opensearch, tmp_path_factory.mktemp("state"), "perfsonar5")
    site.load(data.mesh("abc", hours=2, step=30, packet_loss=0.0))
    return site


@pytest.fixture
def changing(filled, proxy, tmp_path):
    """Return a function that gives settings under which `change` alters each reply to a request with some word."""
    front = proxy(filled.url)

    def settings_with(word, change):
        def fault(request, forward):
            if word.encode() not in request.path.encode() + request.body:
                return None
            status, body = forward()
            return status, json.dumps(change(json.loads(body)), separators=(",", ":")).encode()

        front.fault = fault
        return filled.settings(f"archive.url={front.url}", f"state_dir={tmp_path}", "results.url=null")

    return settings_with


def with_total(total):
    return lambda reply: reply | {"hits": reply["hits"] | {"total": total}}


def with_buckets(**members):
    def change(reply):
        for bucket in reply["aggregations"]["n"]["buckets"]:
            bucket.update(members)
        return reply

    return change


def without(member):
    return lambda reply: {name: value for name, value in reply.items() if name != member}


def test_a_total_may_be_a_plain_number(changing, filled):
    settings = changing("_search", with_total(24))
    assert find_archive(settings.archive).url == settings.archive.url
    assert len(ArchiveSource(settings).layouts) == 4
    pages = Client(settings.archive, "archive").scroll(filled.indices["latency"], {}, page_size=20)
    assert [len(page) for page in pages] == [20, 4]


def test_the_results_index_may_give_a_plain_number_too(changing):
    front_url = changing("_search", with_total(3)).archive.url
    index = ResultsIndex(data.settings(f"results.url={front_url}", "results.index=absent").results)
    assert index.count_marks() == 3


def test_any_other_total_is_named(changing):
    with pytest.raises(ServiceError, match=r"cannot be used \(hits\.total\.value: "):
        find_archive(changing("_search", with_total("many")).archive)


@pytest.mark.parametrize(
    ("word", "change", "message"),
    [
        ("_field_caps", lambda _: [], "no JSON object"),
        ("_field_caps", lambda reply: reply | {"fields": []}, "fields: input should be an object"),
        ("date_histogram", lambda _: {}, "_shards: field required"),
        ("date_histogram", without("aggregations"), "lacks the aggregation"),
        ("date_histogram", with_buckets(doc_count=None), "buckets.0.doc_count"),
        ("date_histogram", with_buckets(key=7), "slices of time"),
        ("stored_fields", without("hits"), "gave none of them"),
        ("stored_fields", lambda reply: reply | {"hits": {"hits": [{"sort": ["x"]}]}}, "its hits do not have"),
        ("stored_fields", lambda reply: reply | {"hits": {"hits": [{}]}}, "its hits do not have"),
    ],
)
def test_a_wrong_reply_fails_the_tick_until_it_ends(changing, word, change, message):
    with Service(changing(word, change)) as service:
        service.check_settings()
        assert not service.try_to_catch_up(hour(2))
        error = service.failures.by_part()["tick"]
        assert isinstance(error, ServiceError)
        assert message in str(error)
        assert health_report(service)["status"] == "failing"

        changing(word, lambda reply: reply)
        assert service.try_to_catch_up(hour(2))
        assert service.ticker.last_record.links == 6


@pytest.mark.parametrize("members", [{"key": {}}, {"delay": None}, {"packet_loss": {"doc_count": 1}}])
def test_wrong_groups_give_no_levels(changing, members):
    archive = ArchiveSource(changing("composite", with_buckets(**members)))
    with pytest.raises(Malformed):
        levels_of_day(archive, hour(0), until=hour(24))


@pytest.mark.parametrize("word", ["composite", "stored_fields"])
def test_a_page_that_comes_again_and_again_is_not_asked_for_without_end(changing, monkeypatch, word):
    monkeypatch.setattr(aggregating, "GROUPS_PER_PAGE", 2)
    monkeypatch.setattr(paging, "PAGE_SIZE", 2)
    monkeypatch.setattr("meshsift.pipeline.sources.archive.reader._PARALLEL_REQUESTS", 1)  # So the first page is first.
    replies = []

    def the_first_reply(reply):
        replies.append(reply)
        return replies[0]

    with pytest.raises(Malformed, match="do not lead on"):
        read_all(changing(word, the_first_reply))


def client_that_gets(receiver, packed):
    def answer(request):
        request.reply_headers = {"Content-Encoding": "gzip"}
        return 200, packed

    receiver.answer = answer
    return Client(data.settings(f"archive.url={receiver.url}").archive, "archive")


def test_a_reply_that_unpacks_to_five_gigabytes_is_refused_once_and_in_little_memory(receiver):
    client = client_that_gets(receiver, gzip.compress(b" " * (20 * MEBIBYTE)) * 256)
    tracemalloc.start()
    try:
        with pytest.raises(ServiceError, match="over 256 MiB"):
            client.request("GET", "/x")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100 * MEBIBYTE
    assert len(receiver.requests) == 1


def test_a_long_packed_reply_is_read_whole(receiver):
    client = client_that_gets(receiver, gzip.compress(b" " * (40 * MEBIBYTE) + b'{"a": 1}'))
    assert client.request("GET", "/x") == {"a": 1}


def test_a_reply_that_announces_five_gigabytes_is_not_waited_for(slow):
    peer = slow(b"HTTP/1.1 200 OK\r\nContent-Length: 5000000000\r\n\r\n")
    with pytest.raises(ServiceError, match="over 256 MiB"):
        Client(data.settings(f"archive.url={peer.url}").archive, "archive").request("GET", "/x")
