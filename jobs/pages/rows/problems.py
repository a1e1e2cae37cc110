"""A standing problem as a row of a list."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ....pipeline.measurements.mesh import link_from_listed
from ....pipeline.records import headlines, wording
from ....pipeline.records.problems import PATTERN_KINDS, Problem
from ..json_form import INLINE, UNWRITTEN, called
from .links import LinkRow, link_row
from .listing import MOST_LISTED, Basics, Callee, basics_of
from .patterns import PatternRow, pattern_row

_MOST_LINKS_NAMED = 12


@dataclass(frozen=True, kw_only=True)
class ProblemRow:
    basics: Basics = field(metadata=INLINE)
    headline: str
    level: str  # This is what was measured, beside what is expected.
    kind: str
    whom: list[str]
    callees: list[Callee] = field(metadata=UNWRITTEN)
    sites: list[str]
    since: int | None
    start: int  # Where `since` is not known, it was there by then.
    link_count: int = field(metadata=called("links"))
    listed: list[LinkRow]
    accepted: bool
    marks: list[str]
    pattern: PatternRow | None  # Only one that follows the clock or a route has this.


def problem_row(problem: Problem) -> ProblemRow:
    marks = wording.marks("Accepted", problem.accepted)
    if not problem.is_open:
        day, _ = wording.moment(problem.end).split()
        marks.append(f"Ended on {day}{wording.problem_ending(problem.closed_reason)}.")
    return ProblemRow(
        basics=basics_of(problem),
        headline=headlines.of_problem(problem),
        level=headlines.level_of(problem),
        kind=problem.kind.replace("_", " "),
        whom=problem.whom_to_call,
        callees=_callees(problem),
        sites=problem.sites,
        since=problem.since,
        start=problem.start,
        link_count=problem.link_count,
        listed=[link_row(link_from_listed(link)) for link in problem.links[:_MOST_LINKS_NAMED]],
        accepted=bool(problem.accepted),
        marks=marks,
        pattern=pattern_row(problem) if problem.kind in PATTERN_KINDS else None,
    )


def _callees(problem: Problem) -> list[Callee]:
    if problem.suspect_hops:
        return [Callee(owner, "hop", problem.suspect_hops[0]) for owner in problem.whom_to_call]
    return [Callee(name, "site", name) for name in problem.whom_to_call]


def problem_rows(problems: Sequence[Problem]) -> list[ProblemRow]:
    return [problem_row(problem) for problem in problems[:MOST_LISTED]]
