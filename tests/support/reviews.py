"""Replays tables as the service would have seen them, and asks for their reviews in every way."""

import json
from contextlib import closing

from meshsift.conf.times import DAY, iso
from meshsift.jobs.commands.files import store_replay
from meshsift.jobs.pages.app import make_app
from meshsift.jobs.service.levelling import keep_standing
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.replay import replay
from meshsift.pipeline.store.store import Store
from tests.support import data

_HEALTH = {"status": "replay", "problems": {}}


class Reviewed:
    """The results of a table of measurements, with an audit at each of `audit_times` and at the last tick."""

    def __init__(self, frame, folder, *overrides, audit_times=(), start=None, until=None):
        self.frame = frame
        self.overrides = (f"state_dir={folder}", *overrides)
        self.settings = data.settings(*self.overrides)
        mesh = data.mesh_of(frame)
        with closing(Store(folder)) as store:
            store_replay(replay(mesh, self.settings, start=start, end=until, memos=True), store)
            _, self.last_tick = store.past.period()
            for time in audit_times:
                if time < self.last_tick:
                    keep_standing(store, mesh, self.settings, Directory(), time)
            keep_standing(store, mesh, self.settings, Directory(), self.last_tick)
        self.client = make_app(lambda: self.settings, lambda: _HEALTH, mesh).test_client()

    def store(self):
        return closing(Store(self.settings.state_dir))

    def get(self, path, **query):
        reply = self.client.get(path, query_string=query)
        assert reply.status_code == 200, reply.text
        return reply

    def rows(self, start, end):
        """Return the API's rows of the review, by site."""
        items = self.get("/api/v1/review", **period_query(start, end)).json["items"]
        return {row["site"]: row for row in items}

    def command(self, *arguments):
        done = data.cli(*arguments, *data.flags(*self.overrides))
        assert done.returncode == 0, done.stderr
        return done

    def command_rows(self, *arguments):
        return [json.loads(line) for line in self.command(*arguments, "--format", "jsonl").stdout.splitlines()]


def period_query(start, end):
    return {"from": iso(start), "to": iso(end)}


def day(number):
    return data.START + round(number * DAY)
