"""Backups, restores, and rolling an upgrade back."""

import random
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from meshsift.conf import InputError, ServiceError
from meshsift.jobs.service.restoring import back_up, restore
from meshsift.jobs.service.workspace import Job, Workspace, take_lock
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.facts import Fact
from meshsift.pipeline.store.store import Store
from meshsift.pipeline.store.tick_record import TickRecord
from tests.support import data, released
from tests.support.data import at, change, cli, comparable, hour


def commit_tick(store, number):
    store.commit(TickBatch(ticks=[TickRecord(tick=hour(number))], facts={Fact.REWINDS: str(number)}))


def store_with_ticks(folder, count):
    with closing(Store(folder)) as store:
        for number in range(1, count + 1):
            commit_tick(store, number)
    return folder


def tick_count(folder):
    with closing(Store(folder)) as store:
        return store.ticks.size()


@pytest.fixture
def state(tmp_path):
    return store_with_ticks(tmp_path / "state", 3)


@pytest.fixture
def backup(tmp_path):
    back_up(store_with_ticks(tmp_path / "earlier", 2), tmp_path / "backup.db")
    return tmp_path / "backup.db"


def test_a_backup_beside_a_writer_holds_whole_commits(state, tmp_path):
    stop = threading.Event()

    def keep_committing():
        with closing(Store(state)) as store:
            while not stop.is_set():
                commit_tick(store, store.ticks.size() + 1)

    writer = threading.Thread(target=keep_committing)
    writer.start()
    counts = set()
    try:
        while len(counts) < 8:
            back_up(state, tmp_path / "backup.db")
            restore(tmp_path / "copy", tmp_path / "backup.db")
            with closing(Store(tmp_path / "copy")) as copy:
                assert copy.ticks.size() == copy.facts.number(Fact.REWINDS)
                counts.add(copy.ticks.size())
    finally:
        stop.set()
        writer.join()


def test_a_restore_keeps_what_it_replaces_and_an_open_reader_sees_the_change(state, backup):
    before = backup.read_bytes()
    with closing(Store(state, read_only=True)) as page:
        done = cli("restore", backup, "--set", f"state_dir={state}")
        assert page.ticks.size() == 2
    replaced = state / "snapshots/0001-before-restore.db"
    assert f"What was there is in {replaced}" in done.stdout
    assert backup.read_bytes() == before
    restore(state, replaced)
    assert tick_count(state) == 3


@pytest.mark.parametrize("job", Job)
def test_a_restore_refuses_a_running_job(state, backup, job):
    with Workspace(data.settings(f"state_dir={state}"), job), pytest.raises(ServiceError, match=f"{job}` is running"):
        restore(state, backup)
    assert tick_count(state) == 3


def test_a_restore_refuses_any_changed_byte_and_any_cut(state, backup):
    sound = backup.read_bytes()
    positions = [0, 60, 63, 70, sound.index(at(2).encode()), *random.Random(0).sample(range(len(sound)), 20)]
    for position in positions:
        changed = sound[:position] + bytes([sound[position] ^ 1]) + sound[position + 1 :]
        for content in (changed, sound[:position]):
            backup.write_bytes(content)
            with pytest.raises(InputError, match=r"cannot restore .* (damaged|not a backup)"):
                restore(state, backup)
    assert tick_count(state) == 3
    assert sorted(path.name for path in state.iterdir() if path.is_dir()) == []


def test_a_restore_refuses_a_later_format_another_database_and_no_file(state, tmp_path):
    later = store_with_ticks(tmp_path / "later", 1) / "results.db"
    with closing(sqlite3.connect(later)) as db:
        db.execute("PRAGMA user_version = 99")
    with closing(sqlite3.connect(tmp_path / "cache.db")) as db:
        db.executescript("CREATE TABLE blocks (data); PRAGMA user_version = 3")
    reasons = {later: "format 99", tmp_path / "cache.db": "not a backup", tmp_path / "absent": "no such file"}
    for path, reason in reasons.items():
        with pytest.raises(InputError, match=reason):
            restore(state, path)
    assert tick_count(state) == 3


@pytest.mark.parametrize("sound_bytes", [0, 40_000])
def test_a_damaged_store_is_not_backed_up_over_a_sound_backup_and_is_kept_by_a_restore(state, backup, sound_bytes):
    content = (state / "results.db").read_bytes()
    damaged = content[:sound_bytes].ljust(len(content), b"\xff")
    (state / "results.db").write_bytes(damaged)
    with pytest.raises(InputError, match="is damaged"):
        back_up(state, backup)
    restore(state, backup)
    assert tick_count(state) == 2
    assert (state / "snapshots/0001-before-restore.db").read_bytes() == damaged


