"""The classifiers on an interval's own window, or on its place's."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ...conf import Settings
from ...models.changes.runs import MIN_REFERENT, MIN_SAMPLES
from ...models.classifiers.split_sample import Classifier
from ..evidence.chunk import LINKS_PER_CHUNK, Chunk, referent_limits, seed_of
from ..evidence.opinions import Detail, Opinion
from ..evidence.windows import Request
from ..measurements.mesh import METRICS, Source, link_of, unique_links
from ..places.pooled import read_metric
from ..records.findings import Interval, Json


class Window(NamedTuple):
    interval: Interval
    earlier: Sequence[Interval]  # on its series; their samples are no referent
    end: int
    subject_start: int = 0  # if that is not its onset
    referent_start: int = 0  # if that is later than usual


class Scored(NamedTuple):
    fields: Json
    detail: Callable[[], Detail] | None


def classifiers_alone(settings: Settings) -> Settings:
    names = [name for name in settings.detectors if isinstance(settings.detector(name), Classifier)]
    return settings.model_copy(update={"detectors": names})


def has_enough(opinions: Sequence[Opinion]) -> bool:
    """With fewer rows, a fold would be trained on one."""
    windows, row = opinions[0].windows, opinions[0].row
    subject = windows.offsets[row + 1] - windows.offsets[row] - windows.subject_from[row]
    return bool(subject >= MIN_SAMPLES and windows.referent_rows[row] >= MIN_REFERENT // 2)


def _of_one_kind(windows: Sequence[Window], source: Source, settings: Settings, tick: int) -> list[list[Opinion]]:
    metric = windows[0].interval.metric
    oldest = tick - settings.history(metric)
    mesh = read_metric(source, unique_links(link_of(each.interval) for each in windows), metric, oldest, tick)
    chunk = Chunk(mesh, (), settings, details=False)
    seen, requests = chunk.survey(tick), []
    for each in windows:
        interval, (normal_since, excluded) = each.interval, referent_limits(each.earlier)
        series = mesh.numbers[interval.link_key], METRICS.index(interval.metric)
        edges = each.referent_start or normal_since, interval.start, each.subject_start or interval.start, each.end + 1
        low, onset, subject, high = (chunk.position(seen, *series, time) for time in edges)
        seed = seed_of(chunk.series_key(*series), interval.start)
        requests.append(Request(*series, min(low, onset), onset, subject, high, excluded, seed))
    return chunk.ask(seen, requests)


def opinions_by_id(
    windows: Iterable[Window], source: Source, settings: Settings, tick: int
) -> dict[str, list[Opinion]]:
    """`settings` list only classifiers."""
    ordered, found = sorted(windows, key=lambda each: each.interval.link_key), dict[str, list[Opinion]]()
    for sparse in (False, True):
        own = [each for each in ordered if (each.interval.metric == "throughput") == sparse]
        for some in (own[first : first + LINKS_PER_CHUNK] for first in range(0, len(own), LINKS_PER_CHUNK)):
            found |= zip((each.interval.id for each in some), _of_one_kind(some, source, settings, tick), strict=True)
    return found
