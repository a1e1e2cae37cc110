"""No wrong time and no single command loses results for good."""

import ast
import logging
import re
import shlex
import shutil
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshsift.conf import InputError, ServiceError
from meshsift.conf.times import DAY
from meshsift.jobs.commands.try_archive import run_try
from meshsift.jobs.desk import actions
from meshsift.jobs.service import trial
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.restoring import back_up, restore
from meshsift.jobs.service.rewinding import rewind
from meshsift.jobs.service.scheduler import run_once
from meshsift.pipeline.sinks.index import deleting
from meshsift.pipeline.store.facts import Fact
from meshsift.pipeline.store.seen_time import LONGEST_STEP, SeenTime, Stretch
from meshsift.pipeline.store.store import Store
from tests.support import data
from tests.support.data import at, change, cli, comparable, hour
from tests.support.site import Site
from tests.support.standing import rates, scaled

YEAR = 8760  # hours
FRAME = change(change(data.link(hours=24 * 12, step=20), 30, 36, delay=10), 150, 156, delay=10)


@pytest.fixture(autouse=True)
def _log_is_seen(monkeypatch):
    monkeypatch.setattr(logging.getLogger("meshsift"), "propagate", True)


def set_clock(monkeypatch, number):
    for module in ("clock", "scheduler", "rewinding"):
        monkeypatch.setattr(f"meshsift.jobs.service.{module}.now", lambda: hour(number))


def snapshots(site):
    return sorted(path.name for path in site.folder.glob("snapshots/*"))


def snapshot_named_in(text):
    return Path(re.findall(r"meshsift restore (\S+\.db)", text)[-1])


def everything(site):
    """Return the ids of all that the store and the index hold."""
    site.client.request("POST", f"/{site.name}*/_refresh")
    with closing(Store(site.folder)) as store:
        ids = {f"stored {id}" for table in store.tables.values() for id in table.ids()}
        ids |= {f"stored day {day}" for day, read in store.levels.days().items() if read.tests}
    ids |= {f"indexed {interval.id}" for interval in site.indexed()}
    for kind in ("incidents", "ticks", "levels"):
        ids |= {f"indexed {kind} {document['id']}" for document in site.documents(kind)}
    return ids


# The time that has been seen to pass


@given(
    st.lists(st.integers(-3 * YEAR, 3 * YEAR).filter(lambda error: abs(error) > 300), max_size=3), st.integers(0, 99)
)
def test_wrong_times_move_no_cut_off_beyond_the_true_one(errors, small_jump):
    seen = SeenTime()
    for number in range(0, 241, 6):
        seen = seen.with_moment(hour(number))
    assert seen.cut_off(3 * DAY) == hour(240) - 3 * DAY - LONGEST_STEP

    assert seen.with_moment(hour(240 + small_jump)).cut_off(3 * DAY) <= hour(240) - 3 * DAY
    for error in errors:
        seen = seen.with_moment(hour(240 + error))
    assert seen.cut_off(3 * DAY) <= hour(240) - 3 * DAY


def test_only_short_steps_count_as_time():
    seen = SeenTime()
    for number in (0, 24, 48, 72, 1000, 1024):
        seen = seen.with_moment(hour(number))
    assert seen.cut_off(2 * DAY - LONGEST_STEP) == hour(48)
    assert seen.cut_off(4 * DAY) == 0
    assert seen.until(hour(60)).with_earlier_days([hour(-24), hour(500)]).stretches == ((hour(-24), hour(60)),)
    assert SeenTime.from_text(seen.to_text()) == seen


# Retention


def test_a_fast_clock_and_a_result_stamped_by_it_remove_nothing(site, monkeypatch):
    stamped_a_year_ahead = FRAME.head(1).assign(timestamp=pd.Timestamp(at(YEAR + 39.5)))
    site.load(pd.concat([FRAME[FRAME["h"] < 40], stamped_a_year_ahead]))
    site.overrides += ["results.retention=30d", "levels.keep=30d", "schedule.max_catch_up=8h", "verdict.new_normal=12h"]
    site.tick(32)
    site.tick(40)
    before = everything(site)
    for number in (YEAR + 40, YEAR + 41):
        set_clock(monkeypatch, number)
        site.tick(number)
    assert len(before) > 20
    assert before <= everything(site)
    assert snapshots(site) == []


def test_after_a_fast_clock_is_undone_no_old_measurement_counts_as_late(site, monkeypatch):
    stamped_a_year_ahead = FRAME.head(1).assign(timestamp=pd.Timestamp(at(YEAR + 49.5)))
    site.load(pd.concat([FRAME, stamped_a_year_ahead]))
    site.overrides += ["schedule.max_catch_up=1h"]
    site.tick(50)  # The service is new, and so knows nothing of the fault that ended at hour 36.
    set_clock(monkeypatch, YEAR + 50)
    site.tick(YEAR + 50)
    set_clock(monkeypatch, 51)
    rewind(site.settings(), hour(50))
    site.tick(51)
    assert site.stored("incidents") == []


