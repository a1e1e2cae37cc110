"""What a standing problem says of its busy hours or its route, in plain words."""

from dataclasses import dataclass

from ....pipeline.causes.learning import LINK
from ....pipeline.records import wording
from ....pipeline.records.patterns import ComparedRoutes
from ....pipeline.records.problems import Problem

_FEATURES = {LINK: "which link it was", "hour": "the hour of the day", "weekday": "the day of the week"}


@dataclass(frozen=True, kw_only=True)
class PatternRow:
    when: str  # Such as "from 12:00 to 21:00 UTC on weekdays".
    hops: list[str]
    routes: ComparedRoutes | None
    weeks: str
    link_hours: int
    seen_from: int  # The searched weeks have tests from then on. It may have begun earlier or later.
    score: str
    importances: list[tuple[str, float]]


def pattern_row(problem: Problem) -> PatternRow:
    importances = [(_feature_in_words(entry.feature), entry.importance) for entry in problem.importances]
    return PatternRow(
        when=problem.hours.in_words if problem.hours else _on_route(problem),
        hops=problem.suspect_hops,
        routes=problem.routes,
        weeks=f"{problem.weeks_worse} of {wording.counted(problem.weeks or 0, 'week')}",
        link_hours=round(problem.link_hours or 0),
        seen_from=problem.start,
        score=_score_in_words(problem.auc),
        importances=importances,
    )


def _on_route(problem: Problem) -> str:
    where = f" {problem.side} {wording.listed(problem.sites)}" if problem.sites else ""
    return f"in {problem.share or 0:.0%} of its links' tests{where}"


def _feature_in_words(feature: str) -> str:
    return _FEATURES.get(feature, f"whether it crossed {feature}")


def _score_in_words(auc: float | None) -> str:
    if auc is None:
        return "xgboost has not scored it. The comparison within each link and week decides alone."
    return (
        "xgboost learnt to tell these links' bad tests from their good ones by their circumstances. "
        f"Given one of each from days that it had not seen, it picks the bad one {auc:.0%} of the time "
        f"(AUC {auc:.2f}), where a coin gets 50%."
    )
