"""Asking the classifiers about the window of an interval on its own link."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ...conf import Settings
from ...models.changes.runs import MIN_REFERENT, MIN_SAMPLES
from ...models.classifiers.split_sample import Classifier
from ..evidence.chunk import LINKS_PER_CHUNK, Chunk, seed_of
from ..evidence.limits import referent_limits
from ..evidence.opinions import Detail, Opinion
from ..evidence.scorecard import Scorecard
from ..evidence.survey import Survey
from ..evidence.windows import Request
from ..measurements.mesh import METRICS, Source, link_of, unique_links
from ..places.pooled import read_metric
from ..records.copying import replace
from ..records.interval import Interval


class IntervalWindow(NamedTuple):
    """The samples on which an interval is scored. Times are in ms."""

    interval: Interval
    earlier: Sequence[Interval]  # These came before it on its series, and their samples stay out of the referent.
    end: int  # The subject includes this time.
    subject_start: int = 0  # With 0, the subject begins at the interval's onset.
    referent_start: int = 0  # With 0, the referent reaches back as far as usual.


class Scored(NamedTuple):
    """An interval's scores, and a way to make the data behind them."""

    scores: Scorecard
    detail: Callable[[], Detail] | None


def with_new_scores(interval: Interval, scores: Scorecard) -> Interval:
    """Return the interval with these scores. It keeps what detectors said that were not asked again."""
    asked = {detector.name for detector in scores.detectors}
    not_asked = [detector for detector in interval.detectors if detector.name not in asked]
    return replace(scores.applied_to(interval), detectors=[*scores.detectors, *not_asked])


def classifiers_alone(settings: Settings) -> Settings:
    """Return the settings without the detectors that are not classifiers."""
    names = [name for name in settings.detectors if isinstance(settings.detector(name), Classifier)]
    return settings.model_copy(update={"detectors": names})


def has_enough_rows(opinions: Sequence[Opinion]) -> bool:
    """Say whether the window of these opinions can be scored. With fewer rows, a fold would be trained on one."""
    return opinions[0].subject_rows >= MIN_SAMPLES and opinions[0].referent_rows >= MIN_REFERENT // 2


def _request(window: IntervalWindow, chunk: Chunk, seen: Survey) -> Request:
    """Turn a window's times into rows of the chunk's mesh. Its seed depends on the onset, so a rerun draws the same."""
    interval = window.interval
    link = chunk.mesh.numbers[interval.link_key]
    channel = METRICS.index(interval.metric)
    normal_since, excluded = referent_limits(window.earlier)
    referent_row = chunk.position(seen, link, channel, window.referent_start or normal_since)
    onset_row = chunk.position(seen, link, channel, interval.start)
    subject_row = chunk.position(seen, link, channel, window.subject_start or interval.start)
    end_row = chunk.position(seen, link, channel, window.end + 1)
    seed = seed_of(chunk.series_name(link, channel), interval.start)
    return Request(link, channel, min(referent_row, onset_row), onset_row, subject_row, end_row, excluded, seed)


def _ask(windows: Sequence[IntervalWindow], source: Source, settings: Settings, tick: int) -> list[list[Opinion]]:
    """Read the links of these windows, and ask about each. They are all on throughput, or none is."""
    metric = windows[0].interval.metric
    links = unique_links(link_of(window.interval) for window in windows)
    mesh = read_metric(source, links, metric, tick - settings.history(metric), tick)
    chunk = Chunk(mesh, (), settings, details=False)
    seen = chunk.survey(tick)
    return chunk.ask(seen, [_request(window, chunk, seen) for window in windows])


def opinions_by_id(
    windows: Iterable[IntervalWindow], source: Source, settings: Settings, tick: int
) -> dict[str, list[Opinion]]:
    """Return the opinions on each window, by its interval's id. `settings` must list only classifiers."""
    in_link_order = sorted(windows, key=lambda window: window.interval.link_key)
    of_latency = [window for window in in_link_order if window.interval.metric != "throughput"]
    of_throughput = [window for window in in_link_order if window.interval.metric == "throughput"]
    opinions: dict[str, list[Opinion]] = {}
    for of_one_test in (of_latency, of_throughput):
        for first in range(0, len(of_one_test), LINKS_PER_CHUNK):
            batch = of_one_test[first : first + LINKS_PER_CHUNK]
            ids = [window.interval.id for window in batch]
            opinions.update(zip(ids, _ask(batch, source, settings, tick), strict=True))
    return opinions
