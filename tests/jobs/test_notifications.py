import email
import email.policy
import json
import re

import pandas as pd
import pytest
from aiosmtpd.controller import Controller

from meshsift.conf.connections import Channel
from meshsift.jobs.commands.ack_and_judge import run_ack
from meshsift.jobs.commands.setup import run_setup
from meshsift.pipeline.sinks.notify import messages
from meshsift.pipeline.sinks.notify.transport import send
from tests.support import data, servers
from tests.support.data import HOSTILE, at, change, link, run


def channel(name, receiver, kind="webhook", **routing):
    options = {"kind": kind, "url": f"{receiver.url}/{name}"} | routing
    return [f"notify.{name}.{key}={value}" for key, value in options.items()]


def events(receiver, name):
    return [json.loads(request.body)["event"] for request in receiver.requests if request.path == f"/{name}"]


def test_an_incident_is_announced_once_and_routed_by_site_and_severity(site, receiver):
    site.load(change(change(link(hours=60, packet_loss=0.0), 30, 54, packet_loss=0.01), 40, 54, packet_loss=0.6))
    site.overrides += (
        channel("all", receiver)
        + channel("other", receiver, sites="C")
        + channel("grave", receiver, min_severity=35, sites="b")
    )
    for number in range(29, 60):
        site.tick(number)
    assert events(receiver, "all") == ["opened", "worsened", "closed"]
    assert (events(receiver, "other"), events(receiver, "grave")) == ([], ["opened", "closed"])
    assert all(each.headers["Idempotency-Key"] == json.loads(each.body)["key"] for each in receiver.requests)


def test_a_receiver_that_is_down_for_three_ticks_gets_everything_afterwards(site, receiver, caplog):
    site.load(pd.concat([change(link(), 30, 31.5, delay=10), change(link("c", "d"), 31, 40, delay=10)]))
    site.overrides += channel("secret-path", receiver)
    site.tick(30)
    receiver.down = True
    for number in (31, 32, 33):
        site.tick(number)
    receiver.down = False
    site.tick(34)
    sent = [(each["event"], each["incident"]["sites"]) for each in receiver.documents()]
    assert sorted(sent) == [("closed", ["A", "B"]), ("opened", ["A", "B"]), ("opened", ["C", "D"])]
    assert sent[0] == ("opened", ["A", "B"])
    assert "/secret-path" not in caplog.text


def test_downtime_ends_in_one_digest(site, receiver):
    site.load(pd.concat([change(link(), 30, 33, delay=10), change(link("c", "d"), 35, 48, delay=10)]))
    site.overrides += channel("ops", receiver)
    for number in (29, 40, 41):
        site.tick(number)
    (digest,) = receiver.documents()
    assert (digest["event"], [each["status"] for each in digest["incidents"]]) == ("digest", ["open", "closed"])
    assert messages.title_and_lines(digest)[0] == "Digest: 2 incidents since 2026-03-03 07:00 UTC, 1 still open"


def test_many_mild_lone_links_are_one_digest_after_the_places(site, receiver):
    lone = [change(link(f"s{n}", f"d{n}", step=10), 30, 40, delay=5 * 2.2**n) for n in range(4)]
    frame = data.mesh(step=10)
    site.load(pd.concat([*lone, change(frame, 30, 40, frame["src"] == "a", delay=900)]))
    site.overrides += [*channel("few", receiver, digest_above=3), *channel("each", receiver), "incidents.odds=1e4"]
    for number in (30, 31):
        site.tick(number)
    assert (events(receiver, "few"), events(receiver, "each")) == (["opened", "digest"], ["opened"] * 5)
    first, digest = (json.loads(request.body) for request in receiver.requests if request.path == "/few")
    assert (first["incident"]["suspects"], len(digest["incidents"])) == (["A", "a"], 4)
    assert messages.title_and_lines(digest)[0] == "Digest: 4 mild changes on lone links, 4 still open"


def test_a_fault_that_comes_back_or_becomes_an_outage_is_announced_under_a_new_key(site, receiver):
    frame = change(change(link(packet_loss=0.0), 30, 33, packet_loss=0.3), 37, 45, packet_loss=0.25)
    site.load(change(frame, 41, 45, packet_loss=0.75))
    site.overrides += channel("ops", receiver)
    for number in range(30, 50):
        site.tick(number)
    assert events(receiver, "ops") == ["opened", "closed", "opened", "worsened", "closed"]
    assert len({each["key"] for each in receiver.documents()}) == 5
    assert len({each["incident"]["id"] for each in receiver.documents()}) == 1


