"""The API of a table of measurements, called without a server."""

from contextlib import closing
from itertools import pairwise

from meshsift.conf.times import iso
from meshsift.jobs.commands.files import store_replay
from meshsift.jobs.pages.app import make_app
from meshsift.jobs.service.levelling import keep_standing
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.measurements.ticks import ticks_between
from meshsift.pipeline.memo import memo_of
from meshsift.pipeline.records.mutes import mutes_in_force
from meshsift.pipeline.records.shown_marks import marks_on_mute
from meshsift.pipeline.records.state import State
from meshsift.pipeline.replay import replay
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.mark_intake import add_marks
from meshsift.pipeline.store.store import Store
from meshsift.pipeline.tick import run_ticks
from tests.support import data

TOKEN = "a-token-of-enough-letters"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


class Api:
    """The API and the pages of the results in a folder, with their measurements."""

    def __init__(self, frame, folder):
        self.frame = frame
        self.mesh = data.mesh_of(frame)
        self.settings = data.settings(f"state_dir={folder}", f"users.script.token={TOKEN}")
        self.app = make_app(lambda: self.settings, dict, self.mesh)
        self.client = self.app.test_client()

    def get(self, path, **query):
        reply = self.client.get(f"/api/v1{path}", query_string=query)
        assert reply.status_code == 200, reply.text
        return reply.json

    def items(self, path, **query):
        return self.get(path, **query)["items"]

    def post(self, path, **body):
        reply = self.client.post(f"/api/v1{path}", json=body or None, headers=BEARER)
        assert reply.status_code == 200, reply.text
        return reply.json

    def page(self, path, **query):
        """Return the data behind a page."""
        return self.client.get(path, query_string=query | {"format": "json"}).json


def replayed(frame, folder):
    """Replay the measurements into the folder, audit them at their end, and return their API."""
    api = Api(frame, folder)
    with closing(Store(folder)) as store:
        store_replay(replay(api.mesh, api.settings, memos=True), store)
        keep_standing(store, api.mesh, api.settings, Directory(), None)
    return api


def lived_through(frame, folder, stops, mutes=()):
    """Run the ticks as a service would, while operators set and lift the `mutes`, which are their records.

    Return an API for each of the ticks `stops`, by that tick. Each has only the results and measurements of then.
    """
    mesh = data.mesh_of(frame)
    settings = data.settings()
    changes_of_mutes = [mark.at for record in mutes for mark in marks_on_mute(record)]
    times = sorted({int(mesh.times.min()), *changes_of_mutes, *stops})
    state = State()
    api_by_stop = {}
    with closing(Store(folder / "service")) as store:
        for after, until in pairwise(times):
            with_mutes = settings.model_copy(update={"mutes": mutes_in_force(store.mutes.all(), since=0)})
            results = list(run_ticks(mesh, ticks_between(after, until, settings), state, with_mutes))
            records = {record.id: record for result in results for record in (*result.intervals, *result.incidents)}
            store.commit(TickBatch(records=list(records.values()), memos=[memo_of(result) for result in results]))
            _mark_mutes(store, mutes, until)
            if until in stops:
                keep_standing(store, mesh, settings, Directory(), until)
                with closing(Store(folder / str(until))) as copy:
                    store.copy_over(copy)
                api_by_stop[until] = Api(frame[frame["timestamp"] < iso(until)], folder / str(until))
    return api_by_stop


def _mark_mutes(store, mutes, time):
    """Store what operators do to these mutes at that time."""
    for record in mutes:
        with store.transaction():
            add_marks(store, [mark for mark in marks_on_mute(record) if mark.at == time])
