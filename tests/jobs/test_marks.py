"""Marks are added and never overwritten, and the present state is worked out from them."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from meshsift.conf.times import DAY, HOUR, now
from meshsift.jobs.desk import actions
from meshsift.jobs.pages.rows.incidents import incident_row
from meshsift.jobs.pages.rows.problems import problem_row
from meshsift.pipeline.facts.present import Present
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.incident import Incident
from meshsift.pipeline.records.mark_fields import marked_mute, marked_problem
from meshsift.pipeline.records.problems import Problem, ProblemKind
from meshsift.pipeline.records.state import State
from meshsift.pipeline.records.vocabulary import Ruling, Status
from meshsift.pipeline.sinks.index.index import ResultsIndex
from meshsift.pipeline.sinks.index.sending import send_unsent
from meshsift.pipeline.sinks.index.standing import mirror_standing
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.earlier_marks import gather_earlier_marks
from meshsift.pipeline.store.store import Store
from tests.support import data
from tests.support.desk import events_on_page

FIRST_VERSION = {"start": HOUR, "end": 2 * HOUR, "detected_at": 2 * HOUR, "updated_at": 2 * HOUR}
INCIDENT = Incident(id="incident", **FIRST_VERSION)
PROBLEM = Problem(id="problem", **FIRST_VERSION, kind=ProblemKind.SLOW, measured=1.0)
SETTINGS = data.settings()


def store_with_both(folder):
    store = Store(folder)
    store.commit(TickBatch(records=[INCIDENT]))
    store.problems.put([PROBLEM])
    return store


@pytest.fixture
def store(tmp_path):
    with closing(store_with_both(tmp_path / "store")) as store:
        yield store


def authors(latest):
    """Return who gave the marks that a record's field shows, oldest first."""
    return [mark.by for mark in (*latest.earlier, latest)] if latest else []


def test_two_judgements_and_two_acceptances_all_stay_and_are_shown(store):
    actions.judge(store, "incident", Ruling.REAL, "kim", "a cut fibre")
    actions.judge(store, "incident", Ruling.FALSE_ALARM, "lee", "planned")
    actions.accept(store, "problem", "kim", "a small port", undo=False)
    actions.accept(store, "problem", "lee", "until May", undo=False)
    store.commit(TickBatch(records=[replace(INCIDENT, updated_at=3 * HOUR)]))
    store.problems.put([replace(PROBLEM, updated_at=DAY)])

    incident = store.incidents.get("incident")
    assert incident.judged.verdict == Ruling.FALSE_ALARM
    assert [line.split(": ")[-1] for line in incident_row(incident, Present(tick=0), {}).marks] == [
        "a cut fibre",
        "planned",
    ]
    problem = store.problems.get("problem")
    assert [line.split(": ")[-1] for line in problem_row(problem).marks] == ["a small port", "until May"]


def test_the_marks_up_to_a_time_give_the_state_at_that_time(store, monkeypatch):
    def set_clock(day):
        monkeypatch.setattr(actions, "now", lambda: day * DAY)

    set_clock(1)
    actions.accept(store, "problem", "kim", "", undo=False)
    mute, _ = actions.mute(store, SETTINGS, {"site": ["A"], "reason": "works"}, "kim", links=[])
    set_clock(2)
    actions.accept(store, "problem", "lee", "it matters now", undo=True)
    actions.unmute(store, SETTINGS, mute.id, "lee")
    set_clock(3)
    actions.accept(store, "problem", "max", "", undo=False)

    accepted = [marked_problem(PROBLEM, store.marks.of("problem", until=day * DAY)).accepted for day in range(4)]
    assert [authors(latest) for latest in accepted] == [[], ["kim"], [], ["max"]]
    mutes = [marked_mute(store.marks.of(mute.id, until=day * DAY)) for day in range(3)]
    assert mutes == [None, mute, store.mutes.get(mute.id)]
    assert mutes[2].lifted.by == "lee"
    assert {mark.by for mark in store.marks.all(until=2 * DAY)} == {"kim", "lee"}


def test_a_mark_counts_as_the_latest_though_the_clock_has_gone_back(store, monkeypatch):
    actions.judge(store, "incident", Ruling.REAL, "kim", "")
    actions.accept(store, "problem", "kim", "", undo=False)
    monkeypatch.setattr(actions, "now", lambda: now() - 365 * DAY)
    assert authors(actions.judge(store, "incident", Ruling.REAL, "lee", "").judged) == ["kim", "lee"]
    assert actions.accept(store, "problem", "lee", "", undo=True).accepted is None
    assert authors(actions.accept(store, "problem", "max", "", undo=False).accepted) == ["max"]


def test_an_audit_ends_only_the_acceptances_that_it_knew_of(store, monkeypatch):
    monkeypatch.setattr(actions, "now", lambda: DAY)
    accepted = actions.accept(store, "problem", "kim", "", undo=False)
    outgrown = replace(PROBLEM, updated_at=3 * DAY, marked_at=accepted.marked_at + 1)
    monkeypatch.setattr(actions, "now", lambda: 2 * DAY)
    actions.accept(store, "problem", "lee", "", undo=False)
    store.problems.put([outgrown])

    assert authors(store.problems.get("problem").accepted) == ["lee"]
    ending = store.marks.of("problem")[-1]
    assert (ending.kind, ending.by, ending.at) == ("unaccepted", "meshsift", 3 * DAY)


