"""The API gives scripts true figures, and lets each user mark only what that user's role covers."""

import base64
import json
import os
import re
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest
import schemathesis
import urllib3
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi.checks import positive_data_acceptance

from meshsift.conf import InputError
from meshsift.conf.times import format_duration, parse_duration
from meshsift.jobs.pages.app import make_app
from meshsift.pipeline.records import wording
from meshsift.pipeline.sinks.notify.transport import send
from tests.support import data, servers
from tests.support.api import BEARER, TOKEN, replayed
from tests.support.data import at, change
from tests.support.desk import FAULTS, running
from tests.support.standing import rates, scaled

SLOW_SITE = scaled(rates("pqrstu", days=4), 0.1, src="p")
FRAME = pd.concat([FAULTS, SLOW_SITE[SLOW_SITE["timestamp"] < pd.Timestamp(at(80))]], ignore_index=True)


@pytest.fixture(scope="module")
def unmarked(tmp_path_factory):
    return replayed(FRAME, tmp_path_factory.mktemp("api"))


@pytest.fixture
def api(tmp_path):
    return replayed(FRAME, tmp_path)


# Reading


def test_the_pages_and_the_ticket_show_the_figures_of_the_api(unmarked):
    def page(path, **query):
        return unmarked.client.get(path, query_string=query | {"format": "json"}).json

    @given(st.sampled_from("bcd"), st.integers(32, 36))
    @settings(max_examples=8)
    def check(dest, number):
        delay, _loss = unmarked.items("/links", src="a", dest=dest, at=at(number))
        for rows in (page("/pair", a="A", b=dest.upper(), at=at(number)), page("/site", name="A", at=at(number))):
            (row,) = (row for row in rows["links"] if row["link"] == f"a → {dest}")
            assert row["latest"]["delay"].items() >= delay["latest"].items()
        (incident,) = unmarked.items("/incidents", site="A", at=at(number))
        ticket = unmarked.get(f"/incidents/{incident['id']}/ticket", at=at(number))["text"]
        assert re.search(f"a → {dest}: .* before, {row['latest']['delay']['text']}\n", ticket)

    check()


def test_a_ticket_has_the_present_of_the_links_that_are_unwell_now_in_every_metric(tmp_path):
    frame = data.mesh("abcdef", hours=46, step=10, packet_loss=0.0)
    from_a = frame["src"] == "a"
    frame = change(frame, 30, 99, from_a, delay=12, packet_loss=0.05)
    frame = change(frame, 30, 40, from_a & (frame["dest"] == "b"), delay=200)
    frame = change(frame, 40, 99, from_a & (frame["dest"] == "b"), delay=-12, packet_loss=-0.05)
    frame = change(frame, 44, 99, from_a & (frame["dest"] == "c"), delay=68)
    worsened = replayed(frame, tmp_path)
    (incident,) = worsened.items("/incidents", status="open", site="A")
    ticket = worsened.get(f"/incidents/{incident['id']}/ticket")["text"]
    assert re.search(r"Delay on the worst links:\n  a → c: 20\.\d ms before, (99|100)\.\d ms in the last", ticket)
    assert "5% in the last" in ticket
    assert "a → b:" not in ticket
    assert "--dest b" not in ticket


def test_a_past_page_has_no_later_problem_or_mute(api):
    api.post("/mutes", site="P")
    present = api.client.get("/site?name=P&format=json").json
    past = api.client.get(f"/site?name=P&format=json&at={at(30)}").json
    assert (len(present["problems"]), len(present["mutes"])) == (1, 1)
    assert (past["problems"], past["mutes"]) == ([], [])


def test_a_links_page_mutes_only_its_own_ip_version(tmp_path):
    both = replayed(pd.concat([data.link(hours=30, ip_version=version) for version in (4, 6)]), tmp_path)
    both.settings = data.settings(f"state_dir={tmp_path}", "health.actions=true")
    target = both.client.get("/link?src=a&dest=b&ip=6&format=json").json["target"]
    headers = {"X-Forwarded-User": "kim", "Origin": "http://localhost"}
    assert both.client.post("/mute", data=target | {"for": "1h"}, headers=headers).text.startswith("1 link will")


