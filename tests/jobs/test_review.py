"""The review, the comparison and the ticket."""

import email.policy
import json
import shlex
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from aiosmtpd.controller import Controller

from meshsift.conf.times import HOUR, parse_time
from meshsift.jobs.desk.tickets.tasks import task_line
from meshsift.pipeline.measurements.mesh import Link
from meshsift.pipeline.store.store import Store
from tests.support import data, servers
from tests.support.data import HOSTILE, at, change, cli
from tests.support.desk import FAULTS
from tests.support.site import Site
from tests.support.standing import chosen, rates, scaled


def rows_of(*arguments):
    done = cli(*arguments, "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    return [*map(json.loads, done.stdout.splitlines())]


def saved(frame, folder):
    frame.to_parquet(path := folder / "mesh.parquet")
    return path


def test_the_hours_of_the_production_mesh_equal_a_recount_from_the_history(real_data):
    path, (start, end) = real_data / "osg-2025/throughput.parquet", ("2025-01-27", "2025-02-03")
    rows = {each["site"]: each for each in rows_of("review", path, "--from", start, "--to", end)}
    spells = {}
    for each in rows_of("detect", path, "--incidents", "--history"):
        spells[each["id"], each["recurrences"]] = each
    final, minutes = {id: each for (id, _), each in spells.items()}, defaultdict(set)
    for (id, _), each in spells.items():
        if final[id]["suspects"] and not final[id]["merged_into"]:
            first, last = max(each["spell_start"], start), min(each["end"], end)
            minutes[final[id]["suspect_sites"][0]] |= {*range(parse_time(first), parse_time(last), HOUR // 60)}
    hours = {site: (x["hours_degraded"] or 0) + (x["hours_silent"] or 0) for site, x in rows.items()}
    assert hours == pytest.approx({site: len(minutes[site]) / 60 for site in rows}, abs=0.02)
    assert 36 <= rows["NET2-LHCONE"]["hours_degraded"] <= 72
    assert [*hours.values()] == sorted(hours.values(), reverse=True)


def test_compare_shows_liverpools_gain_and_the_links_that_net2_did_not_regain(real_data):
    path = real_data / "osg-2025/throughput.parquet"
    site = next(x for x in pd.read_parquet(path)["dest_site"].unique() if "LIV" in x)
    sides = {x["side"]: x for x in rows_of("compare", path, "--site", site, "--at", "2025-02-11")}
    assert sides["to"]["after"] > 1.3 * sides["to"]["before"] and len(sides["to"]["better"]) > len(sides["to"]["worse"])
    fault = "--at", "2025-01-27", "--to", "2025-02-01"
    (out,) = (x for x in rows_of("compare", path, "--site", "NET2-LHCONE", *fault) if x["side"] == "from")
    assert sum(each["after"] < each["before"] / 2 for each in out["worse"]) >= 8


def test_spells_count_apart_and_planned_downtime_is_left_out(tmp_path):
    path, period = saved(FAULTS, tmp_path), ("--from", at(24), "--to", at(72))
    (first, *_) = rows_of("review", path, *period)
    assert (first["site"], first["hours_degraded"]) == ("A", pytest.approx(12, abs=0.5))
    assert (first["previous_hours_degraded"], first["delay_to"]) == (0, pytest.approx(20, abs=0.5))
    planned = f"mutes=[{{site: A, start: {at(44)}, end: {at(60)}}}]"
    (row,) = rows_of("review", path, *period, "--site", "a", "--set", planned)
    assert row["hours_degraded"] == pytest.approx(9, abs=0.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["review", "--site", "Q"], "no site or host 'Q'"),
        (["review", "--from", "2020-01-01"], "no measurements from"),
        (["review", "--from", "2020-01-01", "--to", "2026-01-01"], "at most a year"),
        (["compare", "--site", "A", "--at", at(0)], "the daily levels run from 2026-03-02"),
        (["compare", "--at", at(48)], "either --site or --host"),
    ],
)
def test_a_wrong_site_or_period_gets_a_message_and_no_zeros(tmp_path, arguments, words):
    done = cli(arguments[0], saved(FAULTS, tmp_path), *arguments[1:])
    assert (done.returncode, done.stdout, words in done.stderr) == (2, "", True), done.stderr


def test_each_site_gets_its_weekly_mail_once_also_across_a_restart(site):
    frame = data.mesh(hours=24 * 7 + 12, step=30)
    site.load(change(frame, 150, 156, frame["src"] == "a", delay=15).replace({"A": HOSTILE[0]}))

    class Inbox(list):
        async def handle_DATA(self, _server, _session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = Controller(inbox := Inbox(), hostname="127.0.0.1", port=servers.free_port(), server_hostname="localhost")
    channel = {"kind": "email", "to": "noc@example.org", "smtp_port": server.port, "events": "review"}
    site.overrides += [f"notify.sites.{name}={value}" for name, value in channel.items()]
    server.start()
    try:
        for number in (148, 152, 160, 24 * 7 + 1):
            site.tick(number)
        assert inbox == []
        for number in (9, 10, 11):
            site.tick(24 * 7 + number)
    finally:
        server.stop()
    assert len({each["Message-ID"] for each in inbox}) == len(inbox) == 4
    text, page = (inbox[0].get_body([kind]).get_content() for kind in ("plain", "html"))
    assert f"{HOSTILE[0].upper()} was degraded for" in text and "Delay from it" in text
    assert "&lt;SCRIPT&gt;" in page and "<SCRIPT>" not in page and "<table" in page


def slowed(retransmits, left=()):
    """`a` sends at a tenth from day 12 to day 15; to those in `left`, at a third from then on."""
    frame = scaled(rates(days=20, retransmits=20.0, test="tcp"), 0.1, since=12, until=15, src="a")
    frame.loc[chosen(frame, 12, 15, src="a"), "retransmits"] = retransmits
    for dest in left:
        frame = scaled(frame, 0.3, since=15, src="a", dest=dest)
    return frame


@pytest.mark.parametrize(("retransmits", "cause"), [(900, "loss"), (3, "host_limit"), (np.nan, "unknown")])
def test_retransmits_tell_loss_from_a_hosts_limit(retransmits, cause):
    (incident,) = data.run(slowed(retransmits)).incidents
    assert (incident.cause, "retransmits" in incident.summary) == (cause, cause != "unknown")


@pytest.mark.parametrize("profile", ["osg", "perfsonar5"])
def test_retransmits_come_through_the_archive_and_the_cache(elasticsearch, tmp_path, profile):
    site = Site(elasticsearch, tmp_path, profile)
    site.load(slowed(900))
    for number in (24 * 12, 24 * 13):
        site.tick(number)
    assert [each.cause for each in site.stored("incidents")] == ["loss"]


def test_a_ticket_has_the_rates_the_far_ends_and_a_task_and_says_partly(tmp_path):
    path = saved(slowed(900, left="b"), tmp_path)
    (incident,) = (x for x in rows_of("detect", path, "--incidents") if x["suspects"])
    lines = [each.strip() for each in cli("ticket", incident["id"][:8], path).stdout.splitlines()]
    assert {"Call: a, A", "Call: A, a"} & {*lines}
    assert any(each.endswith("partly recovered") for each in lines)
    assert any(each.endswith("1 of 5 links stayed behind") for each in lines)
    assert lines[lines.index("Throughput on the worst links:") + 1].startswith("a → b: ")
    assert any(each.startswith("b from 4 other hosts: ") for each in lines)
    assert "pscheduler task throughput --source a --dest b --ip-version 4" in lines


def test_a_standing_problem_has_a_ticket_too(tmp_path):
    path = saved(scaled(rates(days=9), 0.1, src="a"), tmp_path)
    (problem,) = rows_of("audit", path)
    ticket = cli("ticket", problem["id"], path).stdout
    assert all(words in ticket for words in (problem["summary"], "in the 6.8 days", "other hosts", "pscheduler task"))


@pytest.mark.parametrize("name", [*HOSTILE, "$(reboot); x"])
def test_a_name_stays_one_word_of_the_task(name):
    words = shlex.split(task_line(Link(name, "b", 6), "delay"))
    assert words[:9] == ["pscheduler", "task", "latency", "--source", name, "--dest", "b", "--ip-version", "6"]


def test_a_closing_message_gives_before_during_and_after(watched, receiver):
    for number in range(29, 41):
        watched.tick(number)
    (closed,) = (each for each in receiver.documents() if each["event"] == "closed")
    stages = [closed["levels"][0][name] for name in ("before", "during", "after")]
    assert (stages, closed["partly"]) == (pytest.approx([20, 35, 20], abs=0.5), False)


@pytest.mark.parametrize(
    "command",
    [
        ["detect", "{data}", "--report", "{data}"],
        ["review", "{data}", "--report", "{data}"],
        ["report", "--output", "{data}"],
        ["simulate", "{data}"],
        ["demo", "--output", "{folder}"],
    ],
)
def test_no_output_option_destroys_measurements(tmp_path, command):
    before = (path := saved(data.link(), tmp_path)).read_bytes()
    done = cli(*(each.format(data=path, folder=tmp_path) for each in command))
    assert (done.returncode, "will not write over" in done.stderr) == (2, True), done.stderr
    assert path.read_bytes() == before


def test_a_store_without_ticks_has_no_last_week_to_review(tmp_path):
    Store(tmp_path).close()
    refused = cli("review", "--set", f"state_dir={tmp_path}")
    assert refused.returncode == 2
    assert "no tick has run yet" in refused.stderr
