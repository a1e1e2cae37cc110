"""Results against the tests that should run: by the pSConfig templates, or else by each test's own past."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ...conf.times import DAY
from ..measurements.planned import LATENCY, THROUGHPUT, TRACE
from ..records import wording
from ..records.encoding import Json
from ..records.problems import Problem, ProblemKind
from .coverage import Test, counted_period
from .rollup import Blame, Ends, roll_up
from .survey import Survey
from .tuning import MISSED, MISSING_SEVERITY, REGULAR_DAYS, STOPPED

_NAMES = {LATENCY: "latency", THROUGHPUT: "throughput", TRACE: "traceroute"}
Finding = tuple[Blame, list[Test]]


def _patience(test: Test, least: int) -> int:
    """Its incident tells of a shorter silence."""
    if test.planned and test.planned.repeat:
        return max(MISSED * test.planned.repeat, least)
    usual_gap = round(DAY / test.a_day) if test.a_day else 0
    return max(MISSED * usual_gap, min(test.longest_gap, MISSED * least), least)


def _is_overdue(test: Test, newest: int, survey: Survey, watched: int) -> bool:
    """`newest` is the last result of its kind anywhere: a test misses only what others delivered."""
    if not test.last:
        return watched > _patience(test, survey.settings.incidents.no_data_after)
    least = survey.settings.verdict.new_normal
    return newest - test.last > least and newest - test.last > _patience(test, least)


def _findings(tests: Sequence[Test], newest: int, survey: Survey, watched: int) -> Iterator[Finding]:
    """Without a template, a pair that stopped may have been struck. A host with no live test is listed all the same."""
    if not (overdue := np.array([_is_overdue(each, newest, survey, watched) for each in tests])).any():
        return
    ends, planned = Ends([each.link for each in tests]), np.array([bool(each.planned) for each in tests])
    live = ~overdue & np.array([newest - each.last <= survey.settings.verdict.new_normal for each in tests])
    alone = overdue & (planned | ~np.isin(ends.hosts, ends.hosts[:, live]).all(axis=0))
    for each in roll_up(ends, overdue | live, overdue, alone, share=0.5 if planned.all() else 1):
        yield each, [tests[row] for row in each.rows]


def is_wanted(problem: Problem, survey: Survey) -> bool:
    """Whether the settings and the templates still ask for some of its tests."""
    if survey.directory.plan.decides(survey.levels.links):
        planned = {x.link.key for x in survey.tests if x.planned and problem.metric in (None, x.metric)}
        return not planned.isdisjoint(problem.link_keys)
    return not survey.deselected.issuperset(problem.link_keys)


def _problem(survey: Survey, blame: Blame, tests: list[Test]) -> Problem:
    kinds = sorted({str(each.measures) for each in tests})
    last, what = (
        max(each.last for each in tests),
        wording.listed([_NAMES[each] for each in kinds]).replace(" and ", " or "),
    )
    when = f"since {wording.moment(last)} UTC" if last else "on record"
    if blame.place == "mesh":
        summary = f"The archive has no {what} results {when}, on any of {wording.counted(len(blame.links), 'link')}."
    else:
        summary = f"No {what} results {when} {blame.in_words}."
    summary += " The pSConfig template expects them." * all(each.planned for each in tests)
    announced = survey.directory.downtimes_at([blame.name], last, survey.levels.until) if last and blame.name else []
    summary += "".join(f" {wording.downtime(each)}." for each in announced[-1:])
    metric = tests[0].metric if len(kinds) == 1 else None
    figures: Json = {
        "since": last or None,
        "severity": MISSING_SEVERITY[blame.place],
        "unit": "tests a day",
        "measured": 0,
    }
    figures["expected"] = (
        sum(DAY / x.planned.repeat if x.planned and x.planned.repeat else x.a_day for x in tests) or None
    )
    return survey.problem(ProblemKind.MISSING, blame, metric, summary, **figures)


def missing(survey: Survey, strictness: float) -> Iterator[Problem]:
    """Each kind of test is judged apart, and those that are missing at one place make one problem."""
    plan, watched = survey.directory.plan, counted_period(survey.levels)
    fits, decides = plan.fits(survey.levels.links), plan.decides(survey.levels.links)
    at_place: dict[tuple[str, str], list[Finding]] = defaultdict(list)
    for measures in _NAMES:
        of_kind = [each for each in survey.tests if each.measures == measures]
        due = (x for x in of_kind if (fits if x.planned else not decides and x.days >= REGULAR_DAYS))
        tests = [*{each.link.key: each for each in due}.values()]
        if not tests:
            continue
        newest = max(each.last for each in of_kind)
        silent = min(survey.levels.until - newest, survey.levels.until if newest else watched)
        found = [*_findings(tests, newest, survey, watched)]
        if any(silent > _patience(each, STOPPED * bool(newest)) for each in tests if silent > STOPPED * bool(newest)):
            whole = Blame("mesh", "", "both", None, np.arange(len(tests)), np.zeros(len(tests), int))
            found = [(whole._replace(links=[each.link for each in tests]), tests), *found * bool(newest)]
        for blame, own in found:
            at_place[blame.place, blame.name].append((blame, own))
    for findings in at_place.values():
        ends = {link: at for each, _ in findings for link, at in zip(each.links, each.at, strict=True)}
        right = max(each.right for each, _ in findings)
        sides, versions = ({getattr(each, name) for each, _ in findings} for name in ("side", "ip_version"))
        side, version = sides.pop() if len(sides) == 1 else "both", versions.pop() if len(versions) == 1 else None
        blame = findings[0][0]._replace(side=side, ip_version=version)
        blame = blame._replace(links=[*ends], at=np.array([*ends.values()]), right=right)
        yield _problem(survey, blame, [test for _, own in findings for test in own])