@pytest.mark.parametrize(
    ("value", "metric", "text"),
    [
        (999.7e6, "throughput", "1 Gbit/s"),
        (4.08e-7, "packet_loss", "0.0000408%"),
        (81.25e6, "throughput", "81.2 Mbit/s"),
    ],
)
def test_a_figure_is_written_without_an_exponent(value, metric, text):
    assert wording.quantity(value, metric) == text


@pytest.mark.parametrize(("ms", "text"), [(1_000_001_000, "1000001s"), (1_000_000_500, "1000000.5s"), (1, "0.001s")])
def test_a_duration_is_written_without_an_exponent_and_reads_back(ms, text):
    assert format_duration(ms) == text
    assert parse_duration(text) == ms


def test_a_link_has_the_condition_of_the_tick_that_is_asked_for(unmarked):
    def delay_at(number):
        delay, _loss = unmarked.items("/links", src="a", dest="b", at=at(number))
        return delay["condition"], round(delay["latest"]["value"]), round(delay["usual"]["value"])

    (lasting,) = unmarked.items("/links", src="x", dest="y")
    assert (round(lasting["usual"]["value"]), lasting["usual"]["to"]) == (20, at(31))
    assert delay_at(29) == ("well", 20, 20)
    assert delay_at(34) in (("unwell", 35, 20), ("bad", 35, 20))


@pytest.mark.parametrize("path", ["/incidents", "/intervals", "/sites"])
def test_pages_of_a_list_make_up_the_whole_list(unmarked, path):
    whole = unmarked.get(path)
    page = unmarked.get(path, limit=1)
    items = page["items"]
    while page["next"]:
        page = unmarked.get(path, limit=1, cursor=page["next"])
        items += page["items"]
    assert len(items) > 1
    assert whole == {"items": items, "next": None}


def test_lists_are_narrowed_by_site_and_status_and_agree_with_each_other(unmarked):
    (of_site,) = unmarked.items("/incidents", site="A")
    (of_lone_link,) = unmarked.items("/incidents", site="y", status="open")
    (problem,) = unmarked.items("/problems", site="P")
    assert of_site["status"] == "closed"
    assert unmarked.items("/incidents", site="B") == []
    assert unmarked.get(f"/incidents/{of_site['id'][:8]}") == of_site
    assert unmarked.get(f"/problems/{problem['id']}") == problem

    sites = unmarked.items("/sites", status="open")
    assert {site["site"]: site["incidents"] + site["problems"] for site in sites} == {
        "P": [problem["id"]],
        "X": [of_lone_link["id"]],
        "Y": [of_lone_link["id"]],
    }


def test_tickets_and_the_review_are_those_of_the_commands(unmarked):
    flags = data.flags(f"state_dir={unmarked.settings.state_dir}")
    (problem,) = unmarked.items("/problems")
    ticket = unmarked.get(f"/problems/{problem['id']}/ticket")
    assert ticket["text"] + "\n" == data.cli("ticket", problem["id"], *flags).stdout
    assert set(ticket["call"]) == {"p", "P"}

    printed = data.cli("review", "--from", at(24), "--to", at(72), "--format", "jsonl", *flags).stdout
    assert unmarked.items("/review", **{"from": at(24), "to": at(72)}) == list(map(json.loads, printed.splitlines()))


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/incidents?site=nowhere", 404, "there is no site or host 'nowhere'"),
        ("/incidents?staus=open", 400, "staus: Extra inputs"),
        ("/incidents?limit=0", 400, "limit: Input should be greater"),
        ("/incidents?cursor=x", 400, "that is no cursor"),
        ("/incidents?at=yesterday", 400, "is not a time"),
        ("/incidents/ffff", 404, "there is no incident"),
        ("/links?src=a", 400, "dest: Field required"),
        ("/review?to=0001-01-01", 400, "out of range"),
        ("/review?from=2001-01-01", 400, "no measurements"),
        ("/sites?cursor=zzz", 400, "that is no cursor"),
        ("/nothing", 404, "not found"),
    ],
)
def test_an_error_is_json_that_names_its_cause(unmarked, path, status, words):
    reply = unmarked.client.get(f"/api/v1{path}")
    assert reply.status_code == status
    assert words in reply.json["error"]


