"""TCP tests of one pair with different numbers of streams are different series."""

import json
import os
import subprocess
from contextlib import closing
from itertools import permutations

import numpy as np
import pytest

from meshsift.conf.settings import InputSettings
from meshsift.jobs.desk.tickets.tasks import task_line
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.measurements.mesh import DELAY, THROUGHPUT, Link
from meshsift.pipeline.measurements.planned import Plan, PlannedTest
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.archive.cache import Cache
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.standing.levels import levels_of_files
from meshsift.pipeline.standing.survey import LevelSurvey
from meshsift.pipeline.store.store import Store
from tests.support import data, released
from tests.support.data import hour
from tests.support.site import EVERYTHING, read_all
from tests.support.streams import ToolkitSite, stored_run

FAST = 9e9
SLOW = 2e9


def task(rate, first_hour, last_hour, pairs=(("a", "b"),), **spec):
    """Return the runs of a throughput task that tests each pair every four hours."""
    noise = np.random.default_rng(first_hour)
    runs = []
    for number, pair in enumerate(pairs):
        for hours in range(first_hour, last_hour, 4):
            result = {"throughput": round(rate * noise.normal(1, 0.01))}
            runs.append(stored_run("throughput", hours + number / 60, *pair, result, **spec))
    return runs


def two_tasks(until=48):
    return task(FAST, 0, until, parallel=8) + task(SLOW, 2, until)


def gigabits(mesh):
    """Return the lowest and the highest rate of each link, by its name."""
    rates = {link.name: mesh.series(number, THROUGHPUT)[1] / 1e9 for number, link in enumerate(mesh.links)}
    return {name: (round(values.min()), round(values.max())) for name, values in rates.items() if len(values)}


PARTED = {"a → b": (9, 9), "a → b (1 stream)": (2, 2)}


@pytest.fixture
def read(tmp_path):
    def read_runs(runs, **options):
        path = tmp_path / "runs.jsonl"
        path.write_text("\n".join(map(json.dumps, runs)))
        return read_files([path], InputSettings(**options))

    return read_runs


def test_the_runs_in_a_file_are_parted(read):
    reading = read(two_tasks(until=200))
    assert gigabits(reading.mesh) == PARTED
    assert not any("turns" in line for line in reading.notes.lines())


def test_a_pair_with_one_task_is_the_link_that_it_was(read):
    assert read(task(FAST, 0, 48, parallel=8)).mesh.links == [Link("a", "b", test="tcp")]


def test_a_test_run_by_hand_does_not_take_the_plain_link(read):
    runs = task(SLOW, 2, 48) + task(FAST, 0, 1, parallel=32)
    assert gigabits(read(runs).mesh) == {"a → b": (2, 2), "a → b (32 streams)": (9, 9)}


def test_a_column_parts_only_the_throughput_of_a_table():
    rows = data.link(hours=2, step=30, parallel=[8, 1, 8, None], throughput=[FAST, SLOW, FAST, SLOW])
    mesh = data.mesh_of(rows)
    assert gigabits(mesh) == PARTED
    assert len(mesh.series(0, DELAY)[0]) == 4


@pytest.mark.parametrize("name", ["duration", "test.spec.duration"])
def test_the_advice_on_other_differences_works_on_runs(read, name):
    runs = task(FAST, 0, 200, duration="PT30S") + task(SLOW, 2, 200, duration="PT2S")
    assert any("the test's spec" in line for line in read(runs).notes.lines())
    runs += task(1e9, 1, 9, duration="PT2S", udp=True)
    assert gigabits(read(runs, columns={"test": name}).mesh) == {
        "a → b (PT2S)": (2, 2),
        "a → b (PT30S)": (9, 9),
        "a → b (udp)": (1, 1),
    }


def mesh_with_tasks_until(fast_until, slow_until, read):
    pairs = list(permutations("abcd", 2))
    return read(task(FAST, 0, fast_until, pairs, parallel=8) + task(SLOW, 2, slow_until, pairs, parallel=1)).mesh