@pytest.fixture(scope="module")
def hostile():
    frame = change(link(" ".join(HOSTILE), "x\r\nBcc: thief@example.org =?utf-8?q?=0D=0A?= ```"), 30, 36, delay=10)
    return {"key": "k-opened", "event": "opened", "tick": at(31), "incident": run(frame).incidents[0].to_json()}


def test_hostile_names_stay_text_in_mail(hostile):
    class Inbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(envelope)
            return "250 OK"

    server = Controller(inbox := Inbox(), hostname="127.0.0.1", port=servers.free_port(), server_hostname="localhost")
    server.start()
    try:
        send(Channel(kind="email", to="noc@example.org", smtp_port=server.port), hostile)
    finally:
        server.stop()
    message = email.message_from_bytes(inbox[0].content, policy=email.policy.default)
    assert (inbox[0].rcpt_tos, message["Bcc"], message["Message-ID"]) == (
        ["noc@example.org"],
        None,
        "<k-opened@meshsift.invalid>",
    )
    assert HOSTILE[0] in message["Subject"]
    assert "\n" not in message["Subject"]
    assert HOSTILE[2] in message.get_content()


def test_hostile_names_stay_text_in_chat(hostile, receiver):
    for kind in ("slack", "mattermost"):
        send(Channel(kind=kind, url=receiver.url), hostile)
    slack, mattermost = receiver.documents()
    assert "&lt;!here&gt;" in slack["text"]
    assert ("<" in slack["text"], slack["mrkdwn"]) == (False, False)
    assert (mattermost["text"][:5], mattermost["text"].count("````")) == ("````\n", 2)
    assert not {"@channel", "<!here>"} & set(mattermost["text"].split())


def test_osg_alarms_use_topics_that_setup_registers(hostile, receiver, site):
    settings = site.settings("notify.osg.kind=osg", f"notify.osg.url={receiver.url}")
    registered = [messages.OSG_TOPIC | {"event": "digest", "template": "%{summary}"}]  # by release 0.1

    def alarm_service(request):
        if request.path == "/alarm/category":
            topic = json.loads(request.body)
            registered[:] = [x for x in registered if request.method == "POST" or x["event"] != topic["event"]] + [
                topic
            ]
        return 200, json.dumps(registered).encode()

    receiver.answer = alarm_service
    for _ in range(2):
        run_setup(settings)
    send(settings.notify["osg"], hostile)
    topics, alarm = registered, json.loads(receiver.requests[-1].body)
    assert [each.method for each in receiver.requests] == ["GET", "POST", "POST", "POST", "PATCH", "GET", "POST"]
    mail = re.sub(r"%\{(\w+)\}", lambda key: alarm["source"][key[1]], topics[0]["template"])
    assert all(text in mail for text in ("Suspects:", "Since: 2026-03-03 06:00", hostile["incident"]["id"]))
    assert [alarm[key] for key in ("category", "subcategory", "event")] in [list(each.values())[:3] for each in topics]
    assert (len(alarm["source"]["alarm_id"]), alarm["source"]["to"]) == (56, "2026-03-03T07:00:00.000Z")
    assert not any(" " in tag for tag in alarm["tags"])


@pytest.mark.parametrize(
    ("first", "expected"), [("bcd", ["opened", "closed", "opened"]), ("b", ["opened", "worsened"])]
)
def test_an_acknowledgement_ends_with_its_spell_and_with_its_lone_link(site, receiver, first, expected):
    frame = data.mesh(step=10, packet_loss=0.0)
    from_a, again = frame["src"] == "a", 37 if first == "bcd" else 31
    frame = change(frame, 30.2, min(again, 33), from_a & frame["dest"].isin([*first]), packet_loss=1)
    site.load(change(frame, again, 99, from_a, packet_loss=1))
    site.overrides += channel("ops", receiver)
    for number in (30, 31):
        site.tick(number)
    (incident,) = site.stored("incidents")
    run_ack(site.settings(), incident.id, by="noc", as_json=True)
    for number in range(32, 40):
        site.tick(number)
    assert events(receiver, "ops") == expected
    assert [(each.id, each.acknowledged) for each in site.indexed("incidents")] == [(incident.id, None)]
