"""Says whether a listed problem that the audit no longer finds has ended.

A finding can vanish while nothing is mended: its peers may have got as bad, or the week may lack tests. So the
problem's own links decide.
"""

import numpy as np

from ...models.compiled import Array
from ..records.problems import PATTERN_KINDS, Problem, ProblemKind, ProblemPlace
from ..records.vocabulary import ClosedReason, Metric
from ..shares import is_majority
from .clocks import clock_verdicts
from .coverage import KnownTest
from .floors import breaks, limits_of
from .survey import LevelSurvey, last_week
from .tuning import FALLEN, FALLEN_PAIR, GIVEN_UP_DAYS, LEAVING, LOSSY, LOSSY_PAIR, SLOW, SLOW_PAIR


def _tests_of(problem: Problem, survey: LevelSurvey) -> list[KnownTest]:
    """Return the tests on the problem's links, under their old and new names, that measure its metric if it has one."""
    link_keys = set(problem.link_keys)
    link_keys.update(survey.present_key(key, problem.metric) for key in problem.link_keys)
    of_its_metric = (test for test in survey.tests if problem.metric in (None, test.metric))
    return [test for test in of_its_metric if test.link.key in link_keys]


def _is_still_wanted(problem: Problem, survey: LevelSurvey) -> bool:
    """Say whether the templates, or else the settings, still ask for any of these missing tests."""
    if survey.directory.plan.decides(survey.levels.links):
        return any(test.planned for test in _tests_of(problem, survey))
    return not survey.deselected.issuperset(problem.link_keys)


def _why_missing_ended(problem: Problem, survey: LevelSurvey) -> ClosedReason | None:
    """Say why tests are no longer missing, or return None if they are still wanted and have not come back.

    The audit stops finding a dead host once its last levels have expired. That does not end its problem.
    """
    if not _is_still_wanted(problem, survey):
        return ClosedReason.DESELECTED
    silent_since = problem.since or 0
    if any(test.last_result > silent_since for test in _tests_of(problem, survey)):
        return ClosedReason.RECOVERED
    return None


def _why_pattern_ended(metric: Metric, rows: Array, survey: LevelSurvey) -> ClosedReason:
    """Say why a pattern has ended. The search for patterns has already looked at its links again, at a lower bar."""
    is_tested = np.isfinite(survey.daily[metric][last_week(survey.levels, metric), rows]).any(axis=0)
    if is_majority(int(is_tested.sum()), of=len(rows)):
        return ClosedReason.RECOVERED
    return ClosedReason.NO_DATA


def _bar_of(problem: Problem) -> float:
    """Return the level that the links of a slow, fallen or lossy problem must pass to be well."""
    is_pair = problem.place == ProblemPlace.PAIR
    if problem.kind == ProblemKind.LOSSY:
        return (LOSSY_PAIR if is_pair else LOSSY) * LEAVING**2
    if problem.kind == ProblemKind.FALLEN:
        factor = FALLEN_PAIR if is_pair else FALLEN
    else:
        factor = SLOW_PAIR if is_pair else SLOW
    return float((problem.expected or 0) / factor**LEAVING)


def _floors_of(metric: Metric, rows: Array, survey: LevelSurvey) -> Array:
    links = [survey.levels.links[row] for row in rows.tolist()]
    return limits_of(links, survey.settings.floors, metric, survey.directory)


def _measure_well(problem: Problem, metric: Metric, rows: Array, survey: LevelSurvey) -> bool:
    """Say whether most of those of its links that can be judged are well, and enough of them can be."""
    present = survey.present[metric][rows]
    is_judged = np.isfinite(present)
    if problem.kind == ProblemKind.CLOCK:
        verdicts = clock_verdicts(survey, LEAVING)
        is_judged = verdicts.judged[rows]
        is_wrong = verdicts.wrong[rows]
    elif problem.kind == ProblemKind.BELOW_FLOOR:
        is_wrong = breaks(present, _floors_of(metric, rows, survey), metric)
    else:
        is_wrong = breaks(present, np.full(len(rows), _bar_of(problem)), metric)
    well_count = int((is_judged & ~is_wrong).sum())
    still_tested = int((is_judged | ~_are_given_up(metric, rows, survey)).sum())
    return is_majority(well_count, of=still_tested)


def _are_given_up(metric: Metric, rows: Array, survey: LevelSurvey) -> Array:
    """Mark the links that have long had no test. Days on which the whole archive had none do not count."""
    tests = survey.levels.column(metric, "tests")
    latest_days = np.flatnonzero(tests.any(axis=1))[-GIVEN_UP_DAYS:]
    return np.asarray(~tests[np.ix_(latest_days, rows)].any(axis=0))


def why_it_ended(problem: Problem, survey: LevelSurvey) -> ClosedReason | None:
    """Say why a listed problem that was not found has ended, or return None if it goes on."""
    if problem.kind == ProblemKind.MISSING:
        return _why_missing_ended(problem, survey)
    metric = problem.metric
    assert metric  # Only missing tests can be without one.
    rows = survey.rows_of(problem.link_keys, metric)
    if not len(rows):
        return ClosedReason.DESELECTED
    if problem.kind in PATTERN_KINDS:
        return _why_pattern_ended(metric, rows, survey)
    if problem.kind == ProblemKind.BELOW_FLOOR and np.isnan(_floors_of(metric, rows, survey)).all():
        return ClosedReason.DESELECTED
    if _measure_well(problem, metric, rows, survey):
        return ClosedReason.RECOVERED
    if _are_given_up(metric, rows, survey).all():
        return ClosedReason.NO_DATA
    return None
