"""Finds levels that break a floor, which is a limit that the operator has set."""

from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from ...conf.settings import Floor
from ...models.compiled import Array
from ..measurements.directory import Directory
from ..measurements.mesh import METRICS, Link
from ..measurements.selection import any_match
from ..records import wording
from ..records.problems import Problem, ProblemKind
from ..records.vocabulary import Metric
from .blame import Blame, problem_at
from .bottlenecks import UNKNOWN_BOTTLENECK, bottleneck_of
from .bursts import may_be_a_burst
from .rollup import Ends, roll_up
from .sides import level_of
from .survey import LevelSurvey


class _Precedence(IntEnum):
    """What a floor is set for. Of those that cover a link, the lowest number holds."""

    HOST = 0
    SITE = 1
    MESH = 2


def _precedence(floor: Floor) -> _Precedence:
    if floor.host:
        return _Precedence.HOST
    if floor.site:
        return _Precedence.SITE
    return _Precedence.MESH


def _limit(floor: Floor, metric: str) -> float | None:
    """Return the limit that the floor sets for the metric, if it sets one."""
    if metric == "throughput":
        return floor.throughput
    if metric == "packet_loss":
        return floor.packet_loss
    return floor.delay_ms


def _covered_links(floor: Floor, ends: Ends, directory: Directory) -> Array:
    """Mark the links that have an end at one of the floor's hosts and sites. Where it names none, any will do."""
    host_fits = np.array([not floor.host or any_match(floor.host, host) for host in ends.host_names], bool)
    site_names = [directory.names_of(site) for site in ends.site_names]
    site_fits = np.array([not floor.site or any_match(floor.site, *names) for names in site_names])
    end_fits = host_fits[ends.hosts] & site_fits[ends.sites]
    return np.asarray(end_fits.any(axis=0))


def limits_of(links: Sequence[Link], floors: Sequence[Floor], metric: str, directory: Directory) -> Array:
    """Return each link's limit for the metric, or NaN where no floor covers it.

    A host's floor goes before its site's, and that before the mesh's. Of two of one rank the easier holds, since a link
    can do no better than its weaker end.
    """
    ends = Ends(links)
    easier = np.fmin if metric == "throughput" else np.fmax
    limits = np.full((len(_Precedence), len(links)), np.nan)
    for floor in floors:
        limit = _limit(floor, metric)
        if not limit:
            continue
        covered = _covered_links(floor, ends, directory)
        precedence = _precedence(floor)
        limits[precedence, covered] = easier(limits[precedence, covered], limit)
    first_that_is_set = np.isfinite(limits).argmax(axis=0)
    return np.asarray(limits[first_that_is_set, np.arange(len(links))])


def breaks(values: Array, limits: Array, metric: str) -> Array:
    """Mark the values that break their limits: too low for throughput, and too high for delay and loss."""
    if metric == "throughput":
        return np.asarray(values < limits)
    return np.asarray(values > limits)


def _problem(survey: LevelSurvey, blame: Blame, metric: Metric, limits: Array) -> Problem:
    """Make the record of links that break their limits. `limits` has an entry for each of the blamed links."""
    daily = survey.daily[metric][:, blame.rows]
    onset = survey.onset(breaks(daily, limits, metric), daily)
    level = level_of(blame, survey.present[metric], metric)
    expected = np.median(limits)
    if metric == "throughput":
        bottleneck = bottleneck_of(survey, blame)
        bound = f"the floor is {wording.quantity(expected, metric)}"
    else:
        bottleneck = UNKNOWN_BOTTLENECK
        bound = f"the limit is {wording.quantity(expected, metric)}"
    name = wording.METRIC_NAMES[metric].capitalize()
    return problem_at(
        blame,
        survey.levels,
        kind=ProblemKind.BELOW_FLOOR,
        metric=metric,
        summary=f"{name} is {level.in_words} {onset.in_words}; {bound}.{bottleneck.sentence}",
        measured=level.value,
        expected=expected,
        onset=onset,
        cause=bottleneck.cause,
    )


def below_floor(survey: LevelSurvey) -> Iterator[Problem]:
    """Yield a problem for each place or pair that breaks a floor. The operator's number is exact, with no leeway."""
    floors = survey.settings.floors
    if not floors or not survey.levels.links:
        return
    for metric in METRICS:
        present = survey.present[metric]
        if metric != "packet_loss":  # A ping's delay and a UDP test's rate are not what a floor means.
            present = np.where(survey.is_usual_test, present, np.nan)
        limits = limits_of(survey.levels.links, floors, metric, survey.directory)
        judged = np.isfinite(present) & np.isfinite(limits)
        wrong = breaks(present, limits, metric)
        for blame in roll_up(survey.ends, judged=judged, wrong=wrong, listed_alone=wrong, whole_mesh=True):
            if metric == "packet_loss" and may_be_a_burst(survey, blame):
                continue
            yield _problem(survey, blame, metric, limits[blame.rows])