def test_the_api_is_refused_wherever_the_pages_are(unmarked):
    assert unmarked.client.get("/api/v1/incidents", headers={"Host": "evil.example"}).status_code == 403
    without_pages = data.settings("health.pages=false", f"state_dir={unmarked.settings.state_dir}")
    assert make_app(lambda: without_pages, dict).test_client().get("/api/v1/incidents").status_code == 404


# Marking


def test_a_token_marks_under_its_users_name(api):
    (incident,) = api.items("/incidents", status="open")
    (problem,) = api.items("/problems")
    assert api.post(f"/incidents/{incident['id']}/ack")["acknowledged"]["by"] == "script"
    assert api.post(f"/problems/{problem['id']}/accept", note="a small port")["accepted"]["note"] == "a small port"

    mute = api.post("/mutes", src="a", dest="b", **{"for": "4h"})
    assert (mute["link_count"], mute["by"]) == (1, "script")
    assert [listed["id"] for listed in api.items("/mutes", status="open", site="B")] == [mute["id"]]
    assert api.items("/mutes", site="C") == []
    assert api.client.delete(f"/api/v1/mutes/{mute['id']}", headers=BEARER).json["lifted"]["by"] == "script"
    assert api.items("/mutes", status="open") == []


@pytest.mark.parametrize(
    "headers", [{}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": "Bearer é"}, {"X-Forwarded-User": "kim"}]
)
def test_without_a_right_token_or_actions_nothing_is_marked(unmarked, headers):
    reply = unmarked.client.post("/api/v1/mutes", json={"site": "A"}, headers=headers)
    assert reply.status_code == 401
    assert TOKEN not in reply.text
    assert unmarked.items("/mutes") == []


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("users.a.token=short-s3cret", "16 or more"),
        ("users.a.role=site", "go together"),
        (f"users={{a: {{token: {TOKEN}}}, b: {{token: {TOKEN}}}}}", "the same token"),
        ('notify.a={kind: webhook, url: "http://127.0.0.1:1", headers: {A: "s3cret\\nB: 1"}}', "one line"),
    ],
)
def test_wrong_users_and_headers_are_refused_without_their_secrets(assignment, words):
    with pytest.raises(InputError, match=words) as refusal:
        data.settings(assignment)
    assert "s3cret" not in str(refusal.value)
    assert TOKEN not in str(refusal.value)


@pytest.mark.parametrize(
    "body",
    [
        '{"site": "A", "for": ""}',
        '{"site": "A", "end": "1999-01-01"}',
        '{"site": "A", "start": "9999-12-31T23:59:59Z", "for": "4h"}',
        '{"site": "A", "start": "0001-01-01T00:00+14:00"}',
        "[" * 5000,
    ],
    ids=["no length", "ended", "far ahead", "far back", "deep"],
)
def test_a_wrong_mute_is_refused(unmarked, body):
    reply = unmarked.client.post("/api/v1/mutes", data=body, content_type="application/json", headers=BEARER)
    assert reply.status_code == 400
    assert unmarked.items("/mutes") == []


def test_a_webhook_sends_its_headers(receiver):
    channel = f"{{kind: webhook, url: '{receiver.url}', headers: {{x_api_key: s3cret, content-type: text/json}}}}"
    configured = data.settings(f"notify.tickets={channel}")
    send(configured.notify["tickets"], {"key": "k", "event": "blind"})
    headers = {name.lower(): value for name, value in receiver.requests[0].headers.items()}
    assert (headers["x-api-key"], headers["content-type"]) == ("s3cret", "text/json")
    assert "s3cret" not in repr(configured) + configured.model_dump_json()


