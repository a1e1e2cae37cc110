"""Runs every check of the audit. The result depends only on the levels, the directory and the settings."""

from collections.abc import Iterator

import numpy as np

from ..records import wording
from ..records.problems import Problem, ProblemKind, worst_first
from ..records.series import LinkKey
from ..records.vocabulary import Metric
from ..shares import is_majority
from .clocks import clocks
from .fallen import fallen, lasting_levels
from .floors import below_floor
from .lossy import lossy, perhaps_lossy
from .missing import missing
from .slow import slow
from .survey import LevelSurvey
from .tuning import DAYS_BEYOND_A_BURST, EARLIER_DAYS, MIN_DAYS, REGULAR_DAYS, WEEK

_MOST_NAMED = 5
_KINDS_BY_PRESENT_LEVEL: dict[Metric, ProblemKind] = {"throughput": ProblemKind.SLOW, "packet_loss": ProblemKind.LOSSY}


def _is_explained_by_a_fall(problem: Problem, fallen_links: set[LinkKey]) -> bool:
    """Say whether it is a problem of slow links, most of which have fallen."""
    if problem.kind != ProblemKind.SLOW:
        return False
    return is_majority(len(fallen_links.intersection(problem.link_keys)), of=problem.link_count)


def audit(survey: LevelSurvey, strictness: float = 1) -> list[Problem]:
    """Return the standing problems, the worst first.

    A `strictness` under 1 lowers the bars, so that more is found. Floors and missing tests have no such bar.
    Links that are slow because they fell are listed only as fallen, which says more.
    """
    falls = list(fallen(survey, strictness))
    problems = [
        *falls,
        *slow(survey, strictness),
        *lossy(survey, strictness),
        *clocks(survey, strictness),
        *missing(survey),
        *below_floor(survey),
    ]
    fallen_links: set[LinkKey] = set()
    for fall in falls:
        fallen_links.update(fall.link_keys)
    kept = [problem for problem in problems if not _is_explained_by_a_fall(problem, fallen_links)]
    return sorted(kept, key=worst_first)


def _is_too_early_for_missing(survey: LevelSurvey) -> bool:
    """Say whether no template plans any tests, and those that are seen have not yet run long enough to be expected."""
    if survey.directory.plan.tests:
        return False
    most_days = max((test.days_with_results for test in survey.tests), default=0)
    return 0 < most_days < REGULAR_DAYS


def _some_of(names: list[str]) -> str:
    """List the first of these names, and count the others."""
    named = names[:_MOST_NAMED]
    if len(names) > len(named):
        named.append(f"{len(names) - len(named):,} more")
    return wording.listed(named)


def cannot_tell(survey: LevelSurvey) -> Iterator[str]:
    """Yield a line for each check that has too little data, which says what it needs."""
    measured_metrics = {metric for metric, daily in survey.daily.items() if np.isfinite(daily).any()}
    if not measured_metrics:
        yield "cannot tell yet: there are no measurements of delay, loss or throughput"
    for metric, kind in _KINDS_BY_PRESENT_LEVEL.items():
        if metric in measured_metrics and np.isnan(survey.present[metric]).all():
            needed = f"{wording.METRIC_NAMES[metric]} tests on {MIN_DAYS[metric]} days of one week"
            yield f"cannot tell yet what is {kind}: that needs a link with {needed}"
    if names := perhaps_lossy(survey):
        needed = f"tests on {DAYS_BEYOND_A_BURST} days"
        yield f"cannot tell yet whether the loss at {_some_of(names)} stands or was a burst: that needs {needed}"
    if "throughput" in measured_metrics and np.isnan(lasting_levels(survey)).all():
        needed = f"throughput tests on {EARLIER_DAYS // 2} days before the last {WEEK}"
        yield f"cannot tell yet what has fallen: that needs a link with {needed}"
    if _is_too_early_for_missing(survey):
        yield f"cannot tell yet what is missing: that needs results on {REGULAR_DAYS} days, or the setting psconfig"
