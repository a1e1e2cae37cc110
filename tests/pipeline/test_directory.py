"""The registry, the calendars, and sites by the names that people use."""

import json

import pandas as pd
import pytest

from meshsift.conf import InputError
from meshsift.conf.times import HOUR, parse_time
from meshsift.jobs.service.health import health_report
from meshsift.jobs.service.live import Service
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.records.parts import HopOwner
from meshsift.pipeline.sinks.notify import messages
from meshsift.pipeline.sources.directory import copies, fetching
from meshsift.pipeline.sources.directory.calendars import read_calendar
from meshsift.pipeline.sources.directory.registry import read_registry
from tests.support import data, servers
from tests.support.data import HOSTILE, change, cli, hour, mesh
from tests.support.desk import data_of, running
from tests.support.site import put

CRIC = json.dumps(
    {
        "WIDE": {"netroutes": {"WIDE-LHCONE": {"asn": 64496, "networks": {"ipv4": ["192.0.2.0/24", "192.0.2.x/9"]}}}},
        "SARA-MATRIX": {
            "netroutes": {"NLT1-SARA": {"networks": {"ipv4": ["192.0.2.9/29"], "ipv6": ["2001:db8::/32"]}}}
        },
        "NO-ROUTES": {},
        "BROKEN": {"netroutes": {"X": 3}},
    }
)


