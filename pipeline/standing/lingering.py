"""Keeps the figures true of a listed problem that the audit no longer finds, and that has not ended.

That happens when its links have got somewhat better, when their peers have got as bad, or when the week lacks tests.
"""

import numpy as np

from ...models.compiled import Array
from ..measurements.mesh import Link
from ..records import headlines, wording
from ..records.copying import replace
from ..records.encoding import rounded
from ..records.problems import Problem, ProblemKind
from ..records.vocabulary import Metric, Side
from ..shares import is_majority
from .blame import DEST, SRC, Blame, severity_of_change
from .bottlenecks import UNKNOWN_BOTTLENECK, bottleneck_of
from .sides import level_of
from .survey import LevelSurvey


def with_present_figures(problem: Problem, survey: LevelSurvey) -> Problem:
    """Measure the problem again on its own links. If that cannot be done, its summary says that its figures are old."""
    metric = problem.metric
    if not metric or problem.kind == ProblemKind.MISSING:  # Missing tests have no level that could grow old.
        return problem
    rows = survey.rows_of(problem.link_keys, metric)
    measured_rows = rows[np.isfinite(survey.present[metric][rows])]
    is_level_of_links = problem.kind != ProblemKind.CLOCK  # A clock's offset comes only from a finding.
    if is_level_of_links and is_majority(len(measured_rows), of=len(rows)):
        return _measured_again(problem, metric, _blame_of(problem, measured_rows, survey), survey)
    summary = f"{headlines.of_problem(problem)}, {_listed_since(problem)}"
    summary += f": {headlines.level_of(problem)}, when it was last measured."
    return replace(problem, summary=summary)


def _listed_since(problem: Problem) -> str:
    return f"listed since {wording.day(problem.detected_at)}"


def _blamed_end(problem: Problem, link: Link) -> int:
    """Return the end of the link at which the problem's place is. A pair and the mesh have SRC."""
    if not problem.suspects or problem.side == Side.FROM:
        return SRC
    if problem.side == Side.TO:
        return DEST
    is_sender = link.src in problem.suspects or link.src_site in problem.suspects
    return SRC if is_sender else DEST


def _blame_of(problem: Problem, rows: Array, survey: LevelSurvey) -> Blame:
    """Return the problem's place, with those of its links that have these numbers in the survey."""
    links = [survey.levels.links[row] for row in rows.tolist()]
    return Blame(
        place=problem.place,
        name=problem.suspects[0] if problem.suspects else "",
        side=problem.side,
        ip_version=problem.ip_version,
        links=links,
        rows=rows,
        at=np.array([_blamed_end(problem, link) for link in links]),
    )


def _measured_again(problem: Problem, metric: Metric, blame: Blame, survey: LevelSurvey) -> Problem:
    """Give the problem the present level of the blamed links. What was expected of them stays."""
    level = level_of(blame, survey.present[metric], metric)
    bottleneck = bottleneck_of(survey, blame) if metric == "throughput" else UNKNOWN_BOTTLENECK
    summary = f"{wording.METRIC_NAMES[metric].capitalize()} is {level.in_words}, {_listed_since(problem)}"
    if problem.expected is not None:
        summary += f"; {wording.quantity(problem.expected, metric)} was expected when it last stood out"
    return replace(
        problem,
        summary=f"{summary}.{bottleneck.sentence}",
        measured=rounded(level.value),
        severity=severity_of_change(blame, metric, expected=problem.expected or 0, measured=level.value),
        cause=bottleneck.cause,
    )
