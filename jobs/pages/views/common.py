"""What several pages show."""

from collections.abc import Sequence

from ....conf.times import DAY
from ....models.compiled import Array
from ....pipeline.facts.figures import Figure
from ....pipeline.facts.links import LatestFigures
from ....pipeline.measurements.mesh import METRICS, Link
from ....pipeline.memo import MUTED, mark_muted
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.records.problems import Problem
from ...desk.desk import Desk
from ...desk.findings import RecentIncidents
from ...desk.names import NotFound
from ..parts import incident_part, link_row, problem_part
from ..pictures import LETTERS, Conditions, conditions_in, state_in_words, with_problems

View = tuple[str, Json]  # the title and the data
MOST_LISTED = 200
MONTH = 31  # days


def lists(desk: Desk, recent: RecentIncidents) -> Json:
    groups = {
        "places": [each for each in recent.shown if each.is_open and not each.is_lone],
        "lone": [each for each in recent.shown if each.is_open and each.is_lone],
        "later": recent.later,
        "closed": [each for each in recent.shown if not each.is_open],
    }
    return {
        name: {"rows": [incident_part(x, desk.mutes.on_incident(x)) for x in some[:MOST_LISTED]], "of": len(some)}
        for name, some in groups.items()
    }


def _show_mutes(latest: Array, desk: Desk) -> None:
    """As they are now, which the last tick may not have known."""
    latest %= MUTED
    for listed in desk.mutes.all:
        mark_muted(latest, desk.links.all, listed.mute, desk.time.tick)


def conditions(desk: Desk, days: int) -> Conditions:
    """Of the days before the shown tick."""
    if not (store := desk.store) or not desk.time.tick:
        raise NotFound("no tick has run yet")
    period = max(desk.time.tick - days * DAY + 1, desk.time.first_tick or 0), desk.time.tick
    shown = conditions_in(
        store.past, desk.links.all, period, desk.settings.windows.tick, lambda: store.intervals.overlapping(*period)
    )
    if not desk.time.is_past:
        _show_mutes(shown.states[-1], desk)
    return with_problems(shown, desk.findings.problems)


def problem_rows(problems: Sequence[Problem]) -> list[Json]:
    return [problem_part(each) for each in problems[:MOST_LISTED]]


def link_states(shown: Conditions) -> list[Json]:
    """At the last of its ticks."""
    words = map(state_in_words, shown.states[-1])
    return [link_row(link) | {"letter": x, "state": state} for link, (x, state) in zip(shown.links, words, strict=True)]


def figure_cell(figure: Figure, with_period: bool = False) -> Json:
    """Return a figure as a table shows it: its fields, and its `text`."""
    text = figure.as_latest_in_words() if with_period else wording.quantity(figure.value, figure.metric)
    return figure.to_json() | {"text": text}


def with_latest(rows: list[Json], links: Sequence[Link], latest: LatestFigures) -> list[Json]:
    """Give each link's row the cells of its latest levels, by metric."""
    rows_with_cells = []
    for row, link in zip(rows, links, strict=True):
        figures = {metric: latest.get((link.key, metric)) for metric in METRICS}
        cells = {metric: figure_cell(figure, with_period=True) for metric, figure in figures.items() if figure}
        rows_with_cells.append(row | {"latest": cells})
    return rows_with_cells


def worst_links_first(rows: list[Json]) -> list[Json]:
    return sorted(rows, key=lambda row: (-LETTERS.index(row["letter"]), row["link"]))