def gocdb(*entries):
    rows = (
        f"<DOWNTIME ID='1'><HOSTNAME>{host}</HOSTNAME><HOSTED_BY>{site}</HOSTED_BY><SEVERITY>{severity}</SEVERITY>"
        f"<DESCRIPTION><![CDATA[{text}]]></DESCRIPTION><START_DATE>{hour(start) // 1000}</START_DATE>"
        f"<END_DATE>{hour(end) // 1000}</END_DATE></DOWNTIME>"
        for host, site, severity, start, end, text in entries
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<results>{"".join(rows)}</results>'


def ical(*events):
    return "\r\n".join(
        [
            "BEGIN:VCALENDAR",
            *(f"BEGIN:VEVENT\r\nUID:{n}\r\n{x}\r\nEND:VEVENT" for n, x in enumerate(events)),
            "END:VCALENDAR",
        ]
    )


OSG = """<Downtimes><PastDowntimes/><CurrentDowntimes><Downtime><ResourceGroup><GroupName>BNL-ATLAS</GroupName>
</ResourceGroup><ResourceFQDN>PS.bnl.example</ResourceFQDN><StartTime>Mar 03, 2026 00:30 AM UTC</StartTime>
<EndTime>Mar 03, 2026 15:00 PM UTC</EndTime><Severity>Outage</Severity><Services><Service><Description>no</Description>
</Service></Services><Description>power</Description></Downtime><Downtime><StartTime>soon</StartTime></Downtime>
</CurrentDowntimes></Downtimes>"""
TIMES = "DTSTART:20260303T003000Z\r\nDTEND:20260303T150000Z"


@pytest.mark.parametrize(
    ("text", "hosts", "outage", "skipped"),
    [
        (gocdb(("ps.bnl.example", "BNL-ATLAS", "OUTAGE", 24.5, 39, "power"), ("x", "y", "", 9, 8, "")), 1, True, 1),
        (gocdb(("ps.bnl.example", "BNL-ATLAS", "WARNING", 24.5, 39, "power")), 1, False, 0),
        (OSG, 1, True, 1),
        (
            ical(f"{TIMES}\r\nSUMMARY:BNL-ATLAS / PS\r\nDESCRIPTION:Class: S\\nSeverity: Severe\\nDescription: power"),
            0,
            True,
            0,
        ),
        (
            ical(
                "DTSTART;TZID=Europe/Zurich:20260303T013000\r\nDURATION:PT14H30M\r\n"
                "SUMMARY:BNL-ATLAS power\r\nLOCATION:ps.bnl.example",
                f"{TIMES}\r\nSTATUS:CANCELLED",
                "SUMMARY:no times",
                f"{TIMES}\r\nRRULE:FREQ=SECONDLY",
            ),
            1,
            True,
            2,
        ),
    ],
)
def test_each_kind_of_calendar(text, hosts, outage, skipped):
    (found,), count = read_calendar(text)
    assert (found.start, found.end, found.hosts, found.is_outage) == (
        hour(24.5),
        hour(39),
        ("ps.bnl.example",) * hosts,
        outage,
    )
    assert ("BNL-ATLAS" in found.sites, "power" in found.description, count) == (True, True, skipped)


def test_an_event_that_recurs_is_written_out():
    year = pd.Timestamp.now().year
    (event,), _ = read_calendar(ical(f"DTSTART:{year}0106T060000Z\r\nDURATION:PT2H\r\nRRULE:FREQ=WEEKLY;COUNT=3"))
    found = event.between(0, parse_time(f"{year + 1}-01-01"))
    assert [each.start for each in found] == [parse_time(f"{year}-01-{day:02}T06:00") for day in (6, 13, 20)]


def test_the_narrowest_subnet_owns_an_address_and_bad_ones_are_counted(real_data):
    networks, skipped = read_registry(CRIC)
    owners = [Directory(networks).owner(x) for x in ("192.0.2.10", "192.0.2.99", "2001:db8::1", "10.0.0.1", "r1")]
    assert ([each and each.site for each in owners], skipped) == (["SARA-MATRIX", "WIDE", "SARA-MATRIX", None, None], 2)
    table = Directory(read_registry((real_data / "osg-2025/netroutes.csv").read_text())[0])
    assert table.owner("130.199.48.7")[:3] == ("BNL-ATLAS", "BNL-ATLAS-LHCOPNE", 43)


@pytest.mark.parametrize(
    ("key", "body", "cause"),
    [
        ("calendars", '<!DOCTYPE r [<!ENTITY a "b">]><results>&a;</results>', "declares XML entities"),
        ("calendars", "<!DOCTYPE html><html><form>Sign in</form></html>", "a web page, perhaps a login"),
        ("calendars", gocdb() + " " * 5000, "holds over"),
        ("calendars", gocdb()[:-4], "not well-formed"),
        ("calendars", ical(TIMES)[:-20], "not valid iCalendar"),
        ("calendars", "<error>no</error>", "XML of another kind"),
        ("registry", '{"detail": "log in"}', "not CRIC's sites"),
        ("registry", "", "neither CRIC's JSON nor a table"),
    ],
)
def test_bad_content_is_refused_with_its_cause_and_without_its_token(receiver, monkeypatch, key, body, cause):
    monkeypatch.setattr(fetching, "MAX_BYTES", 4000)
    receiver.body = body.encode()
    with pytest.raises(InputError, match=cause) as refusal:
        copies.Copies(data.settings(f"{key}={receiver.url}/hunter2?key=hunter2")).directory(strict=True)
    assert "hunter2" not in str(refusal.value)


def test_the_last_good_copy_stays_in_use_also_after_a_restart(site, proxy):
    site.load(mesh(hours=33, step=20))
    server = proxy(site.url)
    server.fault = lambda request, _: (200, CRIC.encode() if "cric" in request.path else gocdb().encode())
    site.tick(29)
    assert server.requests == []
    settings = site.settings(f"registry={server.url}/cric", f"calendars={server.url}/?from={{start}}")
    for number in (30, 31):
        with Service(settings) as service:
            service.catch_up(hour(number))
            report, server.fault = health_report(service), lambda *_: (503, b"")
    assert (len(service.workspace.copies.directory().networks), report["copies"]["registry"]["skipped"]) == (2, 2)
    assert report["problems"]["registry"].endswith("answers HTTP 503; the copy in use is 0 min old")
    assert (len(server.requests), "{" in server.requests[1].path) == (4, False)


def test_an_outage_of_a_measuring_host_mutes_it_and_any_other_downtime_is_context(tmp_path):
    frame = mesh("abcdef", step=10, packet_loss=0.0).replace({"src_site": "B", "dest_site": "B"}, "B-LHCONE")
    for host, start in (("a", 28), ("b", 34), ("c", 40)):
        frame = change(frame, start, start + 3, frame["dest"] == host, packet_loss=1)
    entries = [("a", "A", "OUTAGE", 27, 32, "upgrade"), ("c", "C", "WARNING", 39, 44, "ups test")]
    entries += [(f"se{n}.b", "B", "OUTAGE", 33, 36, HOSTILE[0]) for n in range(3)] + [("se.b", "B", "OUTAGE", 1, 2, "")]
    (path := tmp_path / "downtimes").write_text(gocdb(*entries))
    outcome = data.run(frame, f"calendars={path}")
    assert {each.muted for each in outcome.intervals if each.dest == "a"} == {"downtime: upgrade"}
    assert [(x.suspects[0], [(d.description, d.outage) for d in x.downtimes]) for x in outcome.incidents] == [
        ("B-LHCONE", [(HOSTILE[0], True)]),
        ("C", [("ups test", False)]),
    ]


def test_a_suspect_hop_has_its_owner_in_the_record_page_message_and_ticket(site, receiver, tmp_path):
    frame = mesh("abcdefgh", hours=34, step=10)
    crosses = frame["src"].isin([*"abc"]) & frame["dest"].isin([*"fgh"])
    frame["hops"] = "gw." + frame["src"] + crosses.map({True: " 192.0.2.10 ", False: " "}) + "in." + frame["dest"]
    site.load(change(frame, 30, 99, crosses, delay=20))
    (registry := tmp_path / "cric.json").write_text(CRIC)
    channel = ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}", "notify.ops.own_sites=SARA-MATRIX"]
    with running(site, f"registry={registry}", f"health.port={servers.free_port()}", *channel) as service:
        url = service.settings.health.page_url()
        page = data_of(url)
        ticket = data_of(f"{url}ticket?id={page['places']['rows'][0]['id']}")["ticket"]
    (incident,), (message,), named = (
        site.indexed("incidents"),
        receiver.documents(),
        "192.0.2.10 (SARA-MATRIX, NLT1-SARA)",
    )
    assert incident.hop_owners == [HopOwner("192.0.2.10", site="SARA-MATRIX", network="NLT1-SARA", asn=None)]
    assert all(named in str(x) for x in (page["places"], messages.slack(message), ticket))
    assert messages.osg_alarm(message)["tags"] == ["NLT1-SARA"]


