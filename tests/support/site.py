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
from meshsift.pipeline.store.kinds import RecordKind
from meshsift.pipeline.store.store import Store
from tests.support import data

# This is no longer than it need be, since a read takes a request for each stretch of days.
EVERYTHING = Span(data.hour(-99), data.hour(-99), data.hour(999))


class Site:
    """The settings of one installation, with shortcuts to load its archive, run its ticks and read its results."""

    made = []  # noqa: RUF012  # The fixtures remove these from the server.

    def __init__(self, url, folder, profile="osg"):
        self.url = url
        self.folder = folder
        self.name = f"t{uuid.uuid4().hex[:8]}"
        streams = profile_for(data.settings(f"archive.profile={profile}").archive).streams
        self.indices = {
            name: f"{self.name}_{stream.index.strip('*')}" for name, stream in streams.items() if stream.index
        }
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
        """Delete its indices and templates, since a node slows down with each that it holds."""
        for path in ("/{}*", "/_index_template/{}*"):
            with suppress(InputError, ServiceError):  # There is none, or the test's own node is gone.
                self.client.request("DELETE", path.format(self.name))

    def settings(self, *more):
        return data.settings(*self.overrides, *more)

    def flags(self, *more):
        return data.flags(*self.overrides, *more)

    def daemon_flags(self, *more):
        """Return flags for `meshsift run`. Its threads must retry: an index gives 503 while one of them creates it."""
        return self.flags("results.retries=3", *more)

    def load(self, frame):
        """Put a table of measurements into its archive."""
        return load(data.mesh_of(frame), self.settings().archive)

    def tick(self, hour, *more):
        """Do as `run --once --at`, with more settings."""
        return run_once(self.settings(*more), data.hour(hour))

    def stored(self, kind="intervals"):
        """Return the intervals or incidents in its store, or the stored JSON of its ticks."""
        with closing(Store(self.folder)) as store:
            if kind == RecordKind.TICKS:
                return store.ticks.documents()
            return store.tables[RecordKind(kind)].overlapping()

    def indexed(self, kind="intervals"):
        """Return the intervals or incidents in its results index."""
        record_type = Interval if kind == RecordKind.INTERVALS else Incident
        documents = ResultsIndex(self.settings().results).documents(RecordKind(kind))
        return [record_type.from_json(document) for document in documents]

    def documents(self, kind):
        """Return all documents of the results index whose name ends so, such as "levels"."""
        documents = []
        for page in self.client.scroll(f"{self.name}-{kind}", {}):
            documents += [hit["_source"] for hit in page]
        return documents


def read_all(settings):
    """Return all measurements in the archive, and the source that read them."""
    archive = ArchiveSource(settings)
    return archive.read(archive.list_links(EVERYTHING), EVERYTHING), archive


def put(site, index, documents):
    """Add documents to an index, and make them visible to searches."""
    assert site.client.bulk([Action({"create": {"_index": index}}, document) for document in documents]) == {}
    site.client.request("POST", f"/{index}/_refresh")
