"""How a link was at a tick: the condition of each of its series, with its latest and its usual level."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ...conf import Settings
from ...conf.settings import Mute
from ...conf.times import DAY, HOUR
from ..measurements.mesh import METRICS, Link, Source, Span
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.series import LinkKey
from ..records.vocabulary import Direction, Metric
from ..store.store import Store
from .conditions import ConditionReader, LinkCondition, LinkState
from .figures import Figure, Tests, figure_of, latest_figure
from .records import RecordsAt
from .silent_series import SilenceFinder

LatestFigures = dict[tuple[LinkKey, str], Figure]  # These are by link and metric.
_LATEST_DENSE_READ = 6 * HOUR
_LONGEST_CLOSING = 14 * DAY


@dataclass(frozen=True, kw_only=True)
class SeriesFacts:
    """One metric of one link, at a tick."""

    link: Link
    metric: Metric
    condition: LinkCondition | None  # This is what the tick made of it, mutes aside. Without a memo it is None.
    is_muted: bool
    silence: Incident | None  # If it is silent, this incident says so.
    latest: Figure
    usual: Figure | None  # This is of the history that a tick reads, before `latest` and before any open fault.

    def to_json(self) -> Json:
        return self.link._asdict() | {
            "metric": self.metric,
            "condition": None if self.condition is None else self.condition.name.lower(),
            "muted": self.is_muted,
            "silence_id": self.silence.id if self.silence else None,
            "latest": self.latest.to_json(),
            "usual": self.usual.to_json() if self.usual else None,
        }


def series_facts(
    links: Sequence[Link],
    tick: int,
    source: Source,
    store: Store,
    settings: Settings,
    present_mutes: Sequence[Mute] | None = None,
) -> Iterator[SeriesFacts]:
    """Yield the facts of each series of the links that has tests in the tick's history.

    For the last tick, `present_mutes` replace the mutes that it knew.
    """
    mesh = source.read(links, Span.for_ticks([tick], settings))
    states = _states_of(links, tick, store, present_mutes)
    silences = _silences_of(states.values(), tick, store)
    for number, link in enumerate(links):
        state = states.get(link.key)
        fault_starts = _starts_of_open_faults(store, link, tick)
        for channel, metric in enumerate(METRICS):
            start = tick - settings.history(metric)
            tests = Tests(metric, *mesh.series(number, channel, start, tick))
            latest = latest_figure(tests, tick, settings.windows.subject)
            if not latest:
                continue
            condition = state.by_metric.get(metric, LinkCondition.UNTESTED) if state else None
            usual_until = min(latest.start, fault_starts.get(metric, tick))
            yield SeriesFacts(
                link=link,
                metric=metric,
                condition=condition,
                is_muted=state is not None and metric in state.muted_metrics,
                silence=silences.incident_of(link, metric) if condition == LinkCondition.SILENT else None,
                latest=latest,
                usual=figure_of(tests, start, usual_until),
            )


def _states_of(
    links: Sequence[Link], tick: int, store: Store, present_mutes: Sequence[Mute] | None
) -> dict[LinkKey, LinkState]:
    """Return the state of each of the links that the tick's memo has."""
    if not store.past.ticks(tick, tick):
        return {}
    reader = ConditionReader(past=store.past, links=store.past.links(), present_mutes=present_mutes)
    conditions = reader.at(tick)
    return {link.key: conditions.state(reader.numbers[link.key]) for link in links if link.key in reader.numbers}


def _silences_of(states: Iterable[LinkState], tick: int, store: Store) -> SilenceFinder:
    """Return a finder for the silent series among these. The incidents are read only if there are any."""
    if not any(LinkCondition.SILENT in state.by_metric.values() for state in states):
        return SilenceFinder([])
    return SilenceFinder(incident for _, incident in RecordsAt(store, tick).incidents(only_open=True))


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