def test_an_rc_site_stands_for_its_network_routes_and_a_wrong_name_is_reported(site, receiver):
    frame = mesh("abcde", hours=34, step=10)
    labels = {"A": ("BNL-ATLAS-LHCOPNE", None), "B": ("AGLT2_UM", "AGLT2")}
    frame = change(frame, 30, 99, frame["src"].isin([*"ab"]), delay=15)
    documents = [
        {"timestamp": x.timestamp.isoformat(), "src_host": x.src, "dest_host": x.dest, "delay_median": x.delay}
        | {
            f"{side}_{name}": value
            for side, label in (("src", x.src_site), ("dest", x.dest_site))
            for name, value in zip(("netsite", "rcsite"), labels.get(label, (label, label)), strict=True)
        }
        for x in frame.itertuples()
    ]
    site.load(frame[:1])
    put(site, site.indices["delay"], documents[1:])
    site.overrides += [
        "mutes=[{site: bnl-atlas}, {site: BNL-ATLSA}]",
        "notify.ops.kind=webhook",
        f"notify.ops.url={receiver.url}",
        "notify.ops.own_sites=AGLT2",
    ]
    with running(site, f"health.port={servers.free_port()}") as service:
        url, problems = service.settings.health.page_url(), service.failures.by_part()
        assert (data_of(url + "site?name=aglt2")["title"], data_of(url + "search?q=bnl-atlas")["sites"]) == (
            "AGLT2_UM",
            ["BNL-ATLAS-LHCOPNE"],
        )
    (message,) = receiver.documents()
    assert (message["incident"]["suspects"][0], messages.osg_alarm(message)["tags"]) == ("AGLT2_UM", ["AGLT2_UM"])
    assert all(each.muted for each in site.stored() if each.src == "a")
    said = "mutes.1: there is no site 'BNL-ATLSA'; the nearest are BNL-ATLAS"
    assert said in str(problems["names"]) and said in cli("doctor", *site.flags()).stdout


def test_a_host_whose_label_changes_keeps_its_incident(site, receiver):
    frame = mesh("abcde", step=10)
    frame = change(frame, 30, 42, frame["src"] == "a", delay=15)
    site.overrides += ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}"]
    site.load(frame[frame["h"] < 34])
    site.load(frame[frame["h"] >= 34].replace({"src_site": "A", "dest_site": "A"}, "NEW"))
    for number in range(31, 47):
        site.tick(number)
    (incident,) = site.stored("incidents")
    assert (incident.suspects, incident.recurrences, incident.end > hour(41)) == (["NEW", "a"], 0, True)
    assert [each["event"] for each in receiver.documents()] == ["opened", "closed"]


def test_a_site_hears_of_its_own_slowdown_and_not_of_anothers(site, receiver, real_data, root):
    assert cli("load", real_data / "osg-2025/throughput.parquet", *site.flags()).returncode == 0
    own = ["notify.site.kind=webhook", f"notify.site.url={receiver.url}", "notify.site.own_sites=IN2P3-LAPP"]
    more = [f"registry={real_data / 'osg-2025/netroutes.csv'}", "windows.tick=6h", "windows.subject=6h"]
    with Service(
        data.load_settings(root / "conf/ready/site.yaml", None, [*site.overrides, *own, *more], {})
    ) as service:
        for tick in range(parse_time("2025-01-27"), parse_time("2025-02-12"), 6 * HOUR):
            service.catch_up(tick)
            service.deliver(caught_up=True)
    heard = [
        (x["event"], x["incident"]["suspects"][0])
        for x in receiver.documents()
        if "incident" in x and x["incident"]["metrics"]
    ]
    assert (heard[0][0], heard[-1][0], {name for _, name in heard}) == ("opened", "closed", {"IN2P3-LAPP-LHCONE"})
    assert any(each.suspects[:1] == ["NET2-LHCONE"] for each in site.stored("incidents"))
    assert not any("NET2-LHCONE" in x["suspects"] for each in receiver.documents() for x in each.get("incidents", ()))


