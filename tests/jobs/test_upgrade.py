"""What earlier releases stored carries on."""

import sqlite3
from contextlib import closing
from functools import partial

import pandas as pd

from meshsift.pipeline.sinks.index.index import ResultsIndex
from meshsift.pipeline.sinks.index.layout import lacks_fields
from meshsift.pipeline.store.kinds import RecordKind
from meshsift.pipeline.store.store import Store
from tests.support import data, released
from tests.support.data import at, change, cli, comparable, hour, link
from tests.support.desk import data_of, events_on_page, served
from tests.support.site import Site
from tests.support.standing import rates, scaled


def run_release(site, commit, *arguments):
    """Run a command of that release, or of this checkout if `commit` is None."""
    done = cli(*arguments, *site.flags(), environment=commit and released.uncompiled(commit))
    assert done.returncode == 0, done.stderr


def marks_of(site):
    """Return who gave which kind of mark, after checking that the store and the index have the same marks."""
    with closing(Store(site.folder)) as store:
        marks = store.marks.all()
    assert set(map(repr, marks)) == set(map(repr, ResultsIndex(site.settings().results).marks()))
    return sorted((mark.kind, mark.by) for mark in marks)


def test_state_and_indices_of_the_release_carry_on_with_an_incident_open(site, receiver):
    frame = data.mesh(hours=60, step=10)
    frame = change(frame, 30, 44, frame["src"] == "a", delay=10).assign(hops="gw." + frame["src"] + " core far")
    frame.loc[(frame["h"] >= 50) & (frame["src"] == "c"), "hops"] = "gw.c spare far"
    site.load(frame[(frame["src"] != "d") | ~frame["h"].between(28, 40)])
    site.overrides += ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}"]
    for number in (29, 34):
        run_release(site, released.FIRST, "run", "--once", "--at", at(number))
    old = {each.cause: each for each in site.indexed("incidents")}
    intervals, index = site.indexed(), ResultsIndex(site.settings().results)
    assert ([x.status for x in old.values()], len(intervals), lacks_fields(index, RecordKind.INCIDENTS)) == (
        ["open"] * 2,
        4,
        True,
    )

    for number in range(35, 56):
        site.tick(number)
    new = {each.cause: each for each in site.indexed("incidents")}
    for cause, incident in old.items():
        kept = ("id", "start", "detected_at", "suspects", "link_count")
        assert [getattr(new[cause], name) for name in kept] == [getattr(incident, name) for name in kept]
        assert new[cause].closed_reason == "recovered"
    assert {(x.id, "closed") for x in intervals} == {(x.id, x.status) for x in site.indexed()}
    assert comparable(site.indexed("incidents")) == comparable(site.stored("incidents"))
    assert [each["event"] for each in receiver.documents()] == ["digest", "worsened", "closed", "closed", "opened"]
    for incident in old.values():
        events = events_on_page(site, incident.id)
        assert (events[0], events[-1]) == ("Opened", "Closed (recovered)")
    assert marks_of(site) == []  # That release had none.

    # The cache kept its measurements and fetched only the traceroutes again; the index can search the new fields.
    assert sqlite3.connect(site.folder / "results.db").execute("PRAGMA user_version").fetchone() == (5,)
    ticks = {each["tick"]: each["documents"] for each in site.stored("ticks")}
    assert ticks[at(35)] < 0.6 * ticks[at(29)] * 35 / 29
    assert sqlite3.connect(site.folder / "cache.db").execute("SELECT count(*) FROM paths").fetchone() == (5,)
    (hit,) = site.client.search(index.name("incidents"), {"query": {"term": {"suspect_hops": "core"}}})["hits"]["hits"]
    assert (hit["_source"]["id"], new["route_change"].start) == (new["route_change"].id, hour(50))


