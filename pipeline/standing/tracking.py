"""Follows problems from one audit to the next: which are new, which have ended, and which acceptances still hold."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..records.copying import replace
from ..records.problems import PATTERN_KINDS, Problem, ProblemKind, worst_first
from ..records.vocabulary import ClosedReason, Status, Word
from ..shares import is_majority
from .audit import audit
from .coverage import KnownTest
from .survey import LevelSurvey
from .tuning import LEAVING, WORSE


class ProblemEvent(Word):
    """What has happened to a standing problem that people should hear of."""

    NEW = "new"
    WORSE = "worse"  # It was accepted, and has got so much worse that it is listed again.
    ENDED = "ended"


class ProblemChange(NamedTuple):
    """A standing problem as an audit leaves it, and what has happened to it."""

    event: ProblemEvent | None  # It is None if there is nothing to tell, as when only its figures have moved.
    problem: Problem


def _has_outgrown(problem: Problem, accepted_level: float | None) -> bool:
    """Say whether the problem is now much worse than the level at which it was accepted."""
    if not problem.metric or not accepted_level or problem.measured is None:
        return False
    factor = WORSE[problem.metric]
    if problem.metric == "throughput":
        return abs(problem.measured) * factor <= abs(accepted_level)
    return abs(problem.measured) >= abs(accepted_level) * factor


def _found_again(problem: Problem, stored: Problem) -> ProblemChange:
    """Carry the marks of a stored problem over to this audit's finding of it.

    An acceptance outlives a spell without the problem, since a small port is still small when it shows again.
    """
    problem = replace(problem, accepted=stored.accepted, marked_at=stored.marked_at)
    if stored.is_open:
        problem = replace(problem, detected_at=stored.detected_at)
    if stored.accepted and _has_outgrown(problem, stored.accepted.measured):
        just_after_the_mark = (stored.marked_at or 0) + 1  # So it wins over any copy that is still accepted.
        return ProblemChange(ProblemEvent.WORSE, replace(problem, accepted=None, marked_at=just_after_the_mark))
    if stored.is_open or stored.accepted:
        return ProblemChange(None, problem)
    return ProblemChange(ProblemEvent.NEW, problem)


def _tests_of(problem: Problem, survey: LevelSurvey) -> list[KnownTest]:
    """Return the tests on the problem's links that measure its metric, or all of them if it has no metric."""
    link_keys = set(problem.link_keys)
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


def _why_it_ended(problem: Problem, survey: LevelSurvey) -> ClosedReason | None:
    """Say why the audit no longer finds a listed problem, or return None if it has not really ended."""
    if problem.kind == ProblemKind.MISSING:
        return _why_missing_ended(problem, survey)
    numbers = survey.levels.numbers
    rows = [numbers[key] for key in problem.link_keys if key in numbers]
    if not rows:
        return ClosedReason.DESELECTED
    assert problem.metric  # Only missing tests can be without one.
    still_measured = int(np.isfinite(survey.present[problem.metric][rows]).sum())
    if is_majority(still_measured, of=len(rows)):
        return ClosedReason.RECOVERED
    return ClosedReason.NO_DATA


def _not_found_again(stored: Problem, survey: LevelSurvey) -> ProblemChange:
    """Close a listed problem that this audit has not found, if it has ended. Nobody hears of an accepted one."""
    problem = replace(stored, end=survey.levels.until, updated_at=survey.levels.until)
    reason = _why_it_ended(stored, survey)
    if reason is None:
        return ProblemChange(None, problem)
    closed = replace(problem, status=Status.CLOSED, closed_reason=reason)
    return ProblemChange(None if stored.accepted else ProblemEvent.ENDED, closed)


def _present_problems(survey: LevelSurvey, listed_ids: set[str]) -> dict[str, Problem]:
    """Return the problems that the audit finds, by id. One that is already listed need only meet a lower bar."""
    problems = {problem.id: problem for problem in audit(survey)}
    if listed_ids <= problems.keys():
        return problems
    at_lower_bar = {problem.id: problem for problem in audit(survey, LEAVING) if problem.id in listed_ids}
    return at_lower_bar | problems


def changes(
    survey: LevelSurvey, known: Mapping[str, Problem], patterns: Sequence[Problem] | None = None
) -> list[ProblemChange]:
    """Audit the levels, and return every problem that is open or ends now, the worst first.

    `known` holds the problems of earlier audits, by id. `patterns` are the problems that follow the clock or a route.
    If those could not be searched for, the listed ones stay as they are.
    """
    listed_ids = {id for id, problem in known.items() if problem.is_open}
    listed_patterns = [known[id] for id in listed_ids if known[id].kind in PATTERN_KINDS]
    present = _present_problems(survey, listed_ids - {problem.id for problem in listed_patterns})
    present |= {problem.id: problem for problem in (listed_patterns if patterns is None else patterns)}
    all_changes = []
    for id, problem in present.items():
        if id in known:
            all_changes.append(_found_again(problem, known[id]))
        else:
            all_changes.append(ProblemChange(ProblemEvent.NEW, problem))
    for id in listed_ids - present.keys():
        all_changes.append(_not_found_again(known[id], survey))
    return sorted(all_changes, key=lambda change: worst_first(change.problem))
