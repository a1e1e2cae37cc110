"""Reading a fault's measurements once more, for the figures that only its summary gives."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from ...conf import Settings
from ...models.compiled import Array
from ...models.numeric import range_quantile
from ..measurements.mesh import METRICS, RETRANSMITS, Link, Mesh, Source, link_of
from ..places.pooled import read_metric
from ..records.vocabulary import IntervalKind
from ..shares import is_majority
from ..tuning import TELLS
from .diagnosis import Retransmits
from .middles import worse_side_of_gap
from .troubles import Trouble


def _links_by_position(troubles: Sequence[Trouble]) -> dict[int, Link]:
    """Return the link of each trouble that has one, by the trouble's position. A host view has none."""
    links = {}
    for position, trouble in enumerate(troubles):
        if trouble.interval and not trouble.interval.is_host_view:
            links[position] = link_of(trouble.interval)
    return links


def _needs_measuring(trouble: Trouble, start: int, end: int, has_varied: bool) -> bool:
    """Say whether its level is not that of the period yet. A proved interval of just that period has it already.

    But if the fault has varied, the interval's median may lie between two levels. The level of a spread is not a mean
    or a median of the samples, so it is never measured again.
    """
    interval = trouble.interval
    if interval is None or trouble.kind == IntervalKind.SPREAD:
        return False
    if has_varied and trouble.metric != "packet_loss":
        return True
    return interval.is_proved_by_place or (interval.start, interval.end) != (start, end)


def with_level_of(trouble: Trouble, values: Array) -> Trouble:
    """Return the trouble with the level of these samples: their mean for loss, and else their median.

    If the median lies in a gap between two levels, the trouble gets the worse one, as its level "at times". If it shows
    little of the change, the link was mostly well. It then keeps its level, also as that "at times".
    """
    if trouble.metric == "packet_loss":
        return replace(trouble, level=float(values.mean()))
    worse_level = worse_side_of_gap(values.tolist(), trouble.baseline)
    if worse_level is not None:
        return replace(trouble, level=worse_level, is_at_times=True)
    level = range_quantile(values, 0, len(values), 0.5)
    share_of_the_change = (level - trouble.baseline) / ((trouble.level - trouble.baseline) or 1)
    if share_of_the_change < TELLS:
        return replace(trouble, is_at_times=True)
    return replace(trouble, level=level)


class Remeasurer:
    """Reads measurements as of one tick."""

    def __init__(self, source: Source, settings: Settings, tick: int) -> None:
        self._source = source
        self._settings = settings
        self.tick = tick

    def oldest(self, metric: str) -> int:
        """Return the earliest time of a metric that a tick may read."""
        return self.tick - self._settings.history(metric)

    def over(self, troubles: Sequence[Trouble], start: int, end: int, has_varied: bool = False) -> list[Trouble]:
        """Return one metric's troubles, each with the level of its samples from `start` up to and including `end`."""
        links = {
            position: link
            for position, link in _links_by_position(troubles).items()
            if _needs_measuring(troubles[position], start, end, has_varied)
        }
        measured = list(troubles)
        if not links:
            return measured
        metric = troubles[0].metric
        mesh = read_metric(self._source, list(links.values()), metric, start, end + 1)
        for number, position in enumerate(links):
            _, values = mesh.series(number, METRICS.index(metric), start, end + 1)
            if len(values):
                measured[position] = with_level_of(troubles[position], values)
        return measured

    def series(self, links: Sequence[Link], metric: str, start: int, end: int) -> list[tuple[Array, Array]]:
        """Return each link's times and values from `start` up to and including `end`, as far as a tick reads."""
        start = max(start, self.oldest(metric))
        stop = min(end + 1, self.tick)
        mesh = read_metric(self._source, links, metric, min(start, stop), stop)
        return [mesh.series(number, METRICS.index(metric), start, stop) for number in range(len(links))]

    def traceroutes(self, links: Sequence[Link], start: int, end: int) -> Mesh:
        """Return a mesh with the links' traceroutes from `start` up to but not including `end`."""
        return read_metric(self._source, links, "delay", min(start, end), end)

    def retransmits(self, troubles: Sequence[Trouble]) -> Retransmits | None:
        """Count the retransmits around these falls in throughput. It is None unless most links count them."""
        links = _links_by_position(troubles)
        oldest = self.oldest("throughput")
        mesh = read_metric(self._source, list(links.values()), "throughput", oldest, self.tick)
        if not mesh.has_samples_of(RETRANSMITS):
            return None
        usual = []
        troubled = []
        for number, position in enumerate(links):
            trouble = troubles[position]
            _, before = mesh.series(number, RETRANSMITS, oldest, trouble.start)
            _, during = mesh.series(number, RETRANSMITS, trouble.start, trouble.end + 1)
            if len(before) and len(during):
                usual.append(median(before.tolist()))
                troubled.append(median(during.tolist()))
        if not is_majority(len(usual), of=len(links)):
            return None
        return Retransmits(before=median(usual), during=median(troubled))
