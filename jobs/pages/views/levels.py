"""The links' levels of the last week, as a table of groups of links and as a grid of the mesh."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ....pipeline.facts.levels import LinkGroup, PeriodLevels
from ....pipeline.measurements.mesh import METRICS
from ....pipeline.records import wording
from ....pipeline.records.series import UDP, variant_of
from ....pipeline.standing.floors import limits_of
from ...desk.desk import Desk
from ...desk.names import NotFound
from ...desk.reviewing import levels_of_week
from ..drawings.values import ValueGrid, value_grid


@dataclass(frozen=True, kw_only=True)
class LevelTable:
    """The typical link of some groups, with a row for each metric that any of them has."""

    since: int | None  # The first day with tests begins then. That may be less than a week before `until`.
    until: int
    columns: list[str]
    rows: list[list[str]]


def level_table(week: PeriodLevels, groups: Mapping[str, LinkGroup]) -> LevelTable:
    """Return the table of these groups of links, by their titles."""
    rows = []
    starts = []
    for metric in METRICS:
        figures = [week.typical(group, metric) for group in groups.values()]
        if any(figures):
            rows.append([wording.METRIC_NAMES[metric], *(figure.in_words if figure else "-" for figure in figures)])
            starts += [figure.start for figure in figures if figure]
    return LevelTable(since=min(starts, default=None), until=week.until, columns=list(groups), rows=rows)


def level_grid(desk: Desk, metric: str, ip_version: int) -> ValueGrid:
    """Return the grid of one metric from each site to each other, over one IP version."""
    if metric not in METRICS:
        raise NotFound(f"values must be one of {', '.join(METRICS)}", metric, METRICS)
    links = desk.links.all
    week = levels_of_week(desk)
    is_shown = [link.ip_version == ip_version and variant_of(link.test) != UDP for link in links]
    values = np.where(is_shown, week.of(links, metric), np.nan)
    limits = limits_of(links, desk.settings.floors, metric, desk.links.directory)
    return value_grid(links, values, limits, metric=metric, ip=ip_version, until=week.until)
