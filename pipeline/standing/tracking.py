"""Follows problems from one audit to the next: which are new, which have ended, and which acceptances still hold."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..measurements.mesh import unused_id
from ..records.copying import replace
from ..records.problems import PATTERN_KINDS, Problem, worst_first
from ..records.vocabulary import ClosedReason, Status, Word
from .audit import audit
from .endings import why_it_ended
from .identity import Listed, Recognition, recognise
from .lingering import with_present_figures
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
    if not accepted_level:  # Nothing was measured then, or 0, of which no multiple is worse.
        return False
    if not problem.metric or problem.measured is None:
        return False
    factor = WORSE[problem.metric]
    if problem.metric == "throughput":
        return abs(problem.measured) * factor <= abs(accepted_level)
    return abs(problem.measured) >= abs(accepted_level) * factor


def _going_on(problem: Problem, stored: Problem) -> ProblemChange:
    """Carry the id and the marks of a stored problem over to what this audit has made of it.

    An acceptance outlives a spell without the problem, since a small port is still small when it shows again.
    """
    problem = replace(problem, id=stored.id, accepted=stored.accepted, marked_at=stored.marked_at)
    if stored.is_open:
        problem = replace(problem, detected_at=stored.detected_at)
    if stored.accepted and _has_outgrown(problem, stored.accepted.measured):
        just_after_the_mark = (stored.marked_at or 0) + 1  # So it wins over any copy that is still accepted.
        return ProblemChange(ProblemEvent.WORSE, replace(problem, accepted=None, marked_at=just_after_the_mark))
    if stored.is_open or stored.accepted:
        return ProblemChange(None, problem)
    return ProblemChange(ProblemEvent.NEW, problem)


def _not_found_again(stored: Problem, listed: Listed, survey: LevelSurvey) -> ProblemChange:
    """Close a listed problem that this audit has not found, if it has ended or has become part of another.

    Nobody hears of an accepted one, nor of one that goes on under another id. One that goes on is measured again.
    """
    # A pattern's figures are of the weeks up to its `end`, so that stays with the last search that found it.
    end = stored.end if stored.kind in PATTERN_KINDS else survey.levels.until
    problem = replace(stored, end=end, updated_at=survey.levels.until)
    reason = ClosedReason.MERGED if listed.covers(stored) else why_it_ended(stored, survey)
    if reason is None:
        return _going_on(with_present_figures(problem, survey), stored)
    closed = replace(problem, status=Status.CLOSED, closed_reason=reason)
    is_news = not stored.accepted and reason != ClosedReason.MERGED
    return ProblemChange(ProblemEvent.ENDED if is_news else None, closed)


def _unrecognised(problems: Sequence[Problem], recognitions: Sequence[Recognition]) -> list[Problem]:
    """Return the open ones of these stored problems that no finding has turned out to be."""
    recognised_ids = {stored.id for _, stored in recognitions if stored}
    open_problems = [problem for problem in problems if problem.is_open]
    return [problem for problem in open_problems if problem.id not in recognised_ids]


def _found_at_lower_bar(lost: Sequence[Problem], listed: Listed, survey: LevelSurvey) -> list[Recognition]:
    """Look again for listed problems that were not found. They need only meet a lower bar, or the list would flap."""
    if all(problem.kind in PATTERN_KINDS for problem in lost):
        return []
    found = [problem for problem in audit(survey, LEAVING) if not listed.covers(problem)]
    return [recognition for recognition in recognise(found, lost, survey) if recognition.stored]


def _changes_of_findings(recognitions: Sequence[Recognition], taken_ids: set[str]) -> Iterator[ProblemChange]:
    """Yield each finding as the stored problem that it is, or else as a new one. New ids are added to `taken_ids`."""
    for found, stored in recognitions:
        if stored:
            yield _going_on(found, stored)
        else:
            # It gets the id of its place, unless a problem on other links has taken that along.
            id = unused_id(found.id, taken_ids)
            taken_ids.add(id)
            yield ProblemChange(ProblemEvent.NEW, replace(found, id=id))


def changes(
    survey: LevelSurvey, known: Mapping[str, Problem], patterns: Sequence[Problem] | None = None
) -> list[ProblemChange]:
    """Audit the levels, and return every problem that is open or ends now, the worst first.

    `known` holds the problems of earlier audits, by id. `patterns` are the problems that follow the clock or a route.
    If those could not be searched for, the listed ones stay as they are.
    """
    stored = list(known.values())
    recognitions = recognise([*audit(survey), *(patterns or ())], stored, survey)
    over_the_bar = Listed((found for found, _ in recognitions), survey)
    recognitions += _found_at_lower_bar(_unrecognised(stored, recognitions), over_the_bar, survey)
    listed = Listed((found for found, _ in recognitions), survey)

    all_changes = list(_changes_of_findings(recognitions, taken_ids=set(known)))
    for problem in _unrecognised(stored, recognitions):
        if patterns is None and problem.kind in PATTERN_KINDS:
            all_changes.append(ProblemChange(None, problem))
        else:
            all_changes.append(_not_found_again(problem, listed, survey))
    return sorted(all_changes, key=lambda change: worst_first(change.problem))
