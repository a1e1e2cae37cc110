"""Finds tests that should run and give no results. The pSConfig templates say which should, or else their own past."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ..measurements.mesh import Link
from ..measurements.planned import LATENCY, THROUGHPUT, TRACE
from ..records import wording
from ..records.problems import Problem, ProblemKind, ProblemPlace
from ..records.vocabulary import Side
from .blame import SRC, Blame, Onset, OtherLinks, problem_at
from .coverage import KnownTest, counted_period
from .rollup import Ends, roll_up, shared_ip_version
from .survey import LevelSurvey
from .tuning import MISSED, MISSING_SEVERITY, REGULAR_DAYS, STOPPED, STRAGGLERS, WEEK

_NAMES_OF_KINDS = {LATENCY: "latency", THROUGHPUT: "throughput", TRACE: "traceroute"}
_SHARE_IF_PLANNED = 0.5  # A place is named if over this share of its planned tests is missing.
_SHARE_IF_UNPLANNED = 1  # Without a plan all must be missing, since the others may have been struck on purpose.


class _Period(NamedTuple):
    """The time over which results have been counted."""

    start: int
    end: int


class _MissingTests(NamedTuple):
    """The tests that are missing at one place."""

    blame: Blame
    tests: list[KnownTest]


def _patience(test: KnownTest, least: int) -> int:
    """Return how many ms the test may go without a result: several of its gaps, and at least `least`.

    A test without a schedule may also pause for as long as it has before, up to a bound.
    """
    if test.planned_gap:
        return max(MISSED * test.planned_gap, least)
    usual_gap = round(DAY / test.results_a_day) if test.results_a_day else 0
    known_pause = min(test.longest_gap, MISSED * least)
    return max(MISSED * usual_gap, known_pause, least)


def _has_been_silent(test: KnownTest, start: int, end: int, least: int) -> bool:
    """Say whether a time without results is too long for the test. Its pauses count only towards `least`."""
    if end - start <= _patience(test, least):
        return False
    return test.time_on_duty(start, end) > _patience(test, least=0 if test.planned_gap else least)


def _is_overdue(test: KnownTest, newest_result: int, watched: _Period, settings: Settings) -> bool:
    """Say whether the test has been silent for too long. A shorter silence is left to an incident.

    Its silence is counted up to the `newest_result` of its kind on any link, so it misses only what others delivered.
    A test that never had a result has been silent for all of the `watched` period.
    """
    if not test.last_result:
        return _has_been_silent(test, watched.start, watched.end, least=settings.incidents.no_data_after)
    return _has_been_silent(test, test.last_result, newest_result, least=settings.verdict.new_normal)


def _missing_by_place(
    tests: Sequence[KnownTest], newest_result: int, watched: _Period, settings: Settings
) -> Iterator[_MissingTests]:
    """Yield the places and pairs at which tests of one kind are overdue.

    A single test that no template plans may have been struck on purpose. It is listed only if one of its hosts has no
    live test at all.
    """
    is_overdue = np.array([_is_overdue(test, newest_result, watched, settings) for test in tests])
    if not is_overdue.any():
        return
    ends = Ends([test.link for test in tests])
    is_planned = np.array([test.planned is not None for test in tests])
    is_recent = np.array([newest_result - test.last_result <= settings.verdict.new_normal for test in tests])
    is_live = is_recent & ~is_overdue
    live_hosts = ends.hosts[:, is_live]
    has_dead_host = ~np.isin(ends.hosts, live_hosts).all(axis=0)
    blames = roll_up(
        ends,
        judged=is_overdue | is_live,
        wrong=is_overdue,
        listed_alone=is_overdue & (is_planned | has_dead_host),
        share=_SHARE_IF_PLANNED if is_planned.all() else _SHARE_IF_UNPLANNED,
    )
    for blame in blames:
        # A link to another dead host is listed there. Counted here among the others, it would seem to work.
        working = blame.others.where(is_live[blame.others.rows])
        yield _MissingTests(blame._replace(others=working), [tests[row] for row in blame.rows])


def _has_archive_stopped(tests: Sequence[KnownTest], newest_result: int, watched: _Period) -> bool:
    """Say whether no test of this kind has had a result for longer than one of them may be silent."""
    if newest_result:
        return any(_has_been_silent(test, newest_result, watched.end, least=STOPPED) for test in tests)
    return any(_has_been_silent(test, watched.start, watched.end, least=0) for test in tests)


def _stragglers(tests: Sequence[KnownTest], watched: _Period, settings: Settings) -> list[KnownTest]:
    """Return the few tests that go on although nearly all others stopped together. There are none if they did not.

    Such a test may reach the archive by another way. It does not make each of the other hosts missing.
    """
    newest_first = sorted(tests, key=lambda test: test.last_result, reverse=True)
    end_of_the_bulk = newest_first[int(STRAGGLERS * len(tests))].last_result
    going_on = [test for test in tests if test.last_result > end_of_the_bulk + STOPPED]
    if not going_on or not end_of_the_bulk:
        return []
    others = newest_first[len(going_on) :]
    stopped_at = others[0].last_result
    live_then = [test for test in others if stopped_at - test.last_result <= settings.verdict.new_normal]
    silent_count = sum(_has_been_silent(test, stopped_at, watched.end, least=STOPPED) for test in live_then)
    are_few = len(going_on) <= STRAGGLERS * (silent_count + len(going_on))
    return going_on if are_few else []


def _missing_everywhere(tests: list[KnownTest], straggler_count: int) -> _MissingTests:
    """Blame the whole mesh for these tests. The stragglers are numbered after them."""
    stragglers = OtherLinks(rows=len(tests) + np.arange(straggler_count), at=np.full(straggler_count, SRC))
    blame = Blame(
        place=ProblemPlace.MESH,
        name="",
        side=Side.BOTH,
        ip_version=None,
        links=[test.link for test in tests],
        rows=np.arange(len(tests)),
        at=np.full(len(tests), SRC),
        others=stragglers,
    )
    return _MissingTests(blame, tests)


def _expected_tests(
    tests: Sequence[KnownTest], survey: LevelSurvey, *, plan_fits: bool, plan_decides: bool
) -> list[KnownTest]:
    """Return the tests that should run, one for each link.

    A planned test should, if the plan fits the measured hosts. Another should if it has run regularly, unless the plan
    can be trusted to list all that is meant to run, or one of its hosts goes on under a new name.
    """
    test_by_link = {}
    for test in tests:
        if test.planned:
            is_expected = plan_fits
        else:
            is_renamed = survey.present_key(test.link.key, test.metric) != test.link.key
            is_expected = not plan_decides and not is_renamed and test.days_with_results >= REGULAR_DAYS
        if is_expected:
            test_by_link[test.link.key] = test
    return list(test_by_link.values())


def _missing_by_kind(survey: LevelSurvey) -> Iterator[_MissingTests]:
    """Yield what is missing of latency tests, then of throughput tests, and then of traceroutes."""
    plan_fits = survey.directory.plan.fits(survey.levels.links)
    plan_decides = survey.directory.plan.decides(survey.levels.links)
    watched = _Period(survey.levels.until - counted_period(survey.levels), survey.levels.until)
    for measures in _NAMES_OF_KINDS:
        tests_of_kind = [test for test in survey.tests if test.measures == measures]
        expected = _expected_tests(tests_of_kind, survey, plan_fits=plan_fits, plan_decides=plan_decides)
        if not expected:
            continue
        stragglers = _stragglers(expected, watched, survey.settings)
        if stragglers:
            going_on = {test.link.key for test in stragglers}
            expected = [test for test in expected if test.link.key not in going_on]
        newest_result = max(test.last_result for test in (expected if stragglers else tests_of_kind))
        if _has_archive_stopped(expected, newest_result, watched):
            yield _missing_everywhere(expected, len(stragglers))
            if not newest_result:
                continue  # None has ever run, so no place stands out.
        yield from _missing_by_place(expected, newest_result, watched, survey.settings)


def _joined(parts: Sequence[_MissingTests]) -> _MissingTests:
    """Join the kinds of test that are missing at one place. The blame's `rows` then no longer match its links."""
    end_by_link: dict[Link, int] = {}
    tests = []
    for part in parts:
        end_by_link.update(zip(part.blame.links, part.blame.at, strict=True))
        tests += part.tests
    blames = [part.blame for part in parts]
    sides = {blame.side for blame in blames}
    blame = blames[0]._replace(
        side=sides.pop() if len(sides) == 1 else Side.BOTH,
        ip_version=shared_ip_version(blame.ip_version for blame in blames),
        links=list(end_by_link),
        at=np.array(list(end_by_link.values())),
        others=max((blame.others for blame in blames), key=lambda others: len(others.rows)),
    )
    return _MissingTests(blame, tests)