def test_state_and_indices_of_the_second_release_carry_on_with_incidents_open_and_acknowledged(site, receiver):
    frame = pd.concat([data.mesh(hours=60, step=10, packet_loss=0.0), change(link("x", "y", 60, 10), 29, 50, delay=9)])
    frame = change(frame, 30, 44, frame["src"] == "a", delay=10)
    frame = change(frame, 31, 46, frame["src"] == "b", packet_loss=0.05)
    site.load(frame[(frame["src"] != "d") | ~frame["h"].between(28, 40)])
    site.overrides += ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}"]
    for number in (28, 34):
        run_release(site, released.SECOND, "run", "--once", "--at", at(number))
    old, index = {each.id: each for each in site.indexed("incidents")}, ResultsIndex(site.settings().results)
    (marked,) = (id for id, each in old.items() if each.cause == "loss")
    run_release(site, released.SECOND, "ack", marked, "--by", "kim", "--note", "mine")
    run_release(site, released.SECOND, "judge", marked, "real", "--by", "lee")
    assert ([each.status for each in old.values()], lacks_fields(index, RecordKind.INCIDENTS)) == (["open"] * 4, True)

    with served(*site.flags()) as url:  # the release kept no conditions and no history; its records stand in
        overview, page = (data_of(url + path) for path in ("", f"incident?id={marked}"))
    assert (overview["pictures"]["whole"], "b" in "".join(overview["pictures"]["rows"])) == (False, True)
    assert [each["what"] for each in page["history"]] == ["Opened", "Acknowledged", "Judged"]

    site.tick(35)
    assert {each.id: each.status for each in site.indexed("incidents")} == dict.fromkeys(old, "open")
    for number in range(36, 56):
        site.tick(number)
    new, kept = {each.id: each for each in site.indexed("incidents")}, ("start", "detected_at", "suspects", "links")
    assert {id: [getattr(x, name) for name in kept] for id, x in new.items()} == {
        id: [getattr(x, name) for name in kept] for id, x in old.items()
    }
    assert ({each.closed_reason for each in new.values()}, new[marked].acknowledged.note) == ({"recovered"}, "mine")
    assert [each["event"] for each in receiver.documents()] == ["digest", *["closed"] * 4]
    assert marks_of(site) == [("acknowledged", "kim"), ("judged", "lee")]
    assert all("Closed (recovered)" in events_on_page(site, id) for id in old)
    assert (
        len(site.client.search(index.name("incidents"), {"query": {"term": {"kind": "silence"}}})["hits"]["hits"]) == 1
    )


def test_a_state_of_the_third_release_gains_levels_and_standing_problems_and_keeps_its_records(site):
    frame = scaled(rates(days=9), 0.1, src="a")
    site.load(pd.concat([frame, change(link("x", "y", 24 * 9, 20), 24 * 8 - 5, 999, delay=9)]))
    run_release(site, released.THIRD, "run", "--once", "--at", at(24 * 8))
    (old,) = site.indexed("incidents")
    run_release(site, released.THIRD, "judge", old.id, "real", "--by", "kim")
    run_release(site, released.THIRD, "ack", old.id, "--by", "kim")
    run_release(site, released.THIRD, "mute", "--src", "c", "--dest", "b", "--by", "kim")
    run_release(site, released.THIRD, "unmute", site.documents("mutes")[0]["id"], "--by", "lee")
    run_release(site, released.THIRD, "judge", old.id, "false-alarm", "--by", "lee")
    site.tick(24 * 8 + 1)
    assert marks_of(site) == [
        ("acknowledged", "kim"),
        ("judged", "kim"),
        ("judged", "lee"),
        ("muted", "kim"),
        ("unmuted", "lee"),
    ]
    (new,) = site.indexed("incidents")
    assert new.acknowledged.by == "kim"
    assert [mark.verdict for mark in (*new.judged.earlier, new.judged)] == ["real", "false_alarm"]
    assert [(each.id, each.start, each.status) for each in site.indexed("incidents")] == [(old.id, old.start, "open")]
    assert [(each["kind"], each["suspects"]) for each in site.documents("problems")] == [("slow", ["a", "A"])]
    assert len(site.documents("levels")) == 9
    assert sqlite3.connect(site.folder / "cache.db").execute("PRAGMA user_version").fetchone() == (4,)
    assert site.stored("ticks")[-1]["documents"] < len(frame) + 10  # only the throughput was fetched again


