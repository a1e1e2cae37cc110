"""Templates, calendars and registries that are malformed, or that ask for much memory or time."""

import json
import zlib

import pytest

from meshsift.conf import InputError
from meshsift.jobs.service.health import health_report
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.liveness import health_of
from meshsift.pipeline.sources.directory import copies
from meshsift.pipeline.sources.directory.calendars import read_calendar
from tests.fuzz import directory, psconfig
from tests.fuzz.damage import nested
from tests.fuzz.harness import Target, check, is_accepted
from tests.support import data
from tests.support.data import hour
from tests.support.standing import rates, survey, template


def with_type(kind):
    return template("ab", kind)


def with_schedule(schedule):
    return template("ab", schedules={"s": schedule})


def with_address(**fields):
    return template("ab", addresses={"a": {"address": "a"} | fields, "b": {"address": "b"}})


def with_classes(count, last_filter):
    """Each class names the next one twice."""
    filters = {f"c{number}": [{"type": "address-class", "class": f"c{number + 1}"}] * 2 for number in range(count)}
    filters[f"c{count}"] = [last_filter]
    classes = {
        name: {"data-source": {"type": "current-config"}, "match-filter": {"type": "and", "filters": inner}}
        for name, inner in filters.items()
    }
    return template("ab", group={"type": "mesh", "addresses": [{"class": "c0"}]}, **{"address-classes": classes})


def with_tasks(hosts, tasks):
    document = template([f"ps{number}.example" for number in range(hosts)])
    return document | {"tasks": {f"task{number}": document["tasks"]["task"] for number in range(tasks)}}


def read(key, place, folder):
    """Returns the copy of a document, which must be read or refused within the caps of the fuzzing harness."""
    made = copies.Copies(data.settings(f"{key}={place}", f"state_dir={folder}"))
    is_accepted(Target(inputs=None, attempt=lambda _: made.directory(), cpu_seconds=20, megabytes=200), None)
    return made.all[0]


def read_text(key, text, folder):
    (folder / "document").write_text(text if isinstance(text, str) else json.dumps(text))
    return read(key, folder / "document", folder)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (with_type(["latencybg"]), "tests.t.type must be text"),
        (with_type(None), "tests.t.type must be text"),
        (template("ab", spec={"ip-version": [4]}), "spec.ip-version must be 4 or 6"),
        (template("ab", spec={"packet-interval": "nan"}), "spec.packet-interval must be"),
        (template("ab", spec={"packet-count": -1}), "spec.packet-count must be greater"),
        (template("ab", spec={"dest": "{% address[2] %}"}), "uses address[2]"),
        (template("ab", includes=["http://[x"]), "includes a template whose URL is malformed"),
        (template("ab", includes=["a\0b"]), "is not at a valid URL or path"),
        (template("ab", includes=[None]), "must have a list of URLs"),
        ([{"include": ["document"] * 300}] * 2, "includes over 500 templates"),
        (with_address(_meta=nested(300)), "is nested over 64 levels deep"),
        (with_address(_meta=[]), "addresses.a._meta must be an object"),
        (with_address(address=None), "addresses.a.address must be text"),
        (with_address(address="a\nb"), "must not hold control characters"),
        (with_address(disabled="false"), "addresses.a.disabled must be true or false"),
        (with_schedule({"repeat": "-PT1H"}), "schedules.s.repeat must be from a second to ten years"),
        (with_schedule({"repeat": "PT0S"}), "schedules.s.repeat must be from a second to ten years"),
        (with_schedule({"repeat-cron": "0 25 * * *"}), "repeat-cron has '25'"),
        (with_schedule({"repeat-cron": "0 0 30 2 *"}), "names no day that exists"),
        (with_schedule({"until": "soon"}), "schedules.s.until must be a time"),
        (with_classes(1, {"type": "address-class", "class": "c0"}), "is made of itself"),
        (with_tasks(hosts=300, tasks=200), "plans up to 18,000,000 tests"),
    ],
)
def test_a_bad_template_gets_one_clear_error_and_the_last_good_copy_stays(tmp_path, document, cause):
    assert read_text("psconfig", template("xy"), tmp_path).error is None
    copy = read_text("psconfig", document, tmp_path)
    assert cause in copy.problem and "\n" not in copy.problem
    assert {test.src for test in copy.entries} == {"x", "y"}