@pytest.mark.parametrize(("fast_until", "slow_until"), [(200, 290), (290, 200)])
def test_striking_either_task_opens_nothing(read, fast_until, slow_until):
    mesh = mesh_with_tasks_until(fast_until, slow_until, read)
    assert replay(mesh, data.settings(), hour(200)).incidents == []


def test_a_pair_whose_tasks_both_stop_is_silent(read):
    others = [pair for pair in permutations("abcd", 2) if pair != ("a", "b")]
    mesh = read(two_tasks(until=200) + task(FAST, 0, 290, others, parallel=8)).mesh
    (incident,) = replay(mesh, data.settings(), hour(200)).incidents
    assert incident.kind == "silence"


def test_the_audit_goes_by_the_task_that_is_left(read):
    mesh = read(task(FAST, 0, 500, parallel=8) + task(SLOW, 2, 900)).mesh
    settings = data.settings()
    survey = LevelSurvey(levels_of_files(mesh, settings.levels.keep), settings, Directory())
    assert [test.last_result for test in survey.tests] == [hour(898)]
    assert survey.present["throughput"][survey.is_usual_test] == pytest.approx([np.nan, SLOW], rel=0.02, nan_ok=True)


def test_a_planned_test_stands_for_any_number_of_streams():
    plan = Plan([PlannedTest("task", "throughput", "a", "b", ip_version=None)])
    assert plan.has(Link("a", "b", test="1 stream"), "throughput")


def test_a_ticket_repeats_the_streams():
    assert task_line(Link("a", "b", test="4 streams"), "throughput").endswith("--parallel 4")


@pytest.fixture
def toolkit(opensearch, tmp_path):
    site = ToolkitSite(opensearch, tmp_path / "state")
    site.overrides.append("results.url=null")
    return site


def cached(site):
    with closing(Cache(site.settings(), read_only=True)) as cache:
        return cache.read(cache.list_links(EVERYTHING), EVERYTHING)


def test_a_parted_file_is_loaded_and_read_back_parted(read, toolkit):
    load(read(two_tasks()).mesh, toolkit.settings().archive)
    assert gigabits(read_all(toolkit.settings())[0]) == PARTED


def test_a_series_stays_what_it_is_when_a_busier_task_is_added(toolkit):
    toolkit.add("throughput", task(SLOW, 0, 48, parallel=1))
    toolkit.tick(48)
    toolkit.roll_over("throughput")
    toolkit.add("throughput", task(SLOW, 48, 50) + task(FAST, 1, 50, parallel=8) + task(FAST, 2, 50, parallel=8))
    toolkit.tick(50)
    expected = {"a → b": (2, 2), "a → b (8 streams)": (9, 9)}
    assert gigabits(cached(toolkit)) == expected
    assert gigabits(read_all(toolkit.settings())[0]) == expected


def test_what_the_last_release_stored_as_one_series_is_parted_and_keeps_its_history(toolkit):
    with_one_task = [("c", "d"), ("c", "e"), ("c", "f"), ("c", "g")]
    toolkit.add("throughput", two_tasks(until=200) + task(FAST, 0, 180, with_one_task, parallel=8))
    toolkit.add("throughput", task(1e9, 180, 200, with_one_task, parallel=8))
    command = [*data.COMMAND, "run", "--once", "--at", data.at(199), *toolkit.flags()]
    subprocess.run(command, env=os.environ | released.uncompiled(released.FOURTH), check=True, capture_output=True)
    (before,) = [incident for incident in toolkit.stored("incidents") if incident.kind == "degradation"]

    toolkit.tick(200)
    assert gigabits(cached(toolkit)) == PARTED | {f"c → {dest}": (1, 9) for dest in "defg"}
    (after,) = [incident for incident in toolkit.stored("incidents") if incident.kind == "degradation"]
    assert (after.id, after.status) == (before.id, "open")
    with closing(Store(toolkit.folder)) as store:
        levels = store.levels.read(0, hour(200))
    assert levels.column("throughput", "tests")[0, levels.numbers[Link("a", "b").key]] > 0
