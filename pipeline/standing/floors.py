"""Levels against the numbers that the operator has set."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...conf.settings import Floor
from ...models.compiled import Array
from ..measurements.directory import Directory
from ..measurements.mesh import METRICS, Link
from ..measurements.selection import any_match
from ..records import wording
from ..records.problems import Problem, ProblemKind
from .limits import limit_of
from .rollup import Ends, roll_up
from .survey import Survey, from_day


def limits_of(links: Sequence[Link], floors: Sequence[Floor], metric: str, directory: Directory) -> Array:
    """For each link, or NaN. A host's floor goes before its site's, and that before the mesh's.
    Of two alike the easier holds, since a link can do no better than its weaker end."""
    ends, found, easier = Ends(links), np.full((3, len(links)), np.nan), np.fmin if metric == "throughput" else np.fmax
    for floor in floors:
        if limit := getattr(floor, "delay_ms" if metric == "delay" else metric):
            hosts = np.array([not floor.host or any_match(floor.host, name) for name in ends.host_names], bool)
            sites = np.array([not floor.site or any_match(floor.site, *directory.names_of(x)) for x in ends.site_names])
            rank, own = 0 if floor.host else 1 if floor.site else 2, (hosts[ends.hosts] & sites[ends.sites]).any(axis=0)
            found[rank, own] = easier(found[rank, own], limit)
    return np.asarray(found[np.isfinite(found).argmax(axis=0), np.arange(len(links))])


def breaks(values: Array, limits: Array, metric: str) -> Array:
    return np.asarray(values < limits if metric == "throughput" else values > limits)


def below_floor(survey: Survey, strictness: float) -> Iterator[Problem]:
    """The operator's number is exact, so it has no lower bar for leaving."""
    for metric in METRICS if survey.settings.floors and survey.levels.links else ():
        now = np.where(survey.is_usual_test | (metric == "packet_loss"), survey.now[metric], np.nan)
        limits = limits_of(survey.levels.links, survey.settings.floors, metric, survey.directory)
        wrong = breaks(now, limits, metric)
        for each in roll_up(survey.ends, np.isfinite(now + limits), wrong, wrong, mesh=True):
            daily, own = survey.daily[metric][:, each.rows], limits[each.rows]
            measured, expected = np.median(now[each.rows]), np.median(own)
            since = survey.since(breaks(daily, own, metric), daily)
            cause, limit = limit_of(survey, each) if metric == "throughput" else (None, "")
            bound = f"{'floor' if metric == 'throughput' else 'limit'} is {wording.quantity(expected, metric)}"
            level = f"{wording.METRIC_NAMES[metric].capitalize()} is {wording.quantity(measured, metric)}"
            summary = f"{level} {each.in_words}{from_day(since)}; the {bound}.{limit}"
            figures = {"measured": measured, "expected": expected, "since": since, "cause": cause}
            yield survey.problem(ProblemKind.BELOW_FLOOR, each, metric, summary, **figures)