def test_a_plain_copy_is_restored_with_its_log_and_a_backup_works_when_copied_into_place(state, backup, tmp_path):
    with closing(Store(state)) as store:
        commit_tick(store, 4)
        shutil.copytree(state, tmp_path / "copied")
    restore(tmp_path / "new", tmp_path / "copied/results.db")
    assert tick_count(tmp_path / "new") == 4

    shutil.copy(backup, state / "results.db")
    store_with_ticks(state, 5)
    restore(tmp_path / "new", state / "results.db")
    assert tick_count(tmp_path / "new") == 5


def test_a_backup_writes_over_nothing_but_a_backup(state, backup, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    another_store = tmp_path / "earlier/results.db"
    for target in (tmp_path / "notes.txt", another_store, state / "results.db", state / "results.db-wal", tmp_path):
        with pytest.raises(InputError):
            back_up(state, target)
    with pytest.raises(InputError, match="no results"):
        back_up(tmp_path / "empty", backup)
    with pytest.raises(InputError, match="the backup of another installation"):
        back_up(state, backup)

    assert "not of the same store" in restore(state, backup)
    with pytest.raises(InputError, match="meshsift's own files"):
        back_up(state, state / "snapshots/0001-before-restore.db")
    store_with_ticks(state, 4)
    assert cli("backup", backup, "--set", f"state_dir={state}").returncode == 0
    assert "0 incidents and 4 ticks, up to" in restore(tmp_path / "new", backup)


def test_an_old_backup_does_not_put_old_versions_over_the_indexs_newer_ones(site, tmp_path):
    site.load(change(data.link(step=20), 30, 36, delay=10))
    site.tick(33)
    back_up(site.folder, tmp_path / "backup.db")
    site.tick(42)
    (closed,) = site.indexed("incidents")
    restore(site.folder, tmp_path / "backup.db")
    assert cli("judge", closed.id, "real", *site.flags()).returncode == 0
    site.tick(43)
    assert [incident.closed_reason for incident in site.indexed("incidents")] == ["recovered"]
    assert comparable(site.stored("incidents")) == comparable(site.indexed("incidents"))


def test_a_restored_store_that_runs_on_without_the_index_leaves_nothing_open_for_ever(site, tmp_path):
    site.load(change(data.link(hours=200, step=20), 40, 60, delay=10))
    site.overrides += ["schedule.max_catch_up=1h", "verdict.new_normal=30h"]
    site.tick(30)
    back_up(site.folder, tmp_path / "backup.db")
    site.tick(45)
    restore(site.folder, tmp_path / "backup.db")
    site.tick(190, "results.url=null")
    site.tick(191)
    assert [incident.closed_reason for incident in site.indexed("incidents")] == ["end_of_replay"]


@pytest.mark.parametrize(
    ("commit", "version"), [(released.FIRST, 1), (released.SECOND, 2), (released.THIRD, 3), (released.FOURTH, 4)]
)
def test_an_upgrade_can_be_rolled_back(site, commit, version):
    def run(*arguments, release=None):
        done = cli(*arguments, *site.flags(), environment=release and released.uncompiled(release))
        assert done.returncode == 0, done.stderr
        return done

    site.load(change(data.link(step=20), 30, 36, delay=10))
    run("run", "--once", "--at", at(33), release=commit)
    (opened,) = site.indexed("incidents")
    snapshot = site.folder / "snapshots/0001-before-upgrade.db"
    with take_lock(site.folder, Job.RUN):
        assert "stop it before this release upgrades" in cli("status", *site.flags()).stderr
    assert f"from format {version} to 5. The snapshot {snapshot}" in run("run", "--once", "--at", at(34)).stderr

    assert f"It has format {version}" in run("restore", snapshot).stdout
    run("run", "--once", "--at", at(42), release=commit)
    assert [(incident.id, incident.status) for incident in site.indexed("incidents")] == [(opened.id, "closed")]


def test_a_half_made_store_does_not_replace_a_backup(state, tmp_path):
    backup = tmp_path / "backup.db"
    back_up(state, backup)
    sound = backup.read_bytes()
    half_made = tmp_path / "half"
    half_made.mkdir()
    (half_made / "results.db").touch()

    with pytest.raises(InputError, match="there are no results"):
        back_up(half_made, backup)

    assert backup.read_bytes() == sound
