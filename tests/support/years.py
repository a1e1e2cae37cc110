"""A store with years of results, and the page of one of its links."""

from contextlib import closing

import numpy as np

from meshsift.conf.times import DAY, HOUR
from meshsift.jobs.pages.app import make_app
from meshsift.pipeline.records.interval import Interval
from meshsift.pipeline.records.problems import Problem, ProblemKind
from meshsift.pipeline.records.vocabulary import ClosedReason, Status
from meshsift.pipeline.standing.levels import Levels
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.store import Store
from meshsift.pipeline.store.tick_record import TickRecord
from tests.support import data

LAST_TICK = data.hour(48)
MESH = data.mesh_of(data.link())
LINK = {"src": "a", "dest": "b", "ip_version": MESH.links[0].ip_version}


def store_years(folder, years):
    """For each day, store a tick, levels, a fault on the link from a to b, and a standing problem that has ended."""
    midnights = range(LAST_TICK - 365 * years * DAY, LAST_TICK, DAY)
    intervals = []
    problems = []
    for day in midnights:
        closed = {
            "id": str(day),
            "status": Status.CLOSED,
            "closed_reason": ClosedReason.RECOVERED,
            "start": day,
            "detected_at": day + HOUR,
            "end": day + 2 * HOUR,
            "updated_at": day + 3 * HOUR,
        }
        intervals.append(Interval(**closed, **LINK, metric="delay", baseline=20.0, observed=30.0, unit="ms"))
        problems.append(Problem(**closed, kind=ProblemKind.SLOW))
    levels = Levels.empty(MESH.links, midnights[0], LAST_TICK)
    levels.table[:] = np.float32(20)

    with closing(Store(folder)) as store:
        store.commit(TickBatch(records=intervals, ticks=[TickRecord(tick=day + DAY) for day in midnights]))
        store.levels.add(levels)
        with store.transaction():
            store.problems.put(problems)


def link_page(folder, **query):
    """Return the data of the link's page."""
    settings = data.settings(f"state_dir={folder}")
    client = make_app(lambda: settings, dict, MESH).test_client()
    reply = client.get("/link", query_string={"src": "a", "dest": "b", "format": "json"} | query)
    assert reply.status_code == 200, reply.text
    return reply.json
