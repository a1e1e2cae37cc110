"""The audit: a pure function of the levels, the directory and the settings."""

from collections.abc import Iterator

import numpy as np

from ..records import wording
from ..records.problems import Problem, ProblemKind, worst_first
from ..records.vocabulary import Metric
from .clocks import clocks
from .fallen import fallen, lasting_levels
from .floors import below_floor
from .lossy import lossy
from .missing import missing
from .slow import slow
from .survey import Survey
from .tuning import EARLIER_DAYS, MIN_DAYS, REGULAR_DAYS, WEEK

_YARDSTICKS = (fallen, slow, lossy, clocks, missing, below_floor)


def audit(survey: Survey, strictness: float = 1) -> list[Problem]:
    """The worst first. Links that are slow because they fell are one problem, and that says more."""
    found = [problem for yardstick in _YARDSTICKS for problem in yardstick(survey, strictness)]
    fell = {key for each in found if each.kind == ProblemKind.FALLEN for key in each.link_keys}
    kept = (x for x in found if x.kind != ProblemKind.SLOW or 2 * len(fell.intersection(x.link_keys)) <= x.link_count)
    return sorted(kept, key=worst_first)


def cannot_tell(survey: Survey) -> Iterator[str]:
    """What there is too little data for, and what is needed."""
    tested = {metric: np.isfinite(daily).any(axis=0) for metric, daily in survey.daily.items()}
    if not any(each.any() for each in tested.values()):
        yield "cannot tell yet: there are no measurements of delay, loss or throughput"
    kinds: dict[Metric, str] = {"throughput": "slow", "packet_loss": "lossy"}
    for metric, kind in kinds.items():
        if tested[metric].any() and np.isnan(survey.now[metric]).all():
            needed = f"{wording.METRIC_NAMES[metric]} tests on {MIN_DAYS[metric]} days of one week"
            yield f"cannot tell yet what is {kind}: that needs a link with {needed}"
    if tested["throughput"].any() and np.isnan(lasting_levels(survey)).all():
        needed = f"throughput tests on {EARLIER_DAYS // 2} days before the last {WEEK}"
        yield f"cannot tell yet what has fallen: that needs a link with {needed}"
    if not survey.directory.plan.tests and 0 < max((each.days for each in survey.tests), default=0) < REGULAR_DAYS:
        yield f"cannot tell yet what is missing: that needs results on {REGULAR_DAYS} days, or the setting psconfig"
