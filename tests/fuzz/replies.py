"""Fuzzes the reading of an archive: a job runs on what a real OpenSearch replies, but one of the replies is spoilt.

The server is that of MESHSIFT_TEST_OPENSEARCH, or else a new one. Each of its replies is asked for only once.
"""

import atexit
import gzip
import io
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache, cached_property
from pathlib import Path
from random import Random
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import urllib3
from hypothesis import strategies as st

from meshsift.conf import Settings
from meshsift.conf.times import HOUR
from meshsift.pipeline.clients import transport
from meshsift.pipeline.clients.search import Action, Client
from meshsift.pipeline.measurements.mesh import Mesh, Span
from meshsift.pipeline.sources.archive import aggregating, paging
from meshsift.pipeline.sources.archive.cache import Cache
from meshsift.pipeline.sources.archive.census import Census
from meshsift.pipeline.sources.archive.daily import levels_of_day
from meshsift.pipeline.sources.archive.finding import find_archive
from meshsift.pipeline.sources.archive.hourly import hours_of_day
from meshsift.pipeline.sources.archive.reader import ArchiveSource
from tests.fuzz.damage import spoil_bytes, spoil_json
from tests.fuzz.harness import Target
from tests.support import data, servers
from tests.support.data import hour
from tests.support.site import Site, put

_SPAN = Span(start=hour(0), throughput_start=hour(0), end=hour(2))
_PROFILES = ("osg", "perfsonar5")
_STATUSES = (200, 204, 301, 400, 401, 403, 404, 429, 500, 503)
_REFUSAL = {"error": {"root_cause": [{"type": "index_closed_exception", "reason": "closed"}], "caused_by": {}}}


class Request(NamedTuple):
    method: str
    url: str
    body: bytes | None


class Reply(NamedTuple):
    status: int
    body: bytes
    encoding: str | None = None


class Trial(NamedTuple):
    """One input: a job, and the reply that it gets to one of its requests."""

    profile: str
    job: str
    reply: Reply
    is_repeated: bool  # Every request after that one gets the same reply.
    request: Request


def _check_mesh(mesh: Mesh) -> None:
    assert np.isfinite(mesh.values).all()
    assert ((mesh.times >= _SPAN.start) & (mesh.times < _SPAN.end)).all()


def _examine(settings: Settings) -> None:
    """Do as `try` and `doctor`."""
    find_archive(settings.archive)
    archive = ArchiveSource(settings)
    for layout in archive.layouts:
        archive.latest(layout, _SPAN.end)


def _backfill(settings: Settings) -> None:
    archive = ArchiveSource(settings)
    _check_mesh(archive.read(archive.list_links(_SPAN), _SPAN))


def _fill_the_cache(settings: Settings) -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings = settings.model_copy(update={"state_dir": Path(folder)})
        with closing(Cache(settings)) as cached:
            cached.sync(ArchiveSource(settings), _SPAN, watermark=None, check=lambda _: None)
            _check_mesh(cached.read(cached.list_links(_SPAN), _SPAN))


def _read_levels(settings: Settings) -> None:
    archive = ArchiveSource(settings)
    Census(archive, [_SPAN.start], _SPAN.end, scope="").source_of(_SPAN.start)
    assert np.isfinite(levels_of_day(archive, _SPAN.start, _SPAN.end).table).all()
    assert not np.isinf(hours_of_day(archive, _SPAN.start, _SPAN.start + 2 * HOUR).levels).any()


def _write_and_scroll(settings: Settings) -> None:
    """Do what the results index is used for."""
    client = Client(settings.results, "results")
    client.bulk([Action({"index": {"_index": settings.results.index, "_id": name}}, {"a": 1}) for name in "ab"])
    list(client.scroll(settings.archive.indices["throughput"], {"_source": False}, page_size=8))


_JOBS = {job.__name__: job for job in (_examine, _backfill, _fill_the_cache, _read_levels, _write_and_scroll)}


def _filled_site(url: str, profile: str) -> Site:
    """Return a site with a few tests of every kind. One of its streams has a second index, with other mappings."""
    site = Site(url, Path("unused"), profile)
    latency = data.mesh("abc", hours=2, step=40, packet_loss=0.01, delay_sd=0.1, hops="192.0.2.1[AS1] * 192.0.2.2")
    throughput = data.mesh("abc", hours=2, step=40, delay=None, throughput=9e9, retransmits=1, ipv6=True)
    site.load(pd.concat([latency, throughput]))
    if profile == "osg":
        index = site.indices["delay"]
        put(site, f"{index}_old", [{"timestamp": data.at(1), "src": "d", "dest": "a", "delay_median": 5.5}])
        site.overrides.append(f"archive.indices.delay={index}*")
    else:
        run = {"pscheduler": {"start_time": data.at(1)}, "result": {"throughput": 2e9}}
        put(site, site.indices["throughput"], [run | {"test": {"spec": {"source": "a", "dest": "b", "parallel": 8}}}])
    return site


