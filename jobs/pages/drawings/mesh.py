"""The mesh in two pictures: sites by sites at one tick, and sites over time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ....pipeline.facts.conditions import ConditionHistory, ConditionsAt, LinkCondition
from ....pipeline.measurements.mesh import METRICS
from ....pipeline.records import wording
from ....pipeline.records.incident import Incident
from ....pipeline.records.vocabulary import Metric
from .letters import rows_of_letters
from .sites import NumberedSites
from .timeline import Timeline, sites_timeline


@dataclass(frozen=True, kw_only=True)
class ConditionGrid:
    """The worst link from each site to each other, for one metric and IP version. A row of letters is a sender's."""

    name: str
    metric: Metric
    ip: int
    rows: list[str]
    unwell: int  # So many of its cells are unwell.


@dataclass(frozen=True, kw_only=True)
class MeshPictures(Timeline):
    """The sites over time, and their grids at the last tick."""

    grids: list[ConditionGrid]


def _grids(conditions: ConditionsAt, sites: NumberedSites) -> Iterator[ConditionGrid]:
    """Yield a grid for each metric and IP version that is tested."""
    versions = np.array([link.ip_version for link in conditions.links])
    for metric, of_metric in zip(METRICS, conditions.shown.T, strict=True):
        for version in np.unique(versions[of_metric != LinkCondition.UNTESTED]).tolist():
            is_wanted = versions == version
            cells = np.zeros((len(sites.names), len(sites.names)), np.uint8)
            np.maximum.at(cells, (sites.sources[is_wanted], sites.destinations[is_wanted]), of_metric[is_wanted])
            yield ConditionGrid(
                name=f"{wording.METRIC_NAMES[metric]}, IPv{version}",
                metric=metric,
                ip=version,
                rows=rows_of_letters(cells),
                unwell=int((cells >= LinkCondition.UNWELL).sum()),
            )


def mesh_pictures(history: ConditionHistory, incidents: Iterable[Incident]) -> MeshPictures:
    """Return both pictures. If there are very many incidents, only the first ones get bars."""
    sites = NumberedSites(history.links)
    timeline = sites_timeline(history, sites, incidents)
    return MeshPictures(**vars(timeline), grids=list(_grids(history.latest, sites)))