def test_an_acceptance_and_a_missed_fault_of_the_fourth_release_become_marks_that_others_add_to(site):
    site.load(scaled(rates(days=9), 0.1, src="a"))
    run_release(site, released.FOURTH, "run", "--once", "--at", at(24 * 8))
    (old,) = site.documents("problems")
    run_release(site, released.FOURTH, "accept", old["id"], "--by", "kim", "--note", "a small port")
    run_release(site, released.FOURTH, "judge", "--missed", "C", "--from", at(180), "--to", at(182), "--by", "kim")
    (accepted,) = site.documents("problems")

    run_release(site, None, "accept", old["id"], "--by", "lee")

    (new,) = site.documents("problems")
    assert new["accepted"]["by"] == "lee"
    assert new["accepted"]["earlier"] == [accepted["accepted"]]
    assert marks_of(site) == [("accepted", "kim"), ("accepted", "lee"), ("missed", "kim")]


def without_recipes(intervals):
    """Return the intervals as `comparable` does, but without the recipes, which no earlier release stored."""
    return [document | {"recipe": None} for document in comparable(intervals)]


def without_times_of_marks(incidents):
    """Return the incidents as `comparable` does, but without the wall-clock time of their acknowledgements."""
    documents = comparable(incidents)
    for document in documents:
        if document["acknowledged"]:
            del document["acknowledged"]["at"]
    return documents


def start_with_acknowledged_incidents(site, commit):
    """Run the ticks up to hour 34, acknowledge every incident and set a mute, with that release's commands."""
    run = partial(run_release, site, commit)
    for number in (28, 34):
        run("run", "--once", "--at", at(number))
    incidents = site.indexed("incidents")  # To open the store would be to upgrade it.
    assert [incident.status for incident in incidents if not incident.merged_into] == ["open"] * 4
    for incident in incidents:
        if not incident.merged_into:
            run("ack", incident.id, "--by", "kim", "--note", "mine")
    run("mute", "--src", "c", "--dest", "b", "--by", "kim", "--reason", "works")


def test_state_and_indices_of_the_fourth_release_carry_on_to_the_records_of_an_unbroken_run(site, tmp_path):
    frame = pd.concat([data.mesh(hours=60, step=10, packet_loss=0.0), change(link("x", "y", 60, 10), 29, 50, delay=9)])
    frame = change(frame, 30, 44, frame["src"] == "a", delay=10)
    frame = change(frame, 31, 46, frame["src"] == "b", packet_loss=0.05)
    frame = change(frame, 40, 45, (frame["src"] == "c") & (frame["dest"] == "b"), delay=20)
    site.load(frame[(frame["src"] != "d") | ~frame["h"].between(28, 40)])
    unbroken = Site(site.url, tmp_path / "unbroken")
    unbroken.overrides += [override for override in site.overrides if override.startswith("archive.")]
    start_with_acknowledged_incidents(site, released.FOURTH)
    start_with_acknowledged_incidents(unbroken, commit=None)

    for number in (35, 42, 55):
        site.tick(number)
        unbroken.tick(number)
        expected_incidents = without_times_of_marks(unbroken.stored("incidents"))
        assert without_times_of_marks(site.stored("incidents")) == expected_incidents
        assert without_times_of_marks(site.indexed("incidents")) == expected_incidents
        assert without_recipes(site.stored()) == without_recipes(unbroken.stored())
        assert without_recipes(site.indexed()) == without_recipes(unbroken.stored())

    incidents = [incident for incident in site.stored("incidents") if not incident.merged_into]
    assert [(incident.closed_reason, incident.acknowledged.note) for incident in incidents] == [
        ("recovered", "mine")
    ] * 4
    assert [interval.muted for interval in site.stored() if interval.src == "c"] == ["works"]
    assert marks_of(site) == [("acknowledged", "kim")] * 4 + [("muted", "kim")]
    with closing(Store(site.folder)) as store:
        assert [record.to_json() for record in store.mutes.all()] == site.documents("mutes")
        assert [record.to_json() for record in store.ticks.overlapping()] == store.ticks.documents()