def test_classes_that_each_name_the_next_twice_are_worked_out(tmp_path):
    assert len(read_text("psconfig", with_classes(40, {"type": "tag"}), tmp_path).entries) == 2


def test_a_mesh_of_wlcgs_size_is_read(tmp_path):
    assert len(read_text("psconfig", with_tasks(hosts=200, tasks=3), tmp_path).entries) == 3 * 200 * 199


def test_an_address_is_no_pattern_and_thousands_of_them_do_not_hold_up_the_audit(tmp_path):
    names = ["*", *(f"ps{number}" for number in range(20_000))]
    document = template(names, group={"type": "list", "addresses": [{"name": name} for name in names]})
    document["tests"]["t"]["spec"] = {"source": "a", "dest": "{% address[0] %}"}
    for name, address in document["addresses"].items():
        address["_meta"] = {"display-name": f"site of {name}"}
    (tmp_path / "mesh.json").write_text(json.dumps(document))
    frame = rates("ab", days=4).drop(columns=["src_site", "dest_site"])

    def attempt(_):
        surveyed = survey(frame, f"psconfig={tmp_path / 'mesh.json'}")
        assert len(surveyed.tests) == len(names) + 2
        assert [link.src_site for link in surveyed.levels.links] == [None, None]

    assert is_accepted(Target(inputs=None, attempt=attempt, cpu_seconds=20), None)


def test_includes_share_one_limit_of_size(tmp_path):
    (tmp_path / "part").write_text(json.dumps({"_meta": "x" * 2**22}))
    assert "includes over 32 MiB" in read_text("psconfig", template(includes=["part"] * 400), tmp_path).problem


def gzip_of_5_gb():
    packer = zlib.compressobj(wbits=31)
    zeros = bytes(2**24)
    first = packer.compress(zeros) + packer.flush(zlib.Z_FULL_FLUSH)
    each_further = packer.compress(zeros) + packer.flush(zlib.Z_FULL_FLUSH)
    return first + each_further * 319


@pytest.mark.parametrize("key", ["psconfig", "registry", "calendars"])
def test_a_reply_that_unpacks_to_5_gb_is_refused_also_behind_a_redirect(receiver, tmp_path, key):
    body = gzip_of_5_gb()

    def answer(request):
        request.reply_headers = {"Content-Encoding": "gzip", "Location": "/moved"}
        return (200 if request.path == "/moved" else 302), body

    receiver.answer = answer
    assert "holds over 32 MiB" in read(key, receiver.url, tmp_path).problem


@pytest.mark.parametrize(
    ("key", "start", "piece"),
    [
        ("psconfig", "[", "[],"),
        ("registry", "[", "{},"),
        ("registry", "rcsite,subnets\n", "a\n"),
        ("calendars", "<results>", "<a/>"),
        ("calendars", "BEGIN:VCALENDAR\n", "A:b\n"),
    ],
)
def test_millions_of_tiny_values_are_refused_before_they_are_parsed(tmp_path, key, start, piece):
    assert " values" in read_text(key, start + piece * 4_000_000, tmp_path).problem


def test_a_malformed_url_in_the_settings_or_in_a_redirect_is_explained(receiver, tmp_path):
    def answer(request):
        request.reply_headers = {"Location": "http://[x"}
        return 302, b""

    receiver.answer = answer
    assert "is not at a valid URL" in read("registry", receiver.url, tmp_path).problem
    assert "is not at a valid URL" in read("registry", "http://[x", tmp_path).problem


