"""Each figure of a review equals a plain calculation over its stated period, wherever and whenever it is shown."""

import html
import random
import re
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

from meshsift.conf.settings import Mute
from meshsift.conf.times import DAY, HOUR, MINUTE, iso, parse_time
from meshsift.jobs.pages.app import make_app
from meshsift.pipeline.facts import review
from meshsift.pipeline.records import wording
from meshsift.pipeline.records.mark_record import MarkKind, MarkRecord
from meshsift.pipeline.store.mark_intake import add_marks
from tests.support import data
from tests.support.data import change
from tests.support.reviews import Reviewed, day, period_query
from tests.support.standing import chosen, rates, scaled

DAYS = 18
MIDNIGHTS = range(day(1), day(DAYS), DAY)
WINDOW = (day(5), day(6))  # This is planned for B, which is silent then.
MUTES = f"mutes=[{{site: B, start: {iso(WINDOW[0])}, end: {iso(WINDOW[1])}}}]"
END_COLUMNS = {"from": "src_site", "to": "dest_site"}


def eventful_mesh():
    """Return 18 days of seven sites, each with trouble of its own but for G."""
    latency = data.mesh("abcdefg", hours=24 * DAYS, step=30, packet_loss=0.0)
    latency["packet_loss"] = np.random.default_rng(0).binomial(600, 2e-5, len(latency)) / 600
    for start in (60, 80, 250, 272):  # Two incidents each come back.
        latency = change(latency, start, start + 9, latency["src"] == "a", delay=15)
    throughput = scaled(scaled(rates("abcdefg", days=DAYS), 0.2, src="f"), 0.8, since=9, src="f")
    frame = pd.concat([latency, throughput], ignore_index=True)

    is_lost = chosen(frame, since=4.2, until=9.7, host="b")  # This outlasts its incident.
    is_lost |= chosen(frame, since=11.3, host="c")  # This never ends.
    is_lost |= chosen(frame, since=2.1, until=2.6, host="e")
    is_renamed = chosen(frame, since=13)
    for end in ("src", "dest"):
        frame[end] = frame[end].mask(is_renamed & (frame[end] == "d"), "d-new")
    return frame[~is_lost]


MESH = eventful_mesh()


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return Reviewed(MESH, tmp_path_factory.mktemp("simulated"), MUTES, audit_times=MIDNIGHTS)


@pytest.fixture(scope="module")
def osg(tmp_path_factory, real_data):
    frame = pd.read_parquet(real_data / "osg-2025/throughput.parquet")
    reviewed = Reviewed(frame, tmp_path_factory.mktemp("osg"))
    # A few hosts change their site's name in these weeks. A host has one site, which is the one that /sites gives it.
    sites = reviewed.get("/api/v1/sites", limit=500).json["items"]
    site_by_host = {host: site["site"] for site in sites for host in site["hosts"]}
    reviewed.frame = frame.assign(src_site=frame["src"].map(site_by_host), dest_site=frame["dest"].map(site_by_host))
    return reviewed


def drawn_periods(seed, first, last, count):
    """Draw periods of two days or more. Every other one has its edges at midnights."""
    draw = random.Random(seed)
    periods = []
    for number in range(count):
        step = HOUR if number % 2 else DAY
        start = draw.randrange(first, last - 2 * DAY, step)
        periods.append((start, draw.randrange(start + 2 * DAY, last + 1, step)))
    return periods


def in_ms(timestamps):
    return timestamps.dt.as_unit("ms").astype("int64")