def test_behind_nginx_each_role_can_do_what_the_manual_says_and_no_more(watched, request, root):
    if not servers.NGINX:
        pytest.skip("needs nginx")
    nginx = servers.Nginx()
    request.addfinalizer(nginx.close)
    location = re.search(r"```nginx\n(.*?)```", (root / "docs/guides/team.md").read_text(), re.DOTALL)[1]
    users = ("operator", "of_a", "of_y", "viewer", "unlisted")
    url = nginx.start(location, watched.settings().health.page_url(), users, "secret").wait().url + "/meshsift"
    roles = "{operator: {role: operator}, of_a: {role: site, sites: A}, of_y: {role: site, sites: Y}, viewer: {}}"

    def call(user, method, path, origin=None, **options):
        login = base64.b64encode(f"{user}:secret".encode()).decode()
        headers = {"Authorization": f"Basic {login}", "X-Forwarded-User": "operator"}
        if origin:
            headers["Origin"] = origin
        return urllib3.request(method, url + path, headers=headers, **options)

    def allowed(path, method="POST", **options):
        statuses = {user: call(user, method, path, **options).status for user in users}
        assert set(statuses.values()) <= {200, 403}, statuses
        return {user for user, status in statuses.items() if status == 200}

    with running(watched, f"health.url={url}", "health.actions=true", f"users={roles}", until=34):
        assert allowed("/api/v1/incidents", "GET") == set(users)
        lone, of_site = (incident["id"] for incident in call("viewer", "GET", "/api/v1/incidents").json()["items"])
        assert allowed(f"/api/v1/incidents/{of_site}/ack") == {"operator", "of_a"}
        assert allowed(f"/api/v1/incidents/{lone}/judge", json={"verdict": "real"}) == {"operator", "of_y"}

        may_mute = partial(allowed, "/api/v1/mutes")
        assert may_mute(json={"site": "a"}) == may_mute(json={"src": "b", "dest": "a"}) == {"operator", "of_a"}
        assert may_mute(json={"site": ["A", "B"]}) == may_mute(json={"host": "*"}) == {"operator"}
        mute_of_b = call("operator", "POST", "/api/v1/mutes", json={"site": "B"}).json()["id"]
        assert call("of_a", "DELETE", f"/api/v1/mutes/{mute_of_b}").status == 403
        assert call("operator", "DELETE", f"/api/v1/mutes/{mute_of_b}").status == 200

        # The pages' forms obey the same roles, and no other site's page can use a browser's login.
        assert allowed("/ack", origin=nginx.url, fields={"id": of_site}) == {"operator", "of_a"}
        assert call("viewer", "GET", "/?format=json").json()["user"] is None
        assert allowed(f"/api/v1/incidents/{of_site}/ack", origin="http://127.0.0.1:1") == set()


def test_the_manuals_script_lists_reads_and_acknowledges(watched, root):
    script = re.search(r"```python\n(.*?)```", (root / "docs/guides/team.md").read_text(), re.DOTALL)[1]
    with running(watched, f"users.tickets.token={TOKEN}", until=34) as service:
        variables = {"API": service.settings.health.page_url() + "api/v1", "TOKEN": TOKEN}
        done = subprocess.run(
            [sys.executable, "-c", script], env=os.environ | variables, capture_output=True, text=True
        )
    assert done.stdout.count("To reproduce it") == 2, done.stderr
    assert [incident.acknowledged.by for incident in watched.stored("incidents")] == ["tickets", "tickets"]


# The description


def test_schemathesis_finds_no_fault(api):
    schema = schemathesis.openapi.from_dict(api.get("/openapi.json"))
    schema.app = api.app
    schema.config.update(base_url="http://localhost/api/v1")
    ids = [record["id"] for path in ("/incidents", "/problems") for record in api.items(path)]
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) == 17

    for operation in operations:
        modes = [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]

        @settings(max_examples=25, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(modes[0] | modes[1] if operation.query or operation.body else modes[0], st.sampled_from([None, *ids]))
        def check(case, known_id):
            if known_id and case.path_parameters and case.meta.generation.mode.is_positive:
                case.path_parameters["id"] = known_id
            # A request can fit the description and still be refused, as for a time that is none.
            case.call_and_validate(headers=BEARER, excluded_checks=[positive_data_acceptance])

        check()