def icalendar(*lines, head=""):
    event = "\r\n".join(["BEGIN:VEVENT", "UID:1", *lines, "END:VEVENT"])
    return f"BEGIN:VCALENDAR\r\n{head}{event}\r\nEND:VCALENDAR"


START = "DTSTART:20260302T060000Z"


@pytest.mark.parametrize(
    "lines",
    [
        (START, "DURATION:PT1H", "RRULE:FREQ=DAILY;INTERVAL=0"),
        (START, "DURATION:PT1H", "RRULE:FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30"),
        (START, "DURATION:PT1H", "RRULE:FREQ=DAILY;INTERVAL=7;BYDAY=TU"),
        (START, "DURATION:P9999D", "RRULE:FREQ=DAILY"),
        ("DTSTART:00020101T000000Z", "DURATION:PT1H", "RRULE:FREQ=DAILY"),
    ],
)
def test_an_event_whose_rule_would_hold_up_a_tick_is_skipped(lines):
    assert read_calendar(icalendar(*lines)) == ([], 1)


def test_an_unreadable_recurrence_id_or_a_continent_for_a_zone_is_no_crash():
    assert read_calendar(icalendar(START, "DURATION:PT1H", "RECURRENCE-ID:20>60303T013000")) == ([], 1)
    with pytest.raises(InputError, match="time zone that cannot be looked up"):
        read_calendar(icalendar("DTSTART;TZID=Europe:20260303T060000", "DURATION:PT1H"))


def zone(name, rule):
    lines = ["DTSTART:16010101T030000", f"RRULE:{rule}", "TZOFFSETFROM:+0200", "TZOFFSETTO:+0100"]
    standard = "\r\n".join(["BEGIN:STANDARD", *lines, "END:STANDARD"])
    return f"BEGIN:VTIMEZONE\r\nTZID:{name}\r\n{standard}\r\nEND:VTIMEZONE\r\n"


def test_a_time_zone_may_change_yearly_but_not_each_second():
    lines = ("DTSTART;TZID=Ours:20260302T060000", "DURATION:PT1H")
    with pytest.raises(InputError, match="recurs too often"):
        read_calendar(icalendar(*lines, head=zone("Ours", "FREQ=SECONDLY")))
    (downtime,), _ = read_calendar(icalendar(*lines, head=zone("Ours", "FREQ=YEARLY;BYDAY=-1SU;BYMONTH=10")))
    assert downtime.start == hour(5)


@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("psconfig.0", json.dumps(template("abcd", "latencybg")), json.dumps(with_type(["latencybg"]))),
        ("calendars.0", "<results/>", "<a>" * 300 + "</a>" * 300),
    ],
    ids=["template", "calendar"],
)
def test_ticks_go_on_and_health_is_degraded_while_a_document_is_bad(site, tmp_path, key, good, bad):
    site.load(data.mesh(hours=33, step=20))
    settings = site.settings(f"{key.removesuffix('.0')}={tmp_path / 'document'}")
    statuses = []
    for number, text in ((30, good), (31, bad), (32, good)):
        (tmp_path / "document").write_text(text)
        with Service(settings) as service:
            service.catch_up(hour(number))
            report = health_report(service)
            assert report["last_tick"] == data.at(number) and report["copies"][key]["fetched_at"]
            assert (key in health_of(settings, service.store)["problems"]) == (text == bad)
            statuses.append(report["status"])
    assert statuses == ["ok", "degraded", "ok"]


def test_an_error_that_no_reader_foresaw_is_a_problem_of_the_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(copies, "text_of", lambda _: 1 / 0)
    assert "an unexpected ZeroDivisionError" in read_text("registry", "", tmp_path).problem


@pytest.mark.parametrize(("module", "examples"), [(psconfig, 100), (directory, 200)])
def test_a_seeded_round_of_fuzzing_finds_nothing(module, examples):
    findings = check(module.TARGET, examples)
    assert 0 < findings.refused < findings.inputs
