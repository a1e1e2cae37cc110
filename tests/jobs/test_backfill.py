import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest

from meshsift.conf import InputError, ServiceError
from meshsift.conf.times import DAY
from meshsift.jobs.service import backfill as job
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.simulation.events import mesh_frame
from meshsift.pipeline.sources.simulation.network import simulate_mesh
from tests.support import data, servers
from tests.support.data import at, cli, comparable, hour
from tests.support.site import Site


@pytest.fixture(scope="module")
def loaded(elasticsearch, tmp_path_factory):
    site = Site(elasticsearch, tmp_path_factory.mktemp("unused"))
    site.load(frame := mesh_frame(simulate_mesh(sites=4, days=5, step_ms=600_000, start=data.START)[0]))
    return site, replay(data.mesh_of(frame), data.settings(), hour(1), hour(120))


@pytest.fixture
def fresh(loaded, site):
    site.overrides += [each for each in loaded[0].overrides if each.startswith("archive.")]
    return site


def assert_same(site, expected, backfilled_to=120):
    assert len(expected.incidents) > 5
    for kind in ("intervals", "incidents"):
        # What a backfill leaves open is stamped with its last tick.
        wanted = [
            replace(each, updated_at=max(each.updated_at, hour(backfilled_to))) if each.is_open else each
            for each in getattr(expected, kind)
        ]
        assert comparable(x for x in site.indexed(kind) if not getattr(x, "merged_into", None)) == comparable(wanted)


def test_local_processes_equal_a_replay_and_notify_nobody(loaded, fresh, receiver):
    notify = ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}"]
    done = cli("backfill", "--from", at(1), "--to", at(120), "--workers", 2, *fresh.flags(*notify))
    assert done.returncode == 0, done.stderr
    assert_same(fresh, loaded[1])
    fresh.tick(120, *notify)
    assert receiver.requests == []


def test_it_resumes_and_a_later_backfill_carries_on(loaded, fresh, proxy, monkeypatch):
    monkeypatch.setattr(job, "BLOCK", DAY)
    front, seen = proxy(fresh.url), []
    settings = fresh.settings(f"archive.url={front.url}")

    def fail_half_way(done, total):
        front.down = done >= 48

    with pytest.raises(ServiceError):
        job.backfill(settings, hour(1), hour(75), 1, fail_half_way)
    front.down = False
    job.backfill(settings, hour(1), hour(75), 1, lambda done, total: seen.append(done))
    job.backfill(settings, hour(76), hour(120), 1)
    assert seen[0] == 48
    assert_same(fresh, loaded[1])


def test_a_real_scheduler_with_a_worker_killed_half_way(loaded, fresh, proxy, monkeypatch):
    from distributed import Client

    address, quiet = f"tcp://127.0.0.1:{servers.free_port()}", {"stderr": subprocess.DEVNULL}
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with ExitStack() as stack:
        processes = [subprocess.Popen([*dask, "scheduler", "--port", address.rpartition(":")[2], *local], **quiet)]
        processes += [
            subprocess.Popen([*dask, "worker", address, "--no-nanny", "--nthreads", "1", *local], **quiet) for _ in "ab"
        ]
        for process in processes:
            stack.callback(process.kill)
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        monkeypatch.setattr(job, "BLOCK", 2 * DAY)
        monkeypatch.setattr("meshsift.pipeline.evidence.tasks.LINKS_PER_CHUNK", 4)
        front, half_way = proxy(fresh.url), threading.Event()

        def kill_during_a_read(request, forward):
            if half_way.is_set() and b'"sort"' in request.body:
                processes[1].kill()

        front.fault = kill_during_a_read
        settings = fresh.settings(f"scheduler={address}", f"archive.url={front.url}")
        job.backfill(settings, hour(1), hour(110), None, lambda done, total: done >= 48 and half_way.set())
        assert processes[1].wait(5) < 0
        fresh.tick(120, f"scheduler={address}")  # live ticks take over, on the same cluster
    assert_same(fresh, loaded[1], backfilled_to=110)


def test_decades_are_refused(fresh):
    with pytest.raises(InputError, match="at most"):
        job.backfill(fresh.settings(), 0, hour(1), 1)