@pytest.fixture
def ten_days_old(site):
    """Its service has run once a day. It has one early incident and one late, both closed."""
    site.load(FRAME)
    site.overrides += ["windows.tick=12h", "windows.subject=12h"]
    for day in range(1, 11):
        site.tick(24 * day)
    assert [incident.status for incident in site.stored("incidents")] == ["closed", "closed"]
    return site


def test_a_new_retention_says_what_it_removes_and_can_be_undone_and_its_routine_is_quiet(ten_days_old, caplog):
    site = ten_days_old
    before = everything(site)
    shutil.rmtree(site.folder / "snapshots", ignore_errors=True)
    with closing(Store(site.folder)) as store:  # The snapshot must also hold what only the index has.
        store.forget_before(hour(100), keep_unsent=False)

    site.tick(24 * 10, "results.retention=4d")
    assert re.search(r"results.retention removes 1 interval, 1 incident and \d ticks from before", caplog.text)
    assert len(site.stored("incidents")) == len(site.indexed("incidents")) == 1
    first_tick = site.stored("ticks")[0]["tick"]
    site.tick(24 * 11, "results.retention=4d")
    assert site.stored("ticks")[0]["tick"] > first_tick
    assert snapshots(site) == ["0001-before-retention.db"]

    restore(site.folder, snapshot_named_in(caplog.text))
    site.tick(24 * 11)
    assert before <= everything(site)


def test_a_retention_that_keeps_failing_takes_one_snapshot_and_one_without_a_snapshot_removes_nothing(
    ten_days_old, monkeypatch
):
    site = ten_days_old
    before = everything(site)

    def failures_of_a_try():
        with Service(site.settings("results.retention=4d")) as service:
            service.deliver(caught_up=True)
            return str(service.failures.by_part())

    with monkeypatch.context() as full_disk:
        full_disk.setattr("shutil.disk_usage", lambda _: shutil._ntuple_diskusage(1, 1, 0))
        assert "needs a snapshot of the results first, but the disk" in failures_of_a_try()
    assert everything(site) == before

    def refuse(*_):
        raise ServiceError("results could not be deleted")

    monkeypatch.setattr(deleting, "delete", refuse)
    for _ in range(3):
        assert "could not be deleted" in failures_of_a_try()
    assert snapshots(site) == ["0001-before-retention.db"]

    with closing(Store(site.folder)) as store:  # Much later, that snapshot no longer holds what is to be removed.
        store.facts.set(Fact.SEEN_TIME, SeenTime((Stretch(hour(0), hour(24 * 20)),)).to_text())
    failures_of_a_try()
    assert snapshots(site) == ["0001-before-retention.db", "0002-before-retention.db"]


# Rewinding


def test_under_a_slow_clock_the_advice_is_to_mend_it_and_a_rewind_undoes_nothing(site, monkeypatch):
    site.load(FRAME)
    site.tick(33)
    before = everything(site)
    set_clock(monkeypatch, 34 - YEAR)
    with pytest.raises(ServiceError, match="If that is wrong, put the clock right"):
        run_once(site.settings(), None)
    for time in (hour(34), hour(30), hour(34 - YEAR)):
        with pytest.raises(InputError, match="nothing was undone, since the clock may be wrong"):
            rewind(site.settings(), time)
    assert everything(site) == before

    shutil.rmtree(site.folder)
    with pytest.raises(InputError, match="the clock may be wrong"):
        rewind(site.settings(), hour(34))


@pytest.mark.parametrize("is_state_lost", [False, True])
def test_a_rewind_of_everything_says_so_and_its_snapshot_brings_all_back(site, is_state_lost):
    site.load(FRAME)
    site.tick(32)
    site.tick(40)
    before = everything(site)
    records = comparable(site.stored("incidents"))
    if is_state_lost:
        shutil.rmtree(site.folder)

    done = cli("rewind", "--to", "2001-01-01", *site.flags())
    assert done.stdout == "Undid 9 ticks; the next runs after 2001-01-01T00:00:00Z.\n"
    assert "1 interval, 1 incident, 9 ticks and " in done.stderr
    assert everything(site) == set()

    _, _, printed_command = done.stderr.partition("To undo that: meshsift ")
    assert cli(*shlex.split(printed_command.splitlines()[0])).returncode == 0
    site.tick(41)
    assert before <= everything(site)
    assert comparable(site.indexed("incidents")) == records


def test_snapshots_are_bounded_and_a_rewind_of_nothing_takes_none(site):
    site.load(FRAME)
    site.tick(25)
    site.tick(33)
    (site.folder / "snapshots").mkdir()
    (site.folder / "snapshots/0001-before-upgrade.db").touch()
    (site.folder / "snapshots/mine.db").touch()
    for number in range(32, 25, -1):
        rewind(site.settings(), hour(number))
    assert rewind(site.settings(), hour(26)).startswith("Undid 0 ticks")
    of_rewinds = [f"000{number}-before-rewind.db" for number in range(4, 9)]
    assert snapshots(site) == ["0001-before-upgrade.db", *of_rewinds, "mine.db"]


