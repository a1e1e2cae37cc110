"""How a link was at a tick: the condition of each of its series, with its latest and its usual level."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ...conf import Settings
from ...conf.settings import Mute
from ...conf.times import DAY
from ..measurements.mesh import METRICS, Link, Source, Span
from ..records.encoding import Json, optional_json
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.series import LinkKey
from ..records.vocabulary import Direction, Metric
from ..store.store import Store
from .conditions import ConditionReader, LinkCondition, LinkState
from .figures import Figure, Tests, figure_of, latest_figure
from .gauge import reach_of_latest
from .periods import parts_outside
from .records import RecordsAt
from .silent_series import SilenceFinder

LatestFigures = dict[tuple[LinkKey, str], Figure]  # These are by link and metric.
# An interval ends with its last bad test, which for throughput may be days before the tick that closes it.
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
            "usual": optional_json(self.usual),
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
        intervals = _recent_intervals(store, link, tick)
        for channel, metric in enumerate(METRICS):
            start = tick - settings.history(metric)
            tests = Tests(metric, *mesh.series(number, channel, start, tick))
            latest, usual = latest_and_usual(tests, intervals, tick, settings)
            if not latest:
                continue
            condition = state.by_metric.get(metric, LinkCondition.UNTESTED) if state else None
            yield SeriesFacts(
                link=link,
                metric=metric,
                condition=condition,
                is_muted=state is not None and metric in state.muted_metrics,
                silence=silences.incident_of(link, metric) if condition == LinkCondition.SILENT else None,
                latest=latest,
                usual=usual,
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


def latest_and_usual(
    tests: Tests, intervals: Iterable[Interval], tick: int, settings: Settings
) -> tuple[Figure | None, Figure | None]:
    """Return a series' latest and usual figure. `intervals` are those of its link, as they were at the tick."""
    latest = latest_figure(tests, tick, settings.windows.subject)
    if not latest:
        return None, None
    faults = [
        interval for interval in intervals if interval.metric == tests.metric and interval.direction == Direction.WORSE
    ]
    start = tick - settings.history(tests.metric)
    end = min([latest.start, *(fault.start for fault in faults if fault.is_open)])
    if tests.metric != "packet_loss":
        return latest, figure_of(tests, start, end)
    # One outage would make the mean of days, so loss is taken from the clean stretch with the most tests.
    clean_stretches = parts_outside((start, end), [(fault.start, fault.end + 1) for fault in faults])
    of_stretches = [figure_of(tests, *stretch) for stretch in clean_stretches]
    return latest, max(filter(None, of_stretches), key=lambda figure: figure.tests or 0, default=None)


def _recent_intervals(store: Store, link: Link, tick: int) -> list[Interval]:
    """Return the link's intervals of the time before the tick, as they were then."""
    records = RecordsAt(store, tick)
    stored = store.intervals.between_hosts_of(link.key, tick - _LONGEST_CLOSING, tick)
    shown = (records.interval_as_shown(interval) for interval in stored if interval.link_key == link.key)
    return [interval for interval in shown if interval]


def latest_figures(links: Sequence[Link], tick: int, source: Source, settings: Settings) -> LatestFigures:
    """Return the `latest` of `series_facts` alone, which is quick enough for many links.

    Delay and loss are read for a few hours only, so a series that has been silent for longer has no figure.
    """
    dense_start = tick - reach_of_latest("delay", settings)
    sparse_start = tick - reach_of_latest("throughput", settings)
    mesh = source.read(links, Span(start=dense_start, throughput_start=sparse_start, end=tick))
    figures = {}
    for number, link in enumerate(links):
        for channel, metric in enumerate(METRICS):
            start = sparse_start if metric == "throughput" else dense_start
            tests = Tests(metric, *mesh.series(number, channel, start, tick))
            if latest := latest_figure(tests, tick, settings.windows.subject):
                figures[link.key, str(metric)] = latest
    return figures
