"""Trouble that follows the clock or a route: what is found, what is not, and what cannot be told."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from meshsift.conf.times import DAY, HOUR, parse_time
from meshsift.models.held_out import learn_and_score, rank_auc
from meshsift.pipeline.causes.badness import Badness, badness_of
from meshsift.pipeline.causes.circumstances import Presence
from meshsift.pipeline.causes.comparison import Comparison, compare
from meshsift.pipeline.causes.explain import explain, searched_period
from meshsift.pipeline.causes.hours import hours_of
from meshsift.pipeline.facts.hops import RouteSurvey
from meshsift.pipeline.facts.hourly import HourReader
from meshsift.pipeline.facts.patterns import evidence_for
from meshsift.pipeline.facts.routers import routers_of
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.measurements.mesh import METRICS
from meshsift.pipeline.records.problems import Problem
from meshsift.pipeline.store.hours import HourStore
from tests.support import data
from tests.support.patterns import (
    BACKUP,
    HOSTS,
    assert_same_hours,
    during,
    explained,
    hours_in,
    in_hours,
    spells,
    traceroutes,
    weeks_of,
    worsened,
)

FROM_A = [("a", dest) for dest in HOSTS[1:]]


def assert_about_as_placed(problem):
    if problem.metric == "throughput":
        assert problem.measured / problem.expected == pytest.approx(0.3, rel=0.15)
    else:
        rise = 12 if problem.metric == "delay" else 0.005
        assert problem.measured - problem.expected == pytest.approx(rise, rel=0.15)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("first", "until", "days"), [(12, 21, "weekdays"), (22, 4, "all")])
def test_busy_hours_are_found_in_each_metric(metric, first, until, days):
    frame = weeks_of(metric, seed=first)
    is_hit = (frame["dest"] == "c") & in_hours(frame, first, until, weekdays=days == "weekdays")
    (problem,) = explained(worsened(frame, is_hit)).problems
    assert (problem.kind, problem.suspects, problem.side) == ("busy_hours", ["C", "c"], "to")
    assert problem.to_json()["hours"] == {"from": first, "to": until, "days": days}
    assert problem.link_count == 5
    assert_about_as_placed(problem)
    assert problem.auc > 0.85
    assert problem.importances[0].feature == "hour"
    assert Problem.from_json(problem.to_json()) == problem


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("traced", [FROM_A, FROM_A[:1]], ids=["own traceroutes", "one witness"])
def test_a_slow_route_is_found_in_each_metric_with_the_hops_that_come_with_it(metric, traced):
    frame = weeks_of(metric)
    on_backup = spells()
    frame = worsened(frame, (frame["src"] == "a") & during(frame, on_backup))
    (problem,) = explained(frame, traceroutes(traced, on_backup)).problems
    assert problem.kind == "route"
    assert problem.suspect_hops == [BACKUP, f"far-{BACKUP}"]
    assert problem.link_count == 5
    assert problem.inferred == (len(traced) == 1)
    assert problem.share == pytest.approx(on_backup.mean(), abs=0.04)
    assert_about_as_placed(problem)
    assert BACKUP in problem.routes.slow
    assert "main-a.example" in problem.routes.usual
    assert problem.importances[0].feature == BACKUP
    assert "follows the route" in problem.summary
    assert Problem.from_json(problem.to_json()) == problem


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_hop_that_only_the_traceroutes_beside_throughput_tests_cross_is_found():
    frame = weeks_of("throughput")
    is_hit = (frame["src"] == "a") & during(frame, spells())
    usual_traces = traceroutes(FROM_A, np.zeros_like(spells()))
    beside_tests = frame[is_hit].drop(columns="throughput").assign(hops=f"gw-a.example {BACKUP} core.example")
    (problem,) = explained(worsened(frame, is_hit), usual_traces, beside_tests).problems
    assert problem.suspect_hops == [BACKUP]


def test_a_pattern_of_the_whole_mesh_or_of_one_link_is_one_problem():
    frame = weeks_of("delay")
    is_evening = in_hours(frame, 18, 23)
    (of_mesh,) = explained(worsened(frame, is_evening)).problems
    (of_link,) = explained(worsened(frame, is_evening & (frame["src"] == "a") & (frame["dest"] == "b"))).problems
    assert (of_mesh.place, of_mesh.link_count) == ("mesh", 30)
    assert (of_link.place, of_link.sites) == ("pair", ["A", "B"])


def test_two_patterns_on_the_same_links_are_both_found():
    frame = weeks_of("throughput")
    on_backup = spells()
    from_a = frame["src"] == "a"
    frame = worsened(worsened(frame, from_a & during(frame, on_backup)), from_a & in_hours(frame, 8, 16))
    kinds = [problem.kind for problem in explained(frame, traceroutes(FROM_A, on_backup)).problems]
    assert sorted(kinds) == ["busy_hours", "route"]


@pytest.mark.parametrize("seed", range(6))
def test_spells_of_trouble_beside_other_spells_of_a_route_are_no_pattern(seed):
    frame = weeks_of(METRICS[seed % 3], weeks=8, seed=seed)
    frame = worsened(frame, (frame["src"] == "a") & during(frame, spells(8, seed)))
    assert explained(frame, traceroutes(FROM_A[:2], spells(8, seed + 100))).problems == []


def test_one_bad_fortnight_of_office_hours_is_no_pattern():
    frame = weeks_of("delay", weeks=8)
    is_hit = (frame["dest"] == "c") & in_hours(frame, 9, 17) & frame["h"].between(336, 672)
    assert explained(worsened(frame, is_hit)).problems == []


def test_a_listed_pattern_stays_near_the_bar_and_goes_once_it_is_mended():
    frame = weeks_of("delay", weeks=8)
    is_hit = (frame["dest"] == "c") & in_hours(frame, 9, 17)
    listed = explained(worsened(frame, is_hit)).problems
    eased = frame.assign(delay=frame["delay"] + 3.3 * is_hit)
    assert explained(eased).problems == []
    (stayed,) = explained(eased, listed=listed).problems
    assert stayed.id == listed[0].id
    assert stayed.measured - stayed.expected == pytest.approx(3.3, abs=0.4)
    assert explained(worsened(frame, is_hit & (frame["h"] < 5 * 168)), listed=listed).problems == []


def test_a_listed_route_stays_by_its_witness():
    frame = weeks_of("delay")
    on_backup = spells()
    is_hit = (frame["src"] == "a") & during(frame, on_backup)
    traces = traceroutes(FROM_A[:2], on_backup)
    listed = explained(worsened(frame, is_hit), traces).problems
    eased = frame.assign(delay=frame["delay"] + 3.3 * is_hit)
    assert explained(eased, traces).problems == []
    (stayed,) = explained(eased, traces, listed=listed).problems
    assert (stayed.id, stayed.link_count, stayed.inferred) == (listed[0].id, 5, True)
    assert explained(eased, listed=listed).problems == []


def test_it_says_what_it_cannot_tell_and_why():
    too_young = explained(weeks_of("delay", weeks=2))
    assert too_young.problems is None
    assert "needs 3 weeks of measurements, and there are 14 days" in too_young.notes[0]

    frame = weeks_of("delay")
    same_hour, no_traceroutes = explained(frame[in_hours(frame, 3, 4)]).notes
    assert "follows the clock: most links are always tested at the same few hours" in same_hour
    assert "follows a route: there are no traceroutes" in no_traceroutes
    assert explained(frame, traceroutes(FROM_A, spells())).notes == []


def test_the_order_of_links_and_of_rows_changes_nothing():
    frame = weeks_of("throughput")
    on_backup = spells()
    frame = pd.concat(
        [worsened(frame, (frame["src"] == "a") & during(frame, on_backup)), traceroutes(FROM_A[:2], on_backup)]
    )
    assert explained(frame.sample(frac=1, random_state=0)) == explained(frame)


def test_of_two_routes_that_are_used_as_often_the_usual_one_does_not_depend_on_which_was_read_first(tmp_path):
    usual_paths = []
    for hops in (["x y", "x z"], ["x z", "x y"]):
        folder = tmp_path / hops[0]
        folder.mkdir()
        mesh = data.mesh_of(data.link(hours=2, step=60).assign(hops=hops))
        with closing(HourStore(folder)) as store:
            for first in (0, 1):
                store.add(hours_of(mesh, mesh.links, data.hour(first), data.hour(first + 1)))
        usual_paths += routers_of(RouteSurvey(mesh.links, HourReader(None, folder, data.hour(2)))).usual_paths
    one, other = usual_paths
    assert one == other


def test_the_comparison_is_a_least_squares_fit_with_a_level_for_each_link_and_week():
    random = np.random.default_rng(0)
    badness = Badness(hours_in(weeks_of("throughput", hosts="abc")), "throughput")
    shape = badness.levels.shape
    presence = Presence(np.arange(shape[0]), random.random(shape) < 0.3, random.random(shape) < 0.8)

    rows, hours = np.nonzero(badness.is_tested & presence.is_known)
    link_weeks = pd.get_dummies(rows * 100 + hours // 168).to_numpy(float)
    design = np.column_stack([presence.holds[rows, hours], link_weeks])
    fit, *_ = np.linalg.lstsq(design, badness_of(badness.levels, badness.usual, "throughput")[rows, hours])
    assert compare(badness, presence).effect == pytest.approx(fit[0], abs=1e-5)


def test_the_chance_of_a_comparison_is_that_of_a_t_test_between_its_days():
    daily_effects = np.random.default_rng(0).normal(0.2, 1, 28)
    gains = np.array([0.25 * daily_effects, 0.75 * daily_effects])
    weights = np.repeat([[0.25], [0.75]], 28, axis=1)
    t_statistic = daily_effects.mean() / (daily_effects.std() / np.sqrt(28))
    assert Comparison(gains, weights).chance == pytest.approx(stats.t.sf(t_statistic, 27))


def test_an_hour_has_the_median_the_mean_loss_and_the_hops_of_half_its_traceroutes():
    frame = data.link(hours=3, step=10, packet_loss=np.arange(18) / 100)
    frame["hops"] = ["x y"] * 4 + ["x z"] * 2 + ["x y w", "x y", "x z w", "x z", "q y w", "x * w"] + [None] * 6
    frame["throughput"] = np.where(frame.index == 5, 1e9, np.nan)
    mesh = data.mesh_of(frame)
    hours = hours_of(mesh, mesh.links, data.hour(0), data.hour(3))

    by_hour = frame.groupby(frame["h"].astype(int))
    assert hours.levels[0, 0] == pytest.approx(by_hour["delay"].median().to_numpy())
    assert hours.levels[1, 0] == pytest.approx(by_hour["packet_loss"].mean().to_numpy())
    paths = [*hours.paths, None]
    assert [paths[route] for route in hours.routes[0]] == ["x y", "x y w", None]
    assert [paths[route] for route in hours.test_routes[0]] == ["x z", None, None]


def test_hours_that_are_stored_day_by_day_in_any_order_read_back_the_same(tmp_path):
    mesh = data.mesh_of(pd.concat([weeks_of("throughput", weeks=2), traceroutes(FROM_A, spells(2))]))
    days = np.random.default_rng(0).permutation(np.arange(data.START, data.START + 14 * DAY, DAY)).tolist()
    period = data.START + 5 * HOUR, data.START + 15 * DAY
    with closing(HourStore(tmp_path)) as store:
        for day in [*days, days[0]]:
            store.add(hours_of(mesh, mesh.links, day, day + DAY))
        stored = store.read(mesh.links[::-1], *period).of(mesh.links)

    assert_same_hours(stored, hours_of(mesh, mesh.links, *period))


def test_the_auc_is_scikit_learns_and_is_measured_on_the_held_out_tests_alone():
    random = np.random.default_rng(0)
    features = random.integers(0, 24, (3000, 2)).astype(np.float32)
    is_held_out = np.arange(3000) % 3 == 0
    is_bad = (features[:, 1] > 15) ^ (random.random(3000) < 0.1)
    assert rank_auc(is_bad, features[:, 1]) == pytest.approx(roc_auc_score(is_bad, features[:, 1]))
    scores = learn_and_score(features, is_bad, is_held_out)
    assert scores.auc > 0.85
    assert scores.importances[1] > 0.95
    assert learn_and_score(features, is_bad ^ is_held_out, is_held_out).auc < 0.15
    assert learn_and_score(features, is_bad & ~is_held_out, is_held_out) is None


@pytest.fixture(scope="module")
def rnp(real_data):
    """The last eight weeks that have both throughput and traceroutes."""
    frames = [pd.read_parquet(real_data / f"rnp-2024/{name}.parquet") for name in ("throughput", "traces")]
    return [frame[frame["timestamp"].between("2024-02-14", "2024-04-18")] for frame in frames]


def patterns_in(*frames):
    mesh = data.mesh_of(pd.concat(frames, ignore_index=True))
    return explain(hours_of(mesh, mesh.links, *searched_period(parse_time("2024-04-14"))), Directory()).problems


def test_rnp_has_the_office_hours_of_rr_and_the_circuits_of_rr_and_am(rnp):
    problems = patterns_in(*rnp)
    (office_hours,) = [problem for problem in problems if problem.suspects == ["rr"]]
    assert office_hours.hours.in_words == "from 12:00 to 21:00 UTC on weekdays"
    hops = {problem.suspect_hops[0].partition(".")[0] for problem in problems if problem.kind == "route"}
    assert hops >= {"ce-rr-oi", "cdf1-mxam-3g-sitelbra"}
    assert len(problems) <= 12


def test_the_levels_of_each_of_rnps_patterns_are_those_that_its_page_shows(rnp, tmp_path):
    mesh = data.mesh_of(pd.concat(rnp, ignore_index=True))
    reader = HourReader(mesh, tmp_path, parse_time("2024-04-14"))
    problems = explain(reader.read(mesh.links), Directory(), scored=False).problems
    assert problems
    for problem in problems:
        shown = evidence_for(problem, mesh.links, reader).contrast.whole
        assert shown.within == pytest.approx(problem.measured, rel=1e-4), problem.summary
        assert shown.without == pytest.approx(problem.expected, rel=1e-4), problem.summary


def test_rnp_has_no_pattern_with_its_tests_shuffled_and_no_route_with_its_traceroutes_moved(rnp):
    tests, traces = rnp
    shuffled = tests.groupby(["src", "dest"])["throughput"].transform(np.random.default_rng(0).permutation)
    assert patterns_in(tests.assign(throughput=shuffled), traces) == []
    moved = traces.assign(timestamp=traces["timestamp"] + pd.Timedelta(days=3))
    assert {problem.kind for problem in patterns_in(tests, moved)} == {"busy_hours"}
