"""Several people give the true cause and place of an incident, by the command, the page and the API."""

import json
import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect

from meshsift.conf import InputError
from meshsift.conf.times import DAY, HOUR
from meshsift.jobs.commands.ack_and_judge import run_judge
from meshsift.jobs.commands.arguments import OutputFormat
from meshsift.jobs.commands.evaluate_judged import run_agreement, run_judged
from meshsift.jobs.desk import actions
from meshsift.jobs.service.restoring import back_up
from meshsift.pipeline import results
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.incident import Incident
from meshsift.pipeline.records.mark_record import MarkKind, MarkRecord
from meshsift.pipeline.records.vocabulary import Ruling, Status
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.store import Store
from tests.support import data
from tests.support.api import BEARER, replayed
from tests.support.browsing import visiting
from tests.support.desk import FAULTS, running

KIM = {"X-Forwarded-User": "kim"}


@pytest.fixture(scope="module")
def judge(tmp_path_factory):
    """Return a function that judges the incident at site A through the API."""
    api = replayed(FAULTS, tmp_path_factory.mktemp("judging"))
    incident = next(incident for incident in api.items("/incidents") if incident["suspects"])

    def post(verdict="real", **body):
        url = f"/api/v1/incidents/{incident['id']}/judge"
        return api.client.post(url, json={"verdict": verdict, **body}, headers=BEARER)

    return post


@pytest.mark.parametrize(
    ("field", "typed", "kept"),
    [
        ("cause", "Route-Change", "route_change"),
        ("cause", " ", None),
        ("place", " B ", "B"),
        ("place", "Link", "link"),
        ("place", "as 64500", "AS64500"),
        ("place", "2001:DB8:0::1", "2001:db8::1"),
    ],
)
def test_an_answer_is_kept_in_one_spelling(judge, field, typed, kept):
    assert judge(**{field: typed}).json["judged"][field] == kept


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ({"cause": "gremlins"}, "choose congestion, loss"),
        ({"cause": "unknown"}, "give none if it is unknown"),
        ({"place": "nowhere at all"}, "A place is a site, a host"),
        ({"place": "x" * 300}, "at most 253 characters"),
        ({"verdict": "false_alarm", "place": "A"}, "a false alarm has no true cause or place"),
    ],
)
def test_a_wrong_answer_is_refused_with_the_reason(judge, body, error):
    reply = judge(**body)
    assert reply.status_code in (400, 404)
    assert error in reply.text


def test_people_in_folders_of_their_own_are_all_counted_and_survive_a_lost_state(watched, tmp_path_factory, capsys):
    watched.tick(34)
    incident = next(incident for incident in watched.stored("incidents") if incident.suspects)
    with pytest.raises(InputError, match="no incident has been judged"):
        run_agreement(watched.settings(), [], OutputFormat.TABLE)
    lees = watched.settings(f"state_dir={tmp_path_factory.mktemp('lee')}")
    run_judge(lees, incident.id, Ruling.REAL, by="lee", cause="other", place="a")
    run_judge(watched.settings(), incident.id, Ruling.REAL, by="kim", cause="loss", place="A")
    assert "Judged real (cause: something else; place: a) by lee" in capsys.readouterr().out

    run_agreement(lees, [], OutputFormat.JSONL)
    _verdict, cause, place = map(json.loads, capsys.readouterr().out.splitlines())
    assert (cause["people"], cause["pairwise_agreement"], cause["disputed"]) == (2, 0, 1)
    assert (place["pairwise_agreement"], place["share_right"]) == (1, 1)

    shutil.rmtree(watched.folder)
    watched.tick(35)
    backup = tmp_path_factory.mktemp("backup")
    back_up(watched.folder, backup / "results.db")
    for settings in (watched.settings(), watched.settings("results.url=null", f"state_dir={backup}")):
        marks = results("marks", settings).sort_values("by")
        assert marks[["by", "cause", "place"]].values.tolist() == [["kim", "loss", "A"], ["lee", "other", "a"]]
    run_judged(watched.settings(), [], OutputFormat.TABLE)
    assert "meshsift was right in 1 of 1 (100%)" in capsys.readouterr().out


def test_the_table_of_marks_has_those_of_merged_lapsed_and_forgotten_incidents(tmp_path):
    settings = data.settings(f"state_dir={tmp_path}")
    part = Incident(id="part", start=HOUR, end=2 * HOUR, detected_at=2 * HOUR, updated_at=2 * HOUR)
    with closing(Store(tmp_path)) as store:
        store.commit(TickBatch(records=[part]))
        actions.acknowledge(store, settings, "part", "kim", "")
        actions.judge(store, "part", Ruling.REAL, "lee", "")
        merged = replace(part, updated_at=3 * HOUR, recurrences=1, merged_into="whole", status=Status.CLOSED)
        store.commit(TickBatch(records=[merged]))
        assert sorted(results("marks", settings, end="2000-01-01")["by"]) == ["kim", "lee"]
        assert results("marks", settings, start="2000-01-01").empty
        store.forget_before(DAY, keep_unsent=False)
    assert sorted(results("marks", settings)["by"]) == ["kim", "lee"]


def test_a_mark_that_was_stored_without_a_cause_or_a_place_opens():
    mark = MarkRecord(kind=MarkKind.JUDGED, subject="one", by="kim", at=DAY, verdict=Ruling.REAL)
    stored = {name: value for name, value in mark.to_json().items() if name not in ("cause", "place")}
    assert MarkRecord.from_json(stored) == mark


def test_the_page_takes_a_cause_and_a_place_and_keeps_what_was_typed_if_it_is_refused(watched, browser):
    with running(watched, "health.actions=true") as service, visiting(browser, extra_http_headers=KIM) as page:
        incident = next(incident for incident in watched.stored("incidents") if incident.suspects)
        page.goto(service.settings.health.page_url(incident.id))
        page.get_by_text("Give its true cause or place").click()
        page.get_by_label("True cause").select_option("host_limit")
        page.get_by_label("True place").fill("<b>nowhere</b>")
        page.keyboard.press("Enter")
        expect(page.locator("#said")).to_contain_text("there is no site or host '<b>nowhere</b>'")
        page.get_by_label("True place").fill("B")
        page.keyboard.press("Enter")
        expect(page.locator(".marked")).to_contain_text("Judged real (cause: a host's limit; place: B) by kim")