def minutes_of(periods, within):
    """Return the minutes that the periods cover within another, as a set."""
    first, last = within
    minutes = set()
    for start, end in periods:
        minutes.update(range(max(start, first) // MINUTE, min(end, last) // MINUTE))
    return minutes


def assert_levels_equal_pandas(row, frame, start, end):
    """Check each level against the tests of the days that it states, which are all the whole days that have any."""
    for metric, (side, column) in product(("delay", "packet_loss", "throughput"), END_COLUMNS.items()):
        if metric not in frame:
            continue
        tests = frame[frame[column] == row["site"]].dropna(subset=metric)
        tests = tests[in_ms(tests["timestamp"]).between(start // DAY * DAY, end // DAY * DAY, inclusive="left")]
        figure = row["levels"].get(f"{metric}_{side}")
        if tests.empty:
            assert figure is None
            assert row[f"{metric}_{side}"] is None
            continue
        days = tests["timestamp"].dt.floor("D")
        link = [name for name in ("src", "dest", "ip_version") if name in tests]
        by_day = tests.groupby([*link, days])[metric]
        if metric == "packet_loss":
            by_link = by_day.mean().groupby(link).quantile(0.5, interpolation="lower")
        else:
            by_link = by_day.median().groupby(link).median()
        assert figure["value"] == pytest.approx(by_link.median(), rel=1e-5)
        assert figure["value"] == row[f"{metric}_{side}"]
        assert figure["tests"] == len(tests)
        assert pd.Timestamp(figure["from"]) == days.min()
        assert pd.Timestamp(figure["to"]) == days.max() + pd.Timedelta(days=1)


def incidents_naming(reviewed, site, time):
    incidents = reviewed.get("/api/v1/incidents", at=iso(time), site=site, limit=500).json["items"]
    return [incident for incident in incidents if incident["suspects"] and incident["suspect_sites"][0] == site]


def assert_degraded_hours_equal_the_spells(row, incidents, period):
    """An incident that was still open counts at least to its last bad test but one, and at most to the period's end."""
    _, end = period
    shortest = []
    longest = []
    for incident in incidents:
        if incident["kind"] == "silence":
            continue
        spells = [(parse_time(spell["start"]), parse_time(spell["end"])) for spell in incident["earlier_spells"]]
        spell_start = parse_time(incident["spell_start"])
        spell_end = parse_time(incident["silent_since"] or incident["end"])
        may_go_on = incident["status"] == "open" and not incident["silent_since"]
        shortest += [*spells, (spell_start, spell_end - (12 * HOUR if may_go_on else 0))]
        longest += [*spells, (spell_start, end if may_go_on else spell_end)]
    least = len(minutes_of(shortest, period)) / 60
    most = len(minutes_of(longest, period)) / 60
    assert least - 0.02 <= row["hours_degraded"] <= most + 0.02


def gaps_in_results(tests, until):
    """Return the times of over six hours between one test and the next, or the end."""
    times = np.sort(in_ms(tests["timestamp"]).to_numpy())
    times = np.append(times[times < until], until).tolist()
    return [(last, following) for last, following in pairwise(times) if following - last > 6 * HOUR]


def assert_silent_hours_equal(row, gaps, period, excused=()):
    """A silence is known to end within a tick. The gaps of its two sides begin on one day."""
    minutes = minutes_of(gaps, period) - minutes_of(excused, period)
    assert row["hours_silent"] == pytest.approx(len(minutes) / 60, abs=1.01 * len({last // DAY for last, _ in gaps}))


@pytest.mark.parametrize("period", drawn_periods(seed=1, first=day(0), last=day(DAYS), count=12), ids=str)
def test_each_figure_of_a_simulated_mesh_equals_pandas(simulated, period):
    start, end = period
    rows = simulated.rows(start, end)
    assert sorted(rows) == list("ABCDEFG")
    for site, row in rows.items():
        assert_levels_equal_pandas(row, MESH, start, end)
        assert_degraded_hours_equal_the_spells(row, incidents_naming(simulated, site, end), period)
        of_site = MESH[(MESH["src_site"] == site) | (MESH["dest_site"] == site)]
        gaps = gaps_in_results(of_site, until=end)
        if site == "D":  # Its new host started within a test of the old one's last.
            assert row["hours_silent"] <= 0.5
        else:
            assert_silent_hours_equal(row, gaps, period, excused=[WINDOW] if site == "B" else [])


@pytest.mark.parametrize("period", drawn_periods(2, parse_time("2025-01-26"), parse_time("2025-02-14"), 4), ids=str)
def test_each_figure_of_the_production_mesh_equals_pandas(osg, period):
    start, end = period
    rows = list(osg.rows(start, end).values())
    troubled = [row for row in rows if row["hours_total"]]
    assert troubled == rows[: len(troubled)]
    for row in [*troubled, *random.Random(start).sample(rows, 4)]:
        assert_levels_equal_pandas(row, osg.frame, start, end)
        if row["hours_total"] is None:
            continue
        incidents = incidents_naming(osg, row["site"], end)
        assert_degraded_hours_equal_the_spells(row, incidents, period)
        gaps = []
        for silence in (incident for incident in incidents if incident["kind"] == "silence"):
            ends = {"from": ["src"], "to": ["dest"], "both": ["src", "dest"]}[silence["place"]["side"]]
            for column in ends:
                of_side = gaps_in_results(osg.frame[osg.frame[column].isin(silence["suspects"])], end)
                gaps += [(last, following) for last, following in of_side if last == parse_time(silence["spell_start"])]
        assert_silent_hours_equal(row, gaps, period)


def test_the_period_before_is_that_periods_own_review(simulated):
    earlier = simulated.rows(day(3), day(10))
    for site, row in simulated.rows(day(10), day(17)).items():
        before = {name.removeprefix("previous_"): value for name, value in row.items() if name.startswith("previous_")}
        assert before == {name: earlier[site][name] for name in before}


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def hours_in_words(hours):
    return f"{hours:.1f} h" if 0 < hours < 10 else f"{hours:.0f} h"


@pytest.mark.parametrize(("mesh", "first"), [("simulated", day(4)), ("osg", parse_time("2025-01-28"))])
def test_the_page_and_the_command_show_the_figures_of_the_api(request, mesh, first):
    reviewed = request.getfixturevalue(mesh)
    ((start, end),) = drawn_periods(seed=3, first=first, last=first + 10 * DAY, count=1)
    rows = reviewed.rows(start, end)
    options = ("--from", iso(start), "--to", iso(end))
    assert reviewed.command_rows("review", *options) == list(rows.values())

    ranking = text_of(reviewed.get("/review", **period_query(start, end)).text)
    for site, row in rows.items():
        if row["hours_total"] is not None and row["throughput_from"]:
            before = "unknown" if row["previous_hours_total"] is None else hours_in_words(row["previous_hours_total"])
            hours = [hours_in_words(row["hours_degraded"]), hours_in_words(row["hours_silent"]), before]
            assert " ".join([site, *hours, wording.quantity(row["throughput_from"], "throughput")]) in ranking

    worst = next(iter(rows.values()))
    page = reviewed.get("/review", site=worst["site"], **period_query(start, end)).text
    printed = reviewed.command("review", "--site", worst["site"], *options).stdout
    assert worst["incidents"]
    for shown in (text_of(page), " ".join(printed.split())):
        for name, figure in worst["levels"].items():
            assert wording.quantity(figure["value"], name.rpartition("_")[0]) in shown
        for incident in worst["incidents"]:
            began = parse_time(incident["start"])
            length = hours_in_words(incident["hours"])
            how_long = f"with {length} in this period" if began < start else f"for {length}"
            assert f"{wording.moment(began)} UTC, {how_long}: {incident['summary']}" in shown
    for incident in worst["incidents"]:
        assert f"incident?id={incident['id']}" in page


# B is silent past its incident; A's incident is open; A is well again and waits to close; C has just been given up.
@pytest.mark.parametrize("then", [day(8), day(10.5), day(10.875), day(15.25)], ids=iso)
def test_a_past_answer_is_unchanged_by_later_data_and_marks(simulated, tmp_path, then):
    known_then = MESH[in_ms(MESH["timestamp"]) < then]
    earlier = Reviewed(known_then, tmp_path, MUTES, audit_times=MIDNIGHTS, until=then)
    last_midnight = then // DAY * DAY
    if then != last_midnight:
        # The service audits at midnight and not at each tick, so the audit of this last tick is taken back.
        with earlier.store() as store:
            problems = [store.problems.as_it_was(problem, last_midnight) for problem in store.problems.by_id().values()]
            store.problems.forget(store.problems.by_id())
            store.problems.forget_past_after(last_midnight)
            store.problems.put(filter(None, problems))
            store.levels.forget([last_midnight])

    assert earlier.rows(then - 7 * DAY, then) == simulated.rows(then - 7 * DAY, then)
    problems_then = earlier.get("/api/v1/problems").json
    assert problems_then["items"]
    assert problems_then == simulated.get("/api/v1/problems", at=iso(then)).json


def test_marks_count_from_when_they_were_made(tmp_path):
    reviewed = Reviewed(
        MESH[MESH["src"].isin(list("acfg")) & MESH["dest"].isin(list("acefg"))], tmp_path, audit_times=MIDNIGHTS
    )
    before_marks = reviewed.rows(day(12), day(16))
    assert before_marks["C"]["hours_silent"] == 96
    (missing,) = (problem for problem in before_marks["C"]["problems"] if problem["kind"] == "missing")

    late_window = Mute(site=["C"], start=iso(day(12)), end=iso(day(13)))
    with reviewed.store() as store, store.transaction():
        add_marks(store, [MarkRecord(kind=MarkKind.MUTED, subject="m", by="ann", at=day(16.2), mute=late_window)])
        add_marks(store, [MarkRecord(kind=MarkKind.ACCEPTED, subject=missing["id"], by="ann", at=day(16.5))])

    assert reviewed.rows(day(12), day(16)) == before_marks
    after_marks = reviewed.rows(day(12), day(17))["C"]
    assert after_marks["hours_silent"] == 24 * 3.5  # It counts from the window's end until it was accepted as gone.
    assert missing["id"] not in [problem["id"] for problem in after_marks["problems"]]


def test_a_site_that_died_before_the_first_tick_is_silent_until_it_is_back(tmp_path):
    frame = rates(days=20)
    frame = frame[~chosen(frame, since=5, until=17.5, host="b")]
    reviewed = Reviewed(frame, tmp_path, "windows.throughput_history=3d", audit_times=[day(10), day(17)], start=day(10))
    assert reviewed.get("/api/v1/incidents").json["items"] == []
    assert reviewed.rows(day(10), day(17))["B"]["hours_silent"] == 168
    assert reviewed.rows(day(17), day(19))["B"]["hours_silent"] == 12


def test_a_dead_host_beside_a_live_one_stays_silent(tmp_path):
    frame = data.mesh("abcde", hours=24 * 9, step=60).replace({"src_site": {"B": "A"}, "dest_site": {"B": "A"}})
    reviewed = Reviewed(frame[~chosen(frame, since=4, host="b")], tmp_path)
    assert reviewed.rows(day(1), day(8))["A"]["hours_silent"] == 24 * 4 + 1


def test_a_part_of_a_week_is_called_neither_a_week_nor_better(simulated):
    sheet = simulated.get("/review", site="C", format="json", **period_query(day(17.5), day(24.5))).json["sheet"]
    assert sheet["title"].endswith("(only 12 h of it)")
    assert "silent for 12 h" in sheet["lead"]
    assert "better" not in sheet["lead"]


def test_a_review_of_some_hours_has_hours_and_no_levels(simulated):
    reply = simulated.get("/api/v1/review", **period_query(day(9.25), day(9.5))).json
    hours = {row["site"]: row["hours_silent"] for row in reply["items"]}
    assert hours == dict.fromkeys("ACDEFG", 0) | {"B": 6}
    assert all(row["levels"] == {} for row in reply["items"])
    assert "Levels are kept by the day, and there are none for this period." in reply["notes"]


@pytest.mark.parametrize("place", [("--site", "D"), ("--host", "d"), ("--host", "d-new")])
def test_a_renamed_host_is_compared_across_the_change(simulated, place):
    rows = simulated.command_rows("compare", *place, "--at", iso(day(13)), "--for", "3d")
    (sent,) = (row for row in rows if row["metric"] == "throughput" and row["side"] == "from")
    assert sent["link_count"] == 5  # C is dead.
    for name, (first, last) in {"before": (10, 13), "after": (13, 16)}.items():
        tests = MESH[chosen(MESH, first, last, src_site="D") & (MESH["dest"] != "c")].dropna(subset="throughput")
        by_link = tests.groupby(["dest", tests["h"] // 24])["throughput"].median().groupby("dest").median()
        assert sent[name] == pytest.approx(by_link.median(), rel=1e-5)
        assert sent["levels"][name]["tests"] == len(tests)


def test_a_comparison_says_how_much_of_each_side_it_has(simulated):
    done = simulated.command("compare", "--site", "G", "--at", iso(day(15)))
    assert "There are tests of only 3.0 days of the 7.0 days after." in done.stderr
    assert re.search(r"Throughput from it: [\d.]+ Gbit/s → [\d.]+ Gbit/s in only 3.0 days;", done.stdout)


def test_the_ranking_sorts_by_what_it_shows_and_leads_to_the_incidents(simulated):
    query = period_query(day(10), day(17))
    rows = {row["cells"][0]: row for row in simulated.get("/review", format="json", **query).json["rows"]}
    assert rows["B"]["cells"][3] == "108 h"  # It was silent, and never degraded, in the period before.
    assert rows["B"]["figures"][2] == pytest.approx(108, abs=0.5)
    (silence,) = rows["C"]["incidents"]
    assert f"incident?id={silence['id']}" in simulated.get("/review", **query).text


@pytest.mark.parametrize(("query", "subject"), [({"site": "c"}, "C"), ({}, "mesh")])
def test_a_file_is_named_for_its_site_and_period(simulated, query, subject):
    reply = simulated.get("/review", format="file", **query, **period_query(day(10), day(17)))
    assert reply.headers["Content-Disposition"].endswith(f'"review-{subject}-2026-03-12-to-2026-03-19.html"')
    assert "C was silent for" in reply.text


def test_a_past_page_uses_nothing_that_was_measured_later(simulated):
    then = day(15.5)
    review = simulated.get("/review", site="C", at=iso(then), format="json", **period_query(day(12), day(18))).json
    assert "silent for 84 h" in review["sheet"]["lead"]

    page = simulated.get("/site", name="F", at=iso(then), around=iso(day(13)), format="json").json
    assert page["levels"]["until"] == day(15)
    assert page["comparison"]["periods"][1] == wording.period(day(13), day(15))
    tests = MESH[chosen(MESH, 8, 15, src="f")].dropna(subset="throughput")
    by_link = tests.groupby(["dest", tests["h"] // 24])["throughput"].median().groupby("dest").median()
    assert ["throughput", wording.quantity(by_link.median(), "throughput")] == page["levels"]["rows"][-1][:2]


def test_a_past_audit_has_the_problems_of_then(simulated):
    def listed_on(number):
        groups = simulated.get("/audit", at=iso(day(number)), format="json").json["groups"]
        return [row["summary"] for row in groups["places"]["rows"]]

    of_command = simulated.command_rows("audit", "--at", iso(day(8)))
    assert sorted(listed_on(8)) == sorted(problem["summary"] for problem in of_command)
    assert len(listed_on(8)) == 2  # F is slow, and B is missing.
    assert set(listed_on(8)).isdisjoint(listed_on(17))


@pytest.mark.parametrize("time", ["0001-01-01", "9999-12-31"])
def test_a_time_out_of_range_gets_a_message(simulated, time):
    for edge in ("from", "to"):
        reply = simulated.client.get("/review", query_string={edge: time})
        assert reply.status_code == 400
        assert "out of range" in reply.text
    assert "out of range" in simulated.get("/site", name="A", around=time).text


def test_a_large_store_without_an_audit_says_so_and_is_not_audited(osg, monkeypatch):
    query = period_query(parse_time("2025-02-03"), parse_time("2025-02-10"))
    stored = make_app(lambda: osg.settings, dict).test_client()
    assert any(row["problems"] for row in stored.get("/api/v1/review", query_string=query).json["items"])

    monkeypatch.setattr(review, "_MOST_LINKS_AUDITED", 100)
    reply = stored.get("/api/v1/review", query_string=query).json
    assert not any(row["problems"] for row in reply["items"])
    assert reply["notes"][0].startswith("No audit had run by the end of this period")
