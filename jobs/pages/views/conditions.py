"""The links' conditions up to the shown tick, and the rows of a table of links."""

from collections.abc import Iterable

import numpy as np

from ....conf.times import DAY
from ....models.compiled import Array
from ....pipeline.facts.levels import PeriodLevels
from ....pipeline.measurements.mesh import METRICS
from ....pipeline.memo import MUTED, mark_muted
from ....pipeline.records import wording
from ...desk.desk import Desk
from ...desk.names import NotFound
from ..pictures import LETTERS, Conditions, conditions_in, state_in_words, with_problems
from ..rows.links import LevelCell, LinkStateRow, link_row


def conditions(desk: Desk, days: int) -> Conditions:
    """Return the conditions of the days up to the shown tick."""
    store = desk.store
    if not store or not desk.time.tick:
        raise NotFound("no tick has run yet")
    period = max(desk.time.tick - days * DAY + 1, desk.time.first_tick or 0), desk.time.tick
    shown = conditions_in(
        store.past, desk.links.all, period, desk.settings.windows.tick, lambda: store.intervals.overlapping(*period)
    )
    if not desk.time.is_past:
        _show_present_mutes(shown.states[-1], desk)
    return with_problems(shown, desk.findings.problems)


def _show_present_mutes(latest: Array, desk: Desk) -> None:
    """Mark the mutes as they are now, which the last tick may not have known."""
    latest %= MUTED
    for listed in desk.mutes.all:
        mark_muted(latest, desk.links.all, listed.mute, desk.time.tick)


def link_state_rows(shown: Conditions, week: PeriodLevels) -> list[LinkStateRow]:
    """Return a row for each link, in their order, with its condition at the last tick and its levels of the week."""
    levels_by_metric = {metric: week.of(shown.links, metric) for metric in METRICS}
    rows = []
    for number, link in enumerate(shown.links):
        letter, state = state_in_words(shown.states[-1, number])
        of_week: dict[str, LevelCell] = {}
        for metric, levels in levels_by_metric.items():
            level = float(levels[number])
            if not np.isnan(level):
                of_week[metric] = LevelCell(level, wording.quantity(level, metric))
        rows.append(LinkStateRow(link=link_row(link), letter=letter, state=state, of_week=of_week))
    return rows


def worst_links_first(rows: Iterable[LinkStateRow]) -> list[LinkStateRow]:
    return sorted(rows, key=lambda row: (-LETTERS.index(row.letter), row.link.name))