def test_a_downtime_that_the_feed_drops_when_it_ends_still_mutes_also_after_a_restart(site, receiver, proxy):
    frame = mesh("abcdef", step=10, packet_loss=0.0).replace({"src": "a", "dest": "a"}, "ps.bnl.example")
    site.load(change(frame, 30, 36, frame["dest"] == "ps.bnl.example", packet_loss=1))
    feed = proxy(site.url)
    site.overrides += [
        f"calendars={feed.url}/rgdowntime/xml",
        "notify.ops.kind=webhook",
        f"notify.ops.url={receiver.url}",
    ]
    for text, numbers in ((OSG.replace("Outage", "Intermittent Outage"), (29, 35)), ("<Downtimes/>", (36, 40, 41))):
        feed.fault = lambda *_, text=text: (200, text.encode())
        for number in numbers:
            site.tick(number)
    assert (receiver.requests, {each.muted for each in site.stored()}) == ([], {"downtime: power"})
    assert feed.requests[0].path == "/rgdowntime/xml?downtime_attrs_showpast=7"


def test_gocdb_is_asked_for_every_scope_and_its_nested_services_are_read(receiver):
    service = "<SERVICE><HOSTNAME>{}</HOSTNAME><HOSTED_BY>S</HOSTED_BY></SERVICE>"
    nested = f"<SERVICES>{service.format('ps.a')}{service.format('ps.b')}</SERVICES>"
    receiver.body = (
        gocdb(("", "", "OUTAGE", 1, 2, "")).replace("<HOSTNAME></HOSTNAME><HOSTED_BY></HOSTED_BY>", nested).encode()
    )
    settings = data.settings(f"calendars={receiver.url}/gocdbpi/public/?method=get_downtime_nested_services")
    (found,) = copies.Copies(settings).directory(strict=True).downtimes
    assert (found.hosts, found.sites, receiver.requests[0].path[-7:]) == (("ps.a", "ps.b"), ("S",), "&scope=")


LOCAL = "DTSTART:20260303T013000\r\nDTEND:20260303T160000"


@pytest.mark.parametrize(
    ("text", "outages", "skipped"),
    [
        (ical(LOCAL).replace("VCALENDAR\r\n", "VCALENDAR\r\nX-WR-TIMEZONE:Europe/Zurich\r\n"), 1, 0),
        (ical(LOCAL + "\r\nRRULE:FREQ=YEARLY").replace("DAR\r\n", "DAR\r\nX-WR-TIMEZONE:Europe/Zurich\r\n"), 1, 0),
        (ical(LOCAL.replace(":", ";TZID=Nowhere/Land:")), 0, 1),
        (ical(TIMES).replace("VCALENDAR\r\n", "VCALENDAR\r\nMETHOD:CANCEL\r\n"), 0, 0),
        (ical(f"{TIMES}\r\nX-MAINTNOTE-STATUS:CANCELLED"), 0, 0),
        (ical(f"{TIMES}\r\nX-MAINTNOTE-IMPACT:NO-IMPACT"), 0, 0),
        (ical(f"{TIMES}\r\nX-MAINTNOTE-IMPACT:OUTAGE\r\nX-MAINTNOTE-STATUS:CONFIRMED"), 1, 0),
        (ical(f"{TIMES}\r\nSEQUENCE:2", f"{LOCAL}\r\nSEQUENCE:1").replace("UID:1", "UID:0"), 1, 0),
        (ical(TIMES) + "\r\n" + ical(f"{TIMES}\r\nSEQUENCE:1\r\nSTATUS:CANCELLED"), 0, 0),
    ],
)
def test_what_icalendar_says_of_zones_versions_and_impact(text, outages, skipped):
    found, count = read_calendar(text)
    turns = [(x.start, x.end) for each in found for x in each.between(hour(0), hour(99)) if x.is_outage]
    assert (turns, count) == ([(hour(24.5), hour(39))] * outages, skipped)


def test_events_that_recur_daily_are_written_out_only_where_they_are_asked_for():
    found, _ = read_calendar(ical(*["DTSTART:20200106T060000Z\r\nDURATION:PT2H\r\nRRULE:FREQ=DAILY"] * 50))
    assert (len(found), [each.start for each in found[0].between(hour(0), hour(48))]) == (50, [hour(6), hour(30)])