class _Server:
    """Stands in for a pool of connections. It passes each new request on, and remembers the reply."""

    pools: dict = {}  # noqa: RUF012 (A client closes these, and there are none.)

    def __init__(self) -> None:
        self.replies: dict[Request, Reply] = {}
        self.requests: list[Request] = []  # of the job in hand
        self._trial: Trial | None = None
        self._real = urllib3.PoolManager()

    @contextmanager
    def answering(self, trial: Trial | None) -> Iterator[None]:
        """Answer every client in the block. Pages are short, so that there are several."""
        self._trial = trial
        self.requests = []
        with (
            patch.object(transport, "pool_for", lambda *_, **__: self),
            patch.object(paging, "PAGE_SIZE", 12),
            patch.object(aggregating, "GROUPS_PER_PAGE", 4),
            patch("meshsift.pipeline.clients.search._FIRST_PAUSE_SECONDS", 0),
        ):
            yield

    def urlopen(self, method: str, url: str, body: bytes | None, headers: dict, **_) -> urllib3.HTTPResponse:
        reply = self._reply_to(Request(method, url, body), headers)
        reply_headers = {"Content-Encoding": reply.encoding} if reply.encoding else {}
        return urllib3.HTTPResponse(
            io.BytesIO(reply.body), reply_headers, reply.status, preload_content=False, decode_content=False
        )

    def _reply_to(self, request: Request, headers: dict) -> Reply:
        self.requests.append(request)
        trial = self._trial
        if trial and (request == trial.request or (trial.is_repeated and trial.request in self.requests)):
            return trial.reply
        if request not in self.replies:
            real = self._real.request(request.method, request.url, body=request.body, headers=headers)
            self.replies[request] = Reply(real.status, real.data)
        return self.replies[request]


def _spoilt(reply: Reply, random: Random) -> Reply:
    """Return a reply with a spoilt value or spoilt bytes, perhaps packed or under another status."""
    status = reply.status
    value = json.loads(reply.body)
    if random.random() < 0.1:
        status = random.choice(_STATUSES)
        value = random.choice([value, _REFUSAL])
    for _ in range(random.choice([0, 1, 1, 1, 1, 2, 3])):
        value = spoil_json(value, random)
    body = json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode()
    encoding = None
    if random.random() < 0.1:
        body = gzip.compress(body, mtime=0)
        encoding = random.choice(["gzip", "gzip", "gzip", "deflate", "gzip, gzip", "zstd", "identity"])
    if random.random() < 0.2:
        body = spoil_bytes(body, random)
    return Reply(status, body, encoding)


class _Fuzzer:
    """Makes and runs trials on the server whose address `find_server` gives at its first use."""

    def __init__(self, find_server: Callable[[], str]) -> None:
        self._find_server = find_server
        self._server = _Server()

    @cached_property
    def _settings(self) -> dict[str, Settings]:
        url = self._find_server()
        return {profile: _filled_site(url, profile).settings() for profile in _PROFILES}

    @cached_property
    def _requests(self) -> dict[tuple[str, str], list[Request]]:
        """The requests that each job makes in each profile while nothing is spoilt."""
        requests = {}
        for profile, settings in self._settings.items():
            for name, job in _JOBS.items():
                with self._server.answering(None):
                    job(settings)
                requests[profile, name] = sorted(set(self._server.requests), key=repr)
        return requests

    def trial(self, random: Random) -> Trial:
        profile, job = random.choice(list(self._requests))
        requests = self._requests[profile, job]
        # A longer reply has more that can go wrong.
        (request,) = random.choices(requests, [len(self._server.replies[request].body) for request in requests])
        reply = _spoilt(self._server.replies[request], random)
        return Trial(profile, job, reply, is_repeated=random.random() < 0.1, request=request)

    def run(self, trial: Trial) -> None:
        with self._server.answering(trial):
            _JOBS[trial.job](self._settings[trial.profile])


def target_on(find_server: Callable[[], str]) -> Target:
    fuzzer = _Fuzzer(find_server)
    return Target(inputs=st.randoms(use_true_random=True).map(fuzzer.trial), attempt=fuzzer.run)


@cache
def _throwaway_server() -> str:
    """Return the address of an OpenSearch, which is left as it was found when the process ends."""
    url = os.environ.get("MESHSIFT_TEST_OPENSEARCH")
    if not url:
        node = servers.Node("opensearch")
        atexit.register(node.close)
        return node.start().wait().url
    atexit.register(lambda: [site.remove() for site in Site.made])
    return url


TARGET = target_on(_throwaway_server)
