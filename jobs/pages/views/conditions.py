"""The links' conditions in words: the rows of a table of links, and the counts of a group."""

from collections.abc import Iterable

import numpy as np

from ....pipeline.facts.conditions import ConditionsAt, LinkCondition, LinkCounts, LinkState
from ....pipeline.facts.levels import PeriodLevels
from ....pipeline.measurements.mesh import METRICS
from ....pipeline.records import wording
from ..drawings.letters import LETTERS
from ..rows.links import LevelCell, LinkStateRow, link_row

_TROUBLE_IN_WORDS = {
    LinkCondition.STANDING_PROBLEM: "has a standing problem",
    LinkCondition.UNKNOWN: "unknown",
    LinkCondition.SILENT: "silent",
    LinkCondition.UNWELL: "unwell",
    LinkCondition.BAD: "badly unwell",
}


def _state_in_words(state: LinkState) -> str:
    """Say what is not well, such as "muted; delay unwell, packet loss unknown"."""
    if not state.by_metric:
        return "untested"
    troubles = [
        f"{wording.METRIC_NAMES[metric]} {_TROUBLE_IN_WORDS[condition]}"
        for metric, condition in state.by_metric.items()
        if condition != LinkCondition.WELL
    ]
    words = ", ".join(troubles) or "well"
    return f"muted; {words}" if state.muted_metrics else words


def counts_in_words(counts: LinkCounts) -> str:
    """Say how a group of links is doing, such as "2 of 40 unwell (5%), 3 silent"."""
    share = counts.unwell / max(counts.tested, 1)
    others = {
        "silent": counts.silent,
        "unknown": counts.unknown,
        "with a standing problem": counts.with_standing_problem,
    }
    parts = [f"{counts.unwell:,} of {counts.tested:,} unwell ({share:.0%})"]
    parts += [f"{count:,} {what}" for what, count in others.items() if count]
    return ", ".join(parts)


def link_state_rows(conditions: ConditionsAt, week: PeriodLevels) -> list[LinkStateRow]:
    """Return a row for each link, in their order, with its condition and its levels of the week."""
    levels_by_metric = {metric: week.of(conditions.links, metric) for metric in METRICS}
    rows = []
    for number, link in enumerate(conditions.links):
        state = conditions.state(number)
        of_week: dict[str, LevelCell] = {}
        for metric, levels in levels_by_metric.items():
            level = float(levels[number])
            if not np.isnan(level):
                of_week[metric] = LevelCell(level, wording.quantity(level, metric))
        row = LinkStateRow(
            link=link_row(link),
            condition=state.shown,
            letter=LETTERS[state.shown],
            state=_state_in_words(state),
            of_week=of_week,
        )
        rows.append(row)
    return rows


def worst_links_first(rows: Iterable[LinkStateRow]) -> list[LinkStateRow]:
    return sorted(rows, key=lambda row: (-row.condition, row.link.name))
