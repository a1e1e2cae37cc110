"""One installation for a test: its own indices on a shared server, and its own state."""

import uuid
from contextlib import closing, suppress

from meshsift.conf import InputError, ServiceError
from meshsift.jobs.service.scheduler import run_once
from meshsift.pipeline.clients.search import Action, Client
from meshsift.pipeline.measurements.mesh import Span
from meshsift.pipeline.records.incident import Incident
from meshsift.pipeline.records.interval import Interval
from meshsift.pipeline.sinks.index.index import ResultsIndex
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.sources.archive.profiles import profile_for
from meshsift.pipeline.sources.archive.reader import ArchiveSource
from meshsift.pipeline.store.store import Store
from tests.support import data

EVERYTHING = Span(data.hour(-99), data.hour(-99), data.hour(999))  # a read takes a request for each stretch of days


class Site:
    made = []  # noqa: RUF012

    def __init__(self, url, folder, profile="osg"):
        self.url, self.folder, self.name = url, folder, f"t{uuid.uuid4().hex[:8]}"
        streams = profile_for(data.settings(f"archive.profile={profile}").archive).streams
        self.indices = {name: f"{self.name}_{each.index.strip('*')}" for name, each in streams.items() if each.index}
        self.overrides = [
            f"archive.url={url}",
            f"archive.profile={profile}",
            f"results.url={url}",
            f"results.index={self.name}",
            f"state_dir={folder}",
            "mlflow.enabled=false",
            "archive.retries=0",
            "results.retries=0",
            *(f"archive.indices.{name}={index}" for name, index in self.indices.items()),
        ]
        self.client = Client(self.settings().archive, "archive")
        self.made.append(self)

    def remove(self):
        """A node slows with every index and template that it holds."""
        for path in ("/{}*", "/_index_template/{}*"):
            with suppress(InputError, ServiceError):  # there is none, or the test's own node is gone
                self.client.request("DELETE", path.format(self.name))

    def settings(self, *more):
        return data.settings(*self.overrides, *more)

    def flags(self, *more):
        return data.flags(*self.overrides, *more)

    def load(self, frame):
        return load(data.mesh_of(frame), self.settings().archive)

    def tick(self, hour, *more):
        return run_once(self.settings(*more), data.hour(hour))

    def stored(self, kind="intervals"):
        with closing(Store(self.folder)) as store:
            return store.ticks.documents() if kind == "ticks" else store.tables[kind].overlapping()

    def indexed(self, kind="intervals"):
        records = ResultsIndex(self.settings().results).documents(kind)
        return [(Interval if kind == "intervals" else Incident).from_json(each) for each in records]

    def documents(self, kind):
        return [hit["_source"] for page in self.client.scroll(f"{self.name}-{kind}", {}) for hit in page]


def read_all(settings):
    archive = ArchiveSource(settings)
    return archive.read(archive.list_links(EVERYTHING), EVERYTHING), archive


def put(site, index, documents):
    assert site.client.bulk([Action({"create": {"_index": index}}, each) for each in documents]) == {}
    site.client.request("POST", f"/{index}/_refresh")
