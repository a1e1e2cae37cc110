"""How a link was at a tick: the condition of each of its series, with its latest and its usual level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...conf import Settings
from ...conf.times import DAY, HOUR
from ..measurements.mesh import METRICS, Link, Source, Span
from ..memo import MUTED, SeriesState
from ..records.encoding import Json
from ..records.series import LinkKey
from ..records.vocabulary import Direction, Metric
from ..store.past import Past
from ..store.store import Store
from .figures import Figure, Tests, figure_of, latest_figure
from .records import RecordsAt

LatestFigures = dict[tuple[LinkKey, str], Figure]  # These are by link and metric.
_LATEST_DENSE_READ = 6 * HOUR
_LONGEST_CLOSING = 14 * DAY


@dataclass(frozen=True, kw_only=True)
class SeriesFacts:
    """One metric of one link, at a tick."""

    link: Link
    metric: Metric
    condition: SeriesState | None  # This is what that tick made of it. It is None if the tick left no memo of the link.
    is_muted: bool
    latest: Figure
    usual: Figure | None  # This is of the history that a tick reads, before `latest` and before any open fault.

    def to_json(self) -> Json:
        return self.link._asdict() | {
            "metric": self.metric,
            "condition": None if self.condition is None else self.condition.name.lower(),
            "muted": self.is_muted,
            "latest": self.latest.to_json(),
            "usual": self.usual.to_json() if self.usual else None,
        }


def series_facts(
    links: Sequence[Link], tick: int, source: Source, store: Store, settings: Settings
) -> Iterator[SeriesFacts]:
    """Yield the facts of each series of the links that has tests in the tick's history."""
    mesh = source.read(links, Span.for_ticks([tick], settings))
    states_by_link = _stored_states(store.past, tick, {link.key for link in links})
    for number, link in enumerate(links):
        states = states_by_link.get(link.key)
        fault_starts = _starts_of_open_faults(store, link, tick)
        for channel, metric in enumerate(METRICS):
            start = tick - settings.history(metric)
            tests = Tests(metric, *mesh.series(number, channel, start, tick))
            latest = latest_figure(tests, tick, settings.windows.subject)
            if not latest:
                continue
            condition, is_muted = _decoded(states[channel]) if states else (None, False)
            usual_until = min(latest.start, fault_starts.get(metric, tick))
            yield SeriesFacts(
                link=link,
                metric=metric,
                condition=condition,
                is_muted=is_muted,
                latest=latest,
                usual=figure_of(tests, start, usual_until),
            )


def _decoded(stored_state: int) -> tuple[SeriesState, bool]:
    """Return the condition in a memo's state, and whether its bit for a mute is set."""
    return SeriesState(stored_state & ~MUTED), bool(stored_state & MUTED)


def _starts_of_open_faults(store: Store, link: Link, tick: int) -> dict[Metric, int]:
    """Return, by metric, when the trouble began that the link had at the tick."""
    starts: dict[Metric, int] = {}
    records = RecordsAt(store, tick)
    # An interval ends with its last bad test, which for throughput may be days before the tick that closes it.
    for stored in store.intervals.between_hosts_of(link.key, tick - _LONGEST_CLOSING, tick):
        interval = records.interval(stored.id)
        if interval and interval.is_open and interval.link_key == link.key and interval.direction == Direction.WORSE:
            starts[interval.metric] = min(interval.start, starts.get(interval.metric, tick))
    return starts


def latest_figures(links: Sequence[Link], tick: int, source: Source, settings: Settings) -> LatestFigures:
    """Return the `latest` of `series_facts` alone, which is quick enough for many links.

    Delay and loss are read for a few hours only, so a series that has been silent for longer has no figure.
    """
    dense_start = tick - max(_LATEST_DENSE_READ, settings.windows.subject)
    sparse_start = tick - settings.history("throughput")
    mesh = source.read(links, Span(start=dense_start, throughput_start=sparse_start, end=tick))
    figures = {}
    for number, link in enumerate(links):
        for channel, metric in enumerate(METRICS):
            start = sparse_start if metric == "throughput" else dense_start
            tests = Tests(metric, *mesh.series(number, channel, start, tick))
            if latest := latest_figure(tests, tick, settings.windows.subject):
                figures[link.key, str(metric)] = latest
    return figures


def _stored_states(past: Past, tick: int, wanted: set[LinkKey]) -> dict[LinkKey, list[int]]:
    """Return the state of each metric of the wanted links, as the tick's memo has them."""
    if not past.ticks(tick, tick):
        return {}
    known_links = past.links()
    (states,) = past.states([tick], len(known_links))
    return {link.key: states[number].tolist() for number, link in enumerate(known_links) if link.key in wanted}
