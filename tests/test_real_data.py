"""The default settings on real measurements. The known events are model-labelled, from hourly medians."""

import json

import numpy as np
import pytest

from benchmarks import datasets
from meshsift.conf.times import DAY, HOUR, parse_time
from meshsift.jobs.pages.report import write_report
from meshsift.pipeline.evaluation.injection import inject
from meshsift.pipeline.evaluation.scoring import link_days, score_alarms
from meshsift.pipeline.measurements.mesh import DELAY
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_files
from tests.support import data
from tests.support.browsing import opened
from tests.support.data import cli

pytestmark = pytest.mark.usefixtures("real_data")
FEBRUARY, MARCH = parse_time("2016-02-12T06:00"), parse_time("2016-03-16T09:00")


@pytest.fixture(scope="module")
def wlcg(real_data):
    mesh = datasets.wlcg()
    return mesh, replay(mesh, data.settings())


def risen_links(mesh, time, by):
    """Links whose median in the six hours from `time` is that much above the day before's."""
    found = set()
    for number, link in enumerate(mesh.links):
        before, after = (
            mesh.series(number, DELAY, *period)[1] for period in ((time - DAY, time - HOUR), (time, time + 6 * HOUR))
        )
        if min(len(before), len(after)) > 2 and np.median(after) - np.median(before) > by:
            found.add(link.key)
    return found


@pytest.mark.parametrize(("time", "by", "suspects"), [(FEBRUARY, 4, []), (MARCH, 8, ["UIUC"])])
def test_each_known_event_is_one_leading_incident(wlcg, time, by, suspects):
    mesh, outcome = wlcg
    leading = sorted(outcome.incidents, key=lambda each: -each.severity)[:5]
    (incident,) = [each for each in leading if abs(each.start - time) < 2 * HOUR]
    held, risen = {x.link_key for x in outcome.intervals if x.incident_id == incident.id}, risen_links(mesh, time, by)
    assert len(held & risen) >= 0.8 * len(risen) > 30
    assert incident.suspects[:1] == suspects
    assert sum(each.kind != "silence" for each in outcome.incidents) <= 8 * 67
    assert len(outcome.incidents) <= 9 * 67


def assert_scored(intervals):
    with_onsets = [each for each in intervals if each.kind != "standing"]
    whole = [x for x in with_onsets if None not in (x.auc, x.accuracy, x.chance_threshold) and x.importances]
    assert len(whole) >= 0.95 * len(with_onsets) > 100
    for name in ("auc", "accuracy", "chance_threshold", "importances"):
        assert len({str(getattr(each, name)) for each in whole}) > 3


def test_the_classifiers_beat_chance_and_name_the_metric(wlcg):
    assert_scored(wlcg[1].intervals)
    assert all(interval.importances for interval in wlcg[1].intervals if interval.onset_seen)
    own = [each for each in wlcg[1].intervals if each.scored_on == "link"]
    beaten = [each.beats_chance for each in own if each.metric == "delay"]
    named = [
        any(each.feature == x.metric and each.importance >= 0.2 for each in x.importances)
        for x in own
        if x.kind == "shift" and x.beats_chance
    ]
    # Most of the rest have five or six samples, on links whose past wanders: no accuracy could beat chance there.
    assert np.mean(beaten) >= 0.68 and np.mean(named) >= 0.9


@pytest.mark.parametrize("name", ["throughput", "latency"])
def test_the_production_meshs_intervals_have_their_scores(real_data, name):
    mesh = read_files([real_data / f"osg-2025/{name}.parquet"], data.settings().input).mesh
    assert_scored(replay(mesh, data.settings()).intervals)


def test_the_report_of_the_whole_mesh(wlcg, browser, tmp_path):
    write_report(path := tmp_path / "report.html", wlcg[1], wlcg[0], data.settings(), [])
    assert path.stat().st_size < 10_000_000
    with opened(browser, path) as page:
        rows, worst = page.locator("#incidents tbody tr:visible"), page.get_by_role("button", name="Severity").first
        assert "open" in rows.first.inner_text()
        for opener in page.locator("#incidents .opener:visible").element_handles():
            opener.click()
        page.wait_for_selector(".series svg")
        assert "no intervals to show" not in page.inner_text("#incidents").lower()
        page.reload()
        worst.click()
        first = " ".join(rows.all_inner_texts()[:5])
        assert ("2016-02-12" in first, "2016-03-16" in first) == (True, True)


