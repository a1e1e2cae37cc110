"""The routers that the mesh's traceroutes show, and the usual route of each traced link."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..causes.hours import NO_ROUTE
from .hops import RouteSurvey
from .paths import Path


@dataclass(frozen=True, kw_only=True)
class Routers:
    """What the traceroutes of a period show."""

    start: int
    end: int
    usual_paths: list[Path]  # Each traced link has its commonest one.
    link_counts: dict[str, int]  # So many links crossed each hop in some hour. The busiest hop comes first.
    usual_counts: Counter[str]  # So many have it on their commonest route.


def routers_of(survey: RouteSurvey) -> Routers:
    hours = survey.hours
    routes = survey.routes
    traced = np.flatnonzero((hours.routes != NO_ROUTE).any(axis=1))
    usual_paths = []
    usual_counts: Counter[str] = Counter()
    for number in traced.tolist():
        link_routes = hours.routes[number]
        hops = routes.path_of(routes.commonest(link_routes[link_routes != NO_ROUTE]))
        source, destination = hours.links[number].ends
        usual_paths.append([source, *hops, destination])
        usual_counts.update(set(hops))

    hours_on_hops = routes.hours_on_hops(hours.routes[traced], np.arange(len(traced))[:, None], len(traced))
    counts = (hours_on_hops > 0).sum(axis=0)
    busiest_first = np.argsort(-counts, kind="stable").tolist()
    return Routers(
        start=hours.start,
        end=hours.end,
        usual_paths=usual_paths,
        link_counts={routes.hop_names[hop]: int(counts[hop]) for hop in busiest_first if counts[hop]},
        usual_counts=usual_counts,
    )
