"""From one audit to the next: which problems are new, which have ended, and which acceptances still hold."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..records.copying import replace
from ..records.problems import Problem, ProblemKind, worst_first
from ..records.vocabulary import ClosedReason, Status
from .audit import audit
from .missing import is_wanted
from .survey import Survey
from .tuning import LEAVING, WORSE

NEW, WORSENED, ENDED = "new", "worse", "ended"


class Change(NamedTuple):
    event: str | None  # None: only its figures have moved
    problem: Problem


def _is_worse(problem: Problem, accepted: float | None) -> bool:
    if not (problem.metric and accepted and problem.measured is not None):
        return False
    now, then = abs(problem.measured), abs(accepted)
    return (
        now * WORSE[problem.metric] <= then if problem.metric == "throughput" else now >= then * WORSE[problem.metric]
    )


def _continued(found: Problem, known: Problem) -> Change:
    """An acceptance outlives a spell without the problem: a small port is still small."""
    problem = replace(found, accepted=known.accepted, marked_at=known.marked_at)
    problem = replace(problem, detected_at=known.detected_at) if known.is_open else problem
    if known.accepted and _is_worse(found, known.accepted.measured):
        return Change(WORSENED, replace(problem, accepted=None, marked_at=(known.marked_at or 0) + 1))
    return Change(None if known.is_open or known.accepted else NEW, problem)


def _why_it_ended(known: Problem, survey: Survey) -> ClosedReason | None:
    """None while the measurements have not said so."""
    rows = [survey.levels.numbers[key] for key in known.link_keys if key in survey.levels.numbers]
    if known.kind == ProblemKind.MISSING:
        if not is_wanted(known, survey):
            return ClosedReason.DESELECTED
        back = (x for x in survey.tests if x.last > (known.since or 0) and known.metric in (None, x.metric))
        return ClosedReason.RECOVERED if {x.link.key for x in back}.intersection(known.link_keys) else None
    if not rows:
        return ClosedReason.DESELECTED
    measured = np.isfinite(survey.now[str(known.metric)][rows]).sum()
    return ClosedReason.RECOVERED if 2 * measured > len(rows) else ClosedReason.NO_DATA


def changes(survey: Survey, known: Mapping[str, Problem]) -> list[Change]:
    """Every problem that is open, and those that end now. The worst first."""
    found, listed = {each.id: each for each in audit(survey)}, {id for id, each in known.items() if each.is_open}
    if listed - found.keys():
        found = {each.id: each for each in audit(survey, LEAVING) if each.id in listed} | found
    result = [_continued(each, known[id]) if id in known else Change(NEW, each) for id, each in found.items()]
    time = survey.levels.until
    for gone in (known[id] for id in listed - found.keys()):
        if reason := _why_it_ended(gone, survey):
            ended = replace(gone, status=Status.CLOSED, closed_reason=reason, end=time, updated_at=time)
            result.append(Change(None if gone.accepted else ENDED, ended))
        else:
            result.append(Change(None, replace(gone, end=time, updated_at=time)))
    return sorted(result, key=lambda each: worst_first(each.problem))