def test_the_labelled_traces_beat_the_median_rule():
    mesh, events = datasets.ripe()
    score = score_alarms(replay(mesh, data.settings()).intervals, events, link_days(mesh))
    assert score.recall >= 0.94  # with no detector asked, 0.967: two short steps of one noisy link are proved too late
    assert score.false_alarms_per_link_day <= 0.071  # the median rule has 0.077
    assert score.median_minutes_to_alarm <= 60


def test_most_slight_losses_on_single_sparse_links_are_caught(wlcg):
    faulty, events = inject(wlcg[0], ["loss:0.001"], seed=0)
    score = score_alarms(replay(faulty, data.settings("host_view.detectors=[]")).intervals, events, 1)
    assert score.recall >= 0.62


def test_the_esmond_replies(real_data):
    outcome = replay(read_files([real_data / "rnp-esmond"], data.settings().input).mesh, data.settings())
    lasting = {x.src: x for x in outcome.intervals if x.end - x.start > 6 * HOUR}
    assert "ba-ce" not in lasting
    assert lasting["ba-df"].start == pytest.approx(parse_time("2024-06-08T02:06"), abs=HOUR / 4)
    assert lasting["ba-es"].start == pytest.approx(parse_time("2024-06-07T19:43"), abs=HOUR / 4)
    assert [x.cause for x in outcome.incidents if x.id == lasting["ba-es"].incident_id] == ["route_change"]


def test_a_site_of_the_real_throughput_mesh_has_one_open_incident_at_a_time(real_data):
    mesh = read_files([real_data / "rnp-2024/throughput.parquet"], data.settings().input).mesh
    outcome = replay(mesh, data.settings(), None, parse_time("2024-01-30T08:00"))
    blamed = [each.suspects[0] for each in outcome.incidents if each.is_open and each.suspects and each.metrics]
    assert len(blamed) == len(set(blamed)) >= 4


def test_a_first_tick_on_the_real_throughput_mesh_names_the_slow_site(real_data, site):
    from meshsift.pipeline.measurements.mesh import Span
    from meshsift.pipeline.sources.archive.loading import load

    mesh, tick = read_files([real_data / "rnp-2024"], data.settings().input).mesh, parse_time("2024-04-25T00:00")
    load(mesh.read(mesh.links, Span(tick - 12 * DAY, tick - 31 * DAY, tick + DAY)), site.settings().archive)
    assert cli("run", "--once", "--at", "2024-04-25T00:00Z", *site.flags()).returncode == 0
    (incident,) = [each for each in site.indexed("incidents") if each.suspects == ["ap"] and each.metrics]
    assert (incident.status, incident.link_count >= 15, incident.severity >= 75) == ("open", True, True)


def test_one_tick_through_elasticsearch_and_mlflow(wlcg, site):
    import mlflow

    from meshsift.pipeline.measurements.mesh import Span
    from meshsift.pipeline.sources.archive.loading import load

    mesh = wlcg[0]
    load(mesh.read(mesh.links, Span(MARCH - 4 * DAY, 0, MARCH + DAY)), site.settings().archive)
    first, again = (
        cli("run", "--once", "--at", "2016-03-16T12:00Z", "--format", "jsonl", *site.flags("mlflow.enabled=true"))
        for _ in "12"
    )
    assert (first.returncode, again.stdout) == (0, first.stdout)
    intervals = site.indexed()
    assert {x.id for x in intervals} == {json.loads(line)["id"] for line in first.stdout.splitlines()}
    flagged = {x.link_key for x in intervals if x.metric == "delay" and x.scored_on == "link"}
    risen = {key for key in risen_links(mesh, MARCH, 8) if key[0] == "ps1.uiuc.example"}
    assert len({x.link_key for x in intervals if x.metric == "delay"} & risen) >= 0.9 * len(risen)
    assert len(flagged & risen) >= 0.85 * len(risen)  # by a classifier of their own; the place has proved the rest
    run = mlflow.MlflowClient(f"sqlite:///{site.folder}/mlflow.db").get_run(intervals[0].run_id)
    assert run.data.metrics["intervals_opened"] == len(intervals)


def test_a_lossy_site_is_named_and_a_gap_of_the_archive_blames_no_host(wlcg):
    def under_way(time, kind):
        return [x for x in wlcg[1].incidents if x.kind == kind and x.spell_start <= parse_time(time) <= x.end]

    assert any(x.suspects[:1] == ["S63"] and x.cause != "unknown" for x in under_way("2016-03-15T18:00", "degradation"))
    gap = [each for each in under_way("2016-03-17T14:00", "silence") if each.start > parse_time("2016-03-17")]
    assert [each.where.kind for each in gap] == ["archive"]
