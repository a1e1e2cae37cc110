"""The series that a study's models are given, and how a mesh's measurements become such series."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

from ...conf import InputError
from ...conf.section import nearest
from ...models.compiled import Array
from ..measurements.mesh import DELAY, JITTER, LOSS, ROUTE, THROUGHPUT, Link, Mesh
from .paths import path_changes


class StudyMetric(StrEnum):
    """What a study can take from each link."""

    DELAY = "delay"
    JITTER = "jitter"
    PACKET_LOSS = "packet_loss"
    THROUGHPUT = "throughput"
    PATH = "path"


LATENCY_METRICS = (StudyMetric.DELAY, StudyMetric.JITTER, StudyMetric.PACKET_LOSS)


def metrics_named(names: str | Collection[str] | None) -> tuple[StudyMetric, ...]:
    """Return the metrics of a list of names, or of text such as `delay,jitter`. Without names, return all."""
    if not names:
        return tuple(StudyMetric)
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",")]
    for name in names:
        if name not in tuple(StudyMetric):
            raise InputError(f"a study has no metric {name!r}; {nearest(name, map(str, StudyMetric))}")
    return tuple(map(StudyMetric, names))


_CHANNEL_BY_METRIC = {
    StudyMetric.DELAY: DELAY,
    StudyMetric.JITTER: JITTER,
    StudyMetric.PACKET_LOSS: LOSS,
    StudyMetric.THROUGHPUT: THROUGHPUT,
    StudyMetric.PATH: ROUTE,
}


@dataclass(frozen=True)
class Series:
    """One feature of a study. An extra series has no link and no metric."""

    name: str  # Importances give this name.
    times: Array  # int64 ms, rising
    values: Array  # finite; for a path, 1 where it has changed and else 0
    metric: StudyMetric | None = None
    link: Link | None = None


def series_of_links(mesh: Mesh, metrics: Collection[StudyMetric] = tuple(StudyMetric)) -> list[Series]:
    """Return a series for each of these metrics of each link, if it has any measurements."""
    found = []
    for number, link in enumerate(mesh.links):
        for metric, channel in _CHANNEL_BY_METRIC.items():
            if metric not in metrics:
                continue
            times, values = mesh.series(number, channel)
            if metric is StudyMetric.PATH:
                times, values = path_changes(times, values, mesh.paths)
            if len(times):
                found.append(Series(f"{link.name}: {metric}", times, values, metric, link))
    return found