def test_a_rewind_after_a_restore_invents_no_mark(site, tmp_path):
    site.load(scaled(rates(days=9), 0.1, src="a"))
    site.tick(24 * 9)
    (problem,) = site.documents("problems")
    assert cli("accept", problem["id"], "--by", "kim", *site.flags()).returncode == 0
    back_up(site.folder, tmp_path / "backup.db")
    assert cli("accept", problem["id"], "--undo", "--by", "lee", *site.flags()).returncode == 0
    restore(site.folder, tmp_path / "backup.db")
    rewind(site.settings(), hour(24 * 9))
    with closing(Store(site.folder)) as store:
        assert {(mark.kind, mark.by) for mark in store.marks.all()} == {("accepted", "kim"), ("unaccepted", "lee")}


# Another installation's index


def test_commands_refuse_the_index_of_another_installation(site, tmp_path):
    site.load(scaled(rates(days=9), 0.1, src="a"))
    site.tick(24 * 9)
    (problem,) = site.documents("problems")
    before = everything(site)
    another = site.flags(f"state_dir={tmp_path / 'another'}", "links.src=b", "levels.keep=14d")

    def assert_refused(*command):
        done = cli(*command, *another)
        assert done.returncode == 2
        assert "is written by another meshsift" in done.stderr

    assert_refused("audit")
    assert_refused("accept", problem["id"])
    assert cli("run", "--once", "--at", at(30), *another, "--set", "results.url=null").returncode == 0
    assert_refused("mute", "--host", "b")
    assert_refused("judge", "abc", "real")
    assert everything(site) == before
    assert site.documents("problems") == [problem]


# `try` in the same folder again


@pytest.fixture
def tried(site):
    site.load(FRAME[FRAME["h"] < 40])

    def run():
        run_try(site.settings(), site.url, insecure=False, length=DAY, folder=site.folder, serve=False)

    return run


def test_a_second_try_keeps_the_first_as_a_snapshot_and_leaves_other_files_alone(site, tried, caplog):
    tried()
    (site.folder / "results.db.bak").write_text("mine")
    tried()
    assert snapshot_named_in(caplog.text).name == "0001-before-try.db"
    assert (site.folder / "results.db.bak").read_text() == "mine"


@pytest.mark.parametrize("between", ["mute", "judge", "backfill"])
def test_a_second_try_is_refused_once_someone_has_added_to_the_first(site, tried, between):
    tried()
    if between == "mute":
        assert cli("mute", "--host", "a", *site.flags()).returncode == 0
    elif between == "judge":
        assert cli("judge", site.stored("incidents")[0].id, "real", *site.flags()).returncode == 0
    else:
        backfill(site.settings(), hour(10), hour(11), 1)
    with pytest.raises(InputError, match="choose another folder"):
        tried()


def test_a_mark_that_is_set_while_older_days_are_replayed_stays(site, tried, monkeypatch):
    working = trial.run_past_ticks

    def judged_meanwhile(*arguments, **options):
        with closing(Store(site.folder)) as store:
            for incident in store.incidents.overlapping():
                actions.acknowledge(store, site.settings(), incident.id, by="kim", note="mine")
        return working(*arguments, **options)

    def replay_again(self):
        self._replay(self.replayed, self._levels_from)

    monkeypatch.setattr(trial, "run_past_ticks", judged_meanwhile)
    monkeypatch.setattr(trial.Trial, "replay_the_rest", replay_again)
    tried()
    assert [incident.acknowledged.note for incident in site.stored("incidents")] == ["mine"]


def test_try_reads_the_template_and_lists_a_host_that_it_plans_and_the_archive_lacks(elasticsearch, tmp_path, capsys):
    site = Site(elasticsearch, tmp_path / "state")
    site.load(data.mesh("abc", hours=50, step=20))
    (tmp_path / "mesh.json").write_text(
        """{"addresses": {"a": {"address": "a"}, "b": {"address": "b"}, "c": {"address": "c"}, "d": {"address": "d"}},
        "groups": {"all": {"type": "mesh", "addresses": [{"name": "a"}, {"name": "b"}, {"name": "c"}, {"name": "d"}]}},
        "tests": {"owd": {"type": "latencybg", "spec": {"source": "{% address[0] %}", "dest": "{% address[1] %}"}}},
        "tasks": {"owd": {"group": "all", "test": "owd"}}}"""
    )
    settings = site.settings(f"psconfig={tmp_path / 'mesh.json'}")
    run_try(settings, site.url, insecure=False, length=DAY // 4, folder=site.folder, serve=False)
    with closing(Store(site.folder)) as store:
        assert [(problem.kind, problem.suspects[0]) for problem in store.problems.open()] == [("missing", "d")]


# The rule itself


def test_only_one_module_removes_stored_results(root):
    removing = re.compile(
        r"deleting\.delete|(store|scratch|tracker)(\.\w+)?\.(forget|forget_before|forget_after|rewind|copy_over|replace_ticks_by)$"
    )
    callers = set()
    for path in [*root.glob("jobs/**/*.py"), *root.glob("pipeline/**/*.py")]:
        calls = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)]
        if any(removing.search(ast.unparse(call.func)) for call in calls):
            callers.add(str(path.relative_to(root)))
    assert callers == {"jobs/service/removal.py"}
