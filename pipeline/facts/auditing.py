"""The whole audit: what the daily levels show, and what follows the clock or a route in the hourly ones."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ..causes.explain import Explained, explain, searched_period
from ..causes.hours import Hours
from ..measurements.mesh import Link
from ..records.copying import replace
from ..records.problems import Problem
from ..standing.audit import cannot_tell
from ..standing.survey import LevelSurvey
from ..standing.tracking import ProblemChange, changes
from ..store.hours import HoursUnavailable

# It returns some links' hours between two whole hours. `hours_of` reads a mesh, and `stored_hours` a folder.
ReadHours = Callable[[Sequence[Link], int, int], Hours]


class AuditOutcome(NamedTuple):
    changes: list[ProblemChange]  # These are all the problems that are open or have just ended, the worst first.
    notes: list[str]  # Each says what the audit could not tell, and why.

    @property
    def problems(self) -> list[Problem]:
        return [change.problem for change in self.changes]

    @property
    def open_problems(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.is_open]


def full_audit(survey: LevelSurvey, known: Mapping[str, Problem], read_hours: ReadHours | None) -> AuditOutcome:
    """Audit the surveyed levels and the hours of their links, and store nothing.

    `known` has the problems of earlier audits, by id. Without hours to search, the listed patterns stay as they are.
    """
    try:
        patterns = patterns_of(survey, known, read_hours) if read_hours else Explained(None, [])
    except HoursUnavailable as reason:
        patterns = unsearched(reason)
    return audit_beside(patterns, survey, known)


def patterns_of(
    survey: LevelSurvey, known: Mapping[str, Problem], read_hours: ReadHours, *, scored: bool = True
) -> Explained:
    """Search the hours of the surveyed links, up to the end of their levels. Only a `scored` search runs xgboost."""
    time = survey.levels.until
    hours = read_hours(survey.levels.links, *searched_period(time))
    patterns, notes = explain(hours, survey.directory, known.values(), scored=scored)
    if patterns:  # The hours end on a whole one, but a record has the time of its audit.
        patterns = [replace(pattern, end=time, detected_at=time, updated_at=time) for pattern in patterns]
    return Explained(patterns, notes)


def unsearched(reason: object) -> Explained:
    """Return what stands for a search that could not be made."""
    return Explained(None, [f"cannot tell yet what follows the clock or a route: {reason}"])


def audit_beside(patterns: Explained, survey: LevelSurvey, known: Mapping[str, Problem]) -> AuditOutcome:
    """Audit the surveyed levels, and add the patterns that a search has found."""
    return AuditOutcome(changes(survey, known, patterns.problems), [*cannot_tell(survey), *patterns.notes])
