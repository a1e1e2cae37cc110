"""A link's condition is that of its ticks: at one tick, at its worst over many, and when it has fallen silent."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from meshsift.conf.settings import Mute
from meshsift.conf.times import HOUR
from meshsift.jobs.commands.files import store_replay
from meshsift.pipeline.facts.conditions import MOST_COLUMNS, ConditionReader, LinkCondition
from meshsift.pipeline.facts.links import series_facts
from meshsift.pipeline.facts.silent_series import SilenceFinder
from meshsift.pipeline.measurements.mesh import DELAY, LOSS, METRICS, THROUGHPUT, Link
from meshsift.pipeline.memo import MUTED, SeriesState
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.problems import ProblemKind
from meshsift.pipeline.replay import replay
from meshsift.pipeline.store.memos import TickMemo
from meshsift.pipeline.store.past import Past
from meshsift.pipeline.store.store import Store
from tests.support import data
from tests.support.data import change, hour
from tests.support.standing import audited, rates, scaled

MONTH = 31 * 24


def reader_of(states, blamed=None, **options):
    """Return a reader of hourly ticks from hour 1 on. `states` is ticks x links x metrics."""
    links = [Link("a", f"far{number}") for number in range(states.shape[1])]
    blamed = blamed or {}
    memos = [TickMemo(hour(n), links, of_tick, [], blamed.get(n, {})) for n, of_tick in enumerate(states, start=1)]
    return ConditionReader(past=Past.of(memos), links=links, **options)


def all_well(ticks, links):
    return np.full((ticks, links, len(METRICS)), SeriesState.WELL, np.uint8)


def test_one_bad_tick_is_seen_in_the_picture_of_a_month_wherever_it_falls():
    states = all_well(MONTH, links=MONTH)
    states[np.arange(MONTH), np.arange(MONTH), LOSS] = SeriesState.BAD  # Link n is bad at tick n alone.

    history = reader_of(states).over(hour(1), hour(MONTH), HOUR)

    assert len(history.ticks) <= MOST_COLUMNS
    links, columns = np.nonzero(history.worst[:, :, LOSS].T == LinkCondition.BAD)
    assert links.tolist() == list(range(MONTH))
    assert columns.tolist() == np.searchsorted(history.ticks, [hour(n + 1) for n in range(MONTH)]).tolist()


@pytest.mark.parametrize(("first", "last"), [(1, 1), (5, 100), (5, 101), (3, 250), (100, 299)])
def test_each_column_has_the_worst_of_its_own_ticks_and_of_no_others(first, last):
    random = np.random.default_rng(first + last)
    states = random.choice(list(SeriesState), (300, 5, len(METRICS))).astype(np.uint8)
    states[(random.random(states.shape) < 0.2) & (states > 0)] |= MUTED
    reader = reader_of(states)

    history = reader.over(hour(first), hour(last), HOUR)

    assert history.ticks[-1] == hour(last)
    starts = [hour(first), *(end + HOUR for end in history.ticks[:-1])]
    for worst, start, end in zip(history.worst, starts, history.ticks, strict=True):
        by_tick = [reader.at(tick).shown for tick in range(start, end + 1, HOUR)]
        assert worst.tolist() == np.max(by_tick, axis=0).tolist()


def test_the_last_tick_stays_apart_from_the_worst_of_its_column():
    states = all_well(MONTH, links=1)
    states[-2] = SeriesState.BAD
    blamed = {MONTH - 2: {"A": SeriesState.UNWELL, "B": SeriesState.UNKNOWN}, MONTH - 1: {"A": SeriesState.BAD}}

    history = reader_of(states, blamed).over(hour(1), hour(MONTH), HOUR)

    assert history.latest.state(0).shown == LinkCondition.WELL
    assert history.worst[-1].max() == LinkCondition.BAD
    assert history.blamed[-2:] == [{}, {"A": LinkCondition.BAD, "B": LinkCondition.SILENT}]


def test_present_mutes_replace_those_of_the_last_tick_and_hide_nothing_from_the_counts():
    states = all_well(ticks=1, links=2)
    states[0, 0] |= MUTED
    states[0, 1, DELAY] = SeriesState.UNWELL

    conditions = reader_of(states, present_mutes=[Mute(dest="far1", reason="work")]).at(hour(1))

    assert conditions.state(0).shown == LinkCondition.WELL
    assert conditions.state(1).shown == LinkCondition.MUTED_UNWELL
    assert conditions.state(1).by_metric["delay"] == LinkCondition.UNWELL
    assert conditions.counts().unwell == 1


def test_a_standing_problem_is_shown_from_its_start_on_its_own_metric_where_nothing_has_changed():
    (slow,) = audited(scaled(rates(days=8), 0.1, src="a"))
    slow = replace(slow, start=hour(2), links=[Link("a", f"far{number}").as_listed for number in (0, 1)])
    missing_traceroutes = replace(slow, kind=ProblemKind.MISSING, metric=None)
    states = all_well(ticks=2, links=3)
    states[:, :, DELAY] = SeriesState.UNTESTED
    states[:, 1, THROUGHPUT] = SeriesState.UNWELL

    history = reader_of(states, problems=[slow, missing_traceroutes]).over(hour(1), hour(2), HOUR)

    shown_at = np.argwhere(history.worst == LinkCondition.STANDING_PROBLEM).tolist()
    assert shown_at == [[1, 0, THROUGHPUT]]
    assert history.latest.counts().with_standing_problem == 1


def test_ticks_without_memos_show_the_worst_of_their_intervals():
    (interval,) = data.run(change(data.link(), 30, 32, delay=15)).intervals
    reader = ConditionReader(past=Past.of([]), links=[Link("a", "b")], intervals_between=lambda *_: [interval])
    for last in range(MONTH, MONTH + 8):
        history = reader.over(hour(last - MONTH + 1), hour(last), HOUR)
        assert not history.is_whole
        assert history.worst.max() >= LinkCondition.UNWELL


# Silence

THROUGHPUT_STOPS = 5 * 24
THROUGHPUT_RESUMES = 7 * 24


class Stopped:
    """A mesh in which host p sends no throughput tests for two days, while its latency tests go on."""

    def __init__(self, store):
        tests = rates("pqrstuvwxyz", days=8)
        stop, resumption = pd.to_datetime([data.at(THROUGHPUT_STOPS), data.at(THROUGHPUT_RESUMES)])
        is_lost = (tests["src"] == "p") & tests["timestamp"].between(stop, resumption)
        self.mesh = data.mesh_of(pd.concat([tests[~is_lost], data.link("p", "q", hours=8 * 24, step=15)]))
        self.store = store
        outcome = replay(self.mesh, data.settings(), memos=True)
        store_replay(outcome, store)
        (self.incident,) = outcome.incidents

    def facts(self, src, dest, tick):
        found = series_facts([Link(src, dest)], tick, self.mesh, self.store, data.settings())
        return {series.metric: series.to_json() for series in found}


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    with closing(Store(tmp_path_factory.mktemp("stopped"))) as store:
        yield Stopped(store)


def test_the_series_of_a_silent_host_are_silent_for_just_as_long_as_its_incident_is_open(stopped):
    incident = stopped.incident
    reader = ConditionReader(past=stopped.store.past, links=stopped.store.past.links())
    for tick in range(hour(1), hour(8 * 24), HOUR):
        conditions = reader.at(tick)
        numbers, _ = np.nonzero(conditions.shown == LinkCondition.SILENT)
        expected = incident.link_keys if incident.detected_at <= tick < incident.updated_at else []
        assert sorted(conditions.links[number].key for number in numbers) == sorted(expected)


def test_a_silent_series_names_its_incident_and_the_tests_that_go_on_are_well(stopped):
    tick = stopped.incident.detected_at
    from_it = stopped.facts("p", "q", tick)
    assert from_it["throughput"]["condition"] == "silent"
    assert from_it["throughput"]["silence_id"] == stopped.incident.id
    for series in (from_it["delay"], stopped.facts("q", "p", tick)["throughput"]):
        assert series["condition"] == "well"
        assert series["silence_id"] is None
    assert stopped.facts("p", "q", tick - HOUR)["throughput"]["silence_id"] is None


def test_a_silence_with_too_many_links_to_list_is_found_by_its_place(stopped):
    cut_short = replace(stopped.incident, links=[])
    finder = SilenceFinder([cut_short])
    assert finder.incident_of(Link("p", "q"), "throughput") is cut_short
    assert finder.incident_of(Link("q", "p"), "throughput") is None
    assert finder.incident_of(Link("p", "q"), "delay") is None


def test_an_unwell_link_whose_tests_stop_is_silent_under_its_own_incident(tmp_path):
    frame = data.mesh("abc", hours=44, step=10)
    is_hit = (frame["src"] == "a") & (frame["dest"] == "b")
    mesh = data.mesh_of(change(frame, 28, 99, is_hit, delay=15)[~is_hit | (frame["h"] < 34)])
    outcome = replay(mesh, data.settings(), memos=True)
    with closing(Store(tmp_path)) as store:
        store_replay(outcome, store)
        (series,) = series_facts([Link("a", "b")], outcome.ticks[-1], mesh, store, data.settings())
    assert series.condition == LinkCondition.SILENT
    assert series.silence.id == outcome.incidents[0].id
    assert series.silence.silent_since
