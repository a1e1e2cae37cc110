"""Who depends on a hop, when it was in use, and how the same links fare with it and without it."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...conf.times import HOUR
from ...models.compiled import Array
from ..causes.hours import NO_ROUTE, Hours
from ..causes.routes import UNTRACED, Routes
from ..causes.tuning import WEEKS
from ..measurements.mesh import METRICS, Link
from ..records.problems import Problem
from ..records.series import LinkKey
from .contrast import Contrast, hop_contrast
from .hourly import HourReader, as_number_of, links_between, sample_of
from .patterns import MOST_COMPARED, with_witnesses

_MOST_LINKS_FOR_ALL_WEEKS = 600  # Of a larger mesh, only the last week is searched for a hop's links.
MOST_SURVEYED = 800


class RouteSurvey:
    """The traceroutes of the whole mesh, or of a sample of a large one."""

    def __init__(self, mesh_links: Sequence[Link], reader: HourReader, most_weeks: int = WEEKS) -> None:
        self.is_cut_to_a_week = len(mesh_links) > _MOST_LINKS_FOR_ALL_WEEKS
        self.is_sample = len(mesh_links) > MOST_SURVEYED
        weeks = 1 if self.is_cut_to_a_week else most_weeks
        self.hours = reader.read(sample_of(mesh_links, MOST_SURVEYED), weeks)

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.hours)

    def links_crossing(self, hop: str) -> list[Link]:
        crosses = _crossings(self.hours, self.routes, hop).any(axis=1)
        return [self.hours.links[number] for number in np.flatnonzero(crosses).tolist()]


@dataclass(frozen=True, kw_only=True)
class Dependent:
    """A traced link that has crossed the hop."""

    link: Link
    traced_hours: int
    crossing_hours: int
    last_crossed: int  # The last of those hours ended then.

    @property
    def share(self) -> float:
        return self.crossing_hours / self.traced_hours


@dataclass(frozen=True, kw_only=True)
class HopUse:
    """A hop's last eight weeks. A link crosses it in an hour if half or more of that hour's traceroutes do."""

    start: int
    end: int
    asn: int | None
    dependents: list[Dependent]  # The one that depends on it most comes first.
    crossing_counts: Array  # For each hour, so many of the dependents crossed it,
    traced_counts: Array  # and so many were traced.
    contrasts: list[Contrast]
    is_sample: bool  # More links were seen to cross it than were read.

    @property
    def sources(self) -> list[tuple[str, int]]:
        """The sites at which the dependents begin, each with their number, the commonest first."""
        return Counter(dependent.link.ends[0] for dependent in self.dependents).most_common()

    @property
    def destinations(self) -> list[tuple[str, int]]:
        return Counter(dependent.link.ends[1] for dependent in self.dependents).most_common()

    @property
    def share(self) -> float:
        """The share of the dependents' traced hours in which they crossed it."""
        return float(self.crossing_counts.sum() / max(self.traced_counts.sum(), 1))


def use_of_hop(
    hop: str, candidates: Collection[LinkKey], problems: Sequence[Problem], links: Sequence[Link], reader: HourReader
) -> HopUse:
    """Read the `candidates`, which may cross the hop. The untraced links of its `problems` are compared too."""
    keys_of_problems = {key for problem in problems for key in problem.link_keys}
    keys = keys_of_problems.union(candidates)
    pairs = sorted({link.site_pair for link in links if link.key in keys})
    chosen = links_between(set(sample_of(pairs, MOST_COMPARED)), links)
    hours = reader.read(with_witnesses(chosen, problems, links))
    routes = Routes(hours)

    crosses = _crossings(hours, routes, hop)
    is_traced = hours.routes != NO_ROUTE
    users = np.flatnonzero(crosses.any(axis=1))
    dependents = [
        Dependent(
            link=hours.links[number],
            traced_hours=int(is_traced[number].sum()),
            crossing_hours=int(crosses[number].sum()),
            last_crossed=int(hours.times[crosses[number]][-1]) + HOUR,
        )
        for number in users.tolist()
    ]
    is_of_problem = np.array([link.key in keys_of_problems for link in hours.links], bool)
    compared = np.flatnonzero(is_of_problem | (routes.tracers != UNTRACED))
    witnesses = [group for problem in problems for group in problem.witnesses]
    contrasts = [hop_contrast(hours, routes, compared, metric, hop, witnesses) for metric in reversed(METRICS)]
    return HopUse(
        start=hours.start,
        end=hours.end,
        asn=as_number_of(hop, hours),
        dependents=sorted(dependents, key=lambda dependent: -dependent.share),
        crossing_counts=crosses[users].sum(axis=0),
        traced_counts=is_traced[users].sum(axis=0),
        contrasts=[contrast for contrast in contrasts if contrast],
        is_sample=len(pairs) > MOST_COMPARED,
    )


def _crossings(hours: Hours, routes: Routes, hop: str) -> Array:
    """Say of each link and hour whether its own traceroutes crossed the hop."""
    if hop not in routes.hop_numbers:
        return np.zeros(hours.routes.shape, bool)
    return routes.crosses(hours.routes, routes.hop_numbers[hop])
