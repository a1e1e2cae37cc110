"""What to upgrade or repair first: the standing problems, by the links and hours that each one costs."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..causes.badness import HOURS_IN_WEEK
from ..records.problems import Problem, worst_first


@dataclass(frozen=True)
class Repair:
    rank: int  # The problem that costs most has 1.
    problem: Problem
    link_hours: float  # Its links together suffer it for so many hours of a week.

    @property
    def hours_of_a_link(self) -> float:
        return self.link_hours / max(self.problem.link_count, 1)


def link_hours_of(problem: Problem) -> float:
    """Return what a problem costs in a week. One that follows neither the clock nor a route costs every hour."""
    if problem.link_hours is not None:
        return problem.link_hours
    return HOURS_IN_WEEK * problem.link_count


def ranked_repairs(problems: Iterable[Problem]) -> list[Repair]:
    """Rank the open problems that nobody has accepted. Of two that cost the same, the more severe comes first."""
    listed = [problem for problem in problems if problem.is_open and not problem.accepted]
    listed.sort(key=lambda problem: (-link_hours_of(problem), worst_first(problem)))
    return [Repair(rank, problem, link_hours_of(problem)) for rank, problem in enumerate(listed, start=1)]