@pytest.mark.parametrize("change", [{"recurrences": 1}, {"suspects": ["A"]}])
def test_an_acknowledgement_does_not_hold_for_a_new_spell_or_a_place_that_takes_its_link_in(store, change):
    actions.acknowledge(store, SETTINGS, "incident", "kim", "")
    store.commit(TickBatch(records=[replace(INCIDENT, updated_at=3 * HOUR, **change)]))
    assert store.incidents.get("incident").acknowledged is None
    assert authors(actions.acknowledge(store, SETTINGS, "incident", "lee", "").acknowledged) == ["lee"]
    assert len(store.marks.of("incident")) == 2


@pytest.mark.parametrize("change", [{"recurrences": 1}, {"suspects": ["A"]}])
def test_the_migration_keeps_a_lapsed_acknowledgement_and_does_not_revive_it(store, change):
    """The row is as format 3 wrote it, with no spell. By its date alone it would be of the present one."""
    lapsed = replace(INCIDENT, updated_at=3 * HOUR, **change)
    store.commit(TickBatch(records=[lapsed]))
    version = {"recurrences": lapsed.recurrences}
    mark = {"by": "kim", "at": "1970-01-02T00:00:00Z", "note": "", "severity": 10}
    rows = [(3 * HOUR, "version", json.dumps(version)), (DAY, "acknowledged", json.dumps(mark))]
    with closing(sqlite3.connect(store.path, isolation_level=None)) as db:
        db.executemany("INSERT INTO history VALUES ('incident', ?, ?, ?)", rows)
        gather_earlier_marks(db)

    assert [mark.by for mark in store.marks.all()] == ["kim"]
    assert store.incidents.with_marks(lapsed) == store.incidents.get("incident") == lapsed


def test_marks_outlive_their_records_and_come_back_with_them(store):
    actions.acknowledge(store, SETTINGS, "incident", "kim", "")
    actions.judge(store, "incident", Ruling.REAL, "kim", "")
    actions.accept(store, "problem", "kim", "", undo=False)
    marks = store.marks.all()

    store.rewind(State(watermark=HOUR))
    store.problems.forget(["problem"])
    assert store.incidents.get("incident") is None
    store.commit(TickBatch(records=[replace(INCIDENT, status=Status.CLOSED)]))
    store.problems.put([PROBLEM])
    assert authors(store.incidents.get("incident").acknowledged) == ["kim"]
    assert authors(store.problems.get("problem").accepted) == ["kim"]

    store.forget_before(DAY, keep_unsent=False)
    assert store.incidents.get("incident") is None
    assert store.marks.all() == marks


def test_two_stores_and_their_index_end_with_every_mark_also_if_the_index_is_lost(site, store, tmp_path):
    index = ResultsIndex(site.settings().results)

    def share(*stores):
        for sharing in stores:
            send_unsent(sharing, index)
            mirror_standing(sharing, index)

    with closing(store_with_both(tmp_path / "other")) as other:
        for marking, name in ((store, "kim"), (other, "lee")):
            actions.judge(marking, "incident", Ruling.REAL, name, "")
            actions.accept(marking, "problem", name, "", undo=False)
            actions.mute(marking, SETTINGS, {"site": ["A"], "reason": "works"}, name, links=[])
        share(store, other, store)
        assert len(store.marks.all()) == 6
        assert other.marks.all() == store.marks.all()
        assert len(store.mutes.all()) == 2

    site.client.request("DELETE", f"/{site.name}-marks")
    share(store)
    assert {mark.id for mark in index.marks()} == {mark.id for mark in store.marks.all()}
    assert store.count_unsent() == 0
    (incident,) = site.indexed("incidents")
    assert sorted(authors(incident.judged)) == ["kim", "lee"]
    (problem,) = site.documents("problems")
    assert sorted(authors(Problem.from_json(problem).accepted)) == ["kim", "lee"]


def test_after_a_lost_state_an_incidents_page_has_its_course_and_the_marks_of_every_spell(watched):
    watched.tick(33)
    (incident,) = (incident for incident in watched.stored("incidents") if incident.suspects)
    with closing(Store(watched.folder)) as store:
        actions.acknowledge(store, SETTINGS, incident.id, "kim", "the first spell")
    watched.tick(44)
    shutil.rmtree(watched.folder)
    watched.tick(52)

    events = events_on_page(watched, incident.id)
    assert events[0] == "Opened"
    assert events[-2:] == ["Closed (recovered)", "Acknowledged"]


def test_a_mark_after_one_from_a_fast_clock_counts_and_has_the_true_time(store, monkeypatch):
    for day, verdict in ((365, Ruling.REAL), (1, Ruling.FALSE_ALARM)):
        monkeypatch.setattr(actions, "now", lambda day=day: day * DAY)
        judged = actions.judge(store, "incident", verdict, "kim", "").judged
    assert (judged.verdict, judged.at) == (Ruling.FALSE_ALARM, DAY)