def _summary(survey: LevelSurvey, blame: Blame, tests: list[KnownTest], last_result: int) -> str:
    """Say which results are missing where and since when, and mention the place's latest downtime in that time."""
    kinds = sorted({str(test.measures) for test in tests})
    what = wording.listed([_NAMES_OF_KINDS[kind] for kind in kinds]).replace(" and ", " or ")
    when = f"since {wording.moment(last_result)} UTC" if last_result else "on record"
    if blame.place == ProblemPlace.MESH and not len(blame.others.rows):
        summary = f"The archive has no {what} results {when}, on any of {wording.counted(len(blame.links), 'link')}."
    else:
        summary = f"No {what} results {when} {blame.in_words}."
    if all(test.planned for test in tests):
        summary += " The pSConfig template expects them."
    if last_result and blame.name:
        downtimes = survey.directory.downtimes_at([blame.name], last_result, survey.levels.until)
        if downtimes:
            summary += f" {wording.downtime(downtimes[-1])}."
    return summary


def _results_due_a_day(test: KnownTest, until: int) -> float:
    """Return how many results a day the test should have given in the last week."""
    return test.results_due(until - WEEK * DAY, until) / WEEK


def _problem(survey: LevelSurvey, blame: Blame, tests: list[KnownTest]) -> Problem:
    """Make the record of the tests that are missing at one place. It has a metric only if they are of one kind."""
    last_result = max(test.last_result for test in tests)
    is_one_kind = len({test.measures for test in tests}) == 1
    return problem_at(
        blame,
        survey.levels,
        kind=ProblemKind.MISSING,
        metric=tests[0].metric if is_one_kind else None,
        summary=_summary(survey, blame, tests, last_result),
        measured=0,
        expected=sum(_results_due_a_day(test, survey.levels.until) for test in tests) or None,
        onset=Onset(last_result or survey.levels.start, was_seen=bool(last_result)),
        severity=MISSING_SEVERITY[blame.place],
        unit="tests a day",
    )


def missing(survey: LevelSurvey) -> Iterator[Problem]:
    """Yield one problem for each place at which tests are missing. Each kind of test is judged by itself first."""
    parts_by_place: dict[tuple[ProblemPlace, str], list[_MissingTests]] = defaultdict(list)
    for part in _missing_by_kind(survey):
        parts_by_place[part.blame.place, part.blame.name].append(part)
    for parts in parts_by_place.values():
        blame, tests = _joined(parts)
        yield _problem(survey, blame, tests)
