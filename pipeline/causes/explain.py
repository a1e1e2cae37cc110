"""The whole search: from hourly levels to the standing problems that follow the clock or a route."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from ...conf.times import DAY, HOUR
from ..measurements.directory import Directory
from ..measurements.mesh import METRICS
from ..records import wording
from ..records.patterns import HOURS_IN_DAY
from ..records.problems import PATTERN_KINDS, Problem, worst_first
from ..shares import is_majority
from .badness import Badness
from .clock import Clock
from .findings import Finding, findings_of
from .hops import Hops
from .hours import Hours
from .listed import findings_that_stay
from .records import problem_of, with_scores
from .routes import Routes
from .search import find_patterns
from .tuning import FEWEST_WEEKS, WEEKS

_MOST_SCORED = 40  # xgboost scores so many findings of a metric, the strongest first. The others' scores are null.
_FEWEST_HOURS_OF_THE_DAY = 4  # A link that is only ever tested at fewer hours has no busy ones to show.


class Explained(NamedTuple):
    problems: list[Problem] | None  # It is None if there are too few weeks to tell, so that listed ones stay.
    notes: list[str]  # Each says what could not be told, and why.


def searched_period(until: int) -> tuple[int, int]:
    """Return the start and the end of the whole hours that are searched at that time."""
    end = until // HOUR * HOUR
    return end - WEEKS * 7 * DAY, end


def explain(hours: Hours, directory: Directory, listed: Collection[Problem] = (), *, scored: bool = True) -> Explained:
    """Find the patterns in the hours of a `searched_period`. The `listed` ones need only meet a lower bar.

    Unless they are to be `scored`, xgboost is not run.
    """
    if note := _too_few_weeks(hours):
        return Explained(None, [note])
    routes = Routes(hours)
    problems = []
    notes: list[str] = []
    for badness in badness_by_metric(hours):
        hops = Hops(badness, routes)
        notes += _what_cannot_be_told(badness, hops)
        for rank, finding in enumerate(findings_in(badness, hops, routes, listed)):
            problem = problem_of(finding, hours, routes, directory)
            problems.append(with_scores(problem, finding, routes) if scored and rank < _MOST_SCORED else problem)
    return Explained(_with_distinct_ids(problems), notes)


def badness_by_metric(hours: Hours) -> Iterator[Badness]:
    """Yield the badness of each metric that was measured. They are made one at a time, since each is large."""
    for has_level, metric in zip(hours.has_level, METRICS, strict=True):
        if has_level.any():
            yield Badness(hours, metric)


def findings_in(badness: Badness, hops: Hops, routes: Routes, listed: Collection[Problem] = ()) -> list[Finding]:
    clock = Clock(badness)
    found = findings_of(find_patterns(badness, clock, hops), badness, hops, routes)
    patterns = [problem for problem in listed if problem.is_open and problem.kind in PATTERN_KINDS]
    return [*found, *findings_that_stay(patterns, found, badness, clock, hops, routes)]


def _with_distinct_ids(problems: list[Problem]) -> list[Problem]:
    """Keep the strongest of the problems with one id, such as two windows of one place. Returns the worst first."""
    strongest = {problem.id: problem for problem in reversed(problems)}
    return sorted(strongest.values(), key=worst_first)


def _too_few_weeks(hours: Hours) -> str | None:
    is_tested = hours.has_level.any(axis=(0, 1))
    tested_days = int(is_tested.reshape(-1, HOURS_IN_DAY).any(axis=1).sum())
    if tested_days >= FEWEST_WEEKS * 7:
        return None
    needed = f"that needs {FEWEST_WEEKS} weeks of measurements, and there {'is' if tested_days == 1 else 'are'}"
    return f"cannot tell yet what follows the clock or a route: {needed} {wording.counted(tested_days, 'day')}"


def _what_cannot_be_told(badness: Badness, hops: Hops) -> Iterator[str]:
    name = wording.METRIC_NAMES[badness.metric]
    by_day = badness.is_tested.reshape(len(badness.links), -1, HOURS_IN_DAY)
    distinct_hours = by_day.any(axis=1).sum(axis=1)
    if is_majority(int((distinct_hours < _FEWEST_HOURS_OF_THE_DAY).sum()), of=len(distinct_hours)):
        yield f"cannot tell whether {name} follows the clock: most links are always tested at the same few hours"
    if not hops.has_traceroutes:
        yield f"cannot tell whether {name} follows a route: there are no traceroutes from or to its sites"
