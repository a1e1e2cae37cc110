"""How a link was at a tick: the condition of each of its series, with its latest and its usual level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...conf import Settings
from ..measurements.mesh import METRICS, Link, Source, Span
from ..memo import MUTED, SeriesState
from ..records.encoding import Json
from ..records.series import LinkKey
from ..records.vocabulary import Metric
from ..store.past import Past
from .figures import Figure, Tests, figure_of, latest_figure


@dataclass(frozen=True, kw_only=True)
class SeriesFacts:
    """One metric of one link, at a tick."""

    link: Link
    metric: Metric
    condition: SeriesState | None  # This is what that tick made of it. It is None if the tick left no memo of the link.
    is_muted: bool
    latest: Figure
    usual: Figure | None  # This is of the history that a tick reads, up to where `latest` begins.

    def to_json(self) -> Json:
        return self.link._asdict() | {
            "metric": self.metric,
            "condition": None if self.condition is None else self.condition.name.lower(),
            "muted": self.is_muted,
            "latest": self.latest.to_json(),
            "usual": self.usual.to_json() if self.usual else None,
        }


def series_facts(
    links: Sequence[Link], tick: int, source: Source, past: Past, settings: Settings
) -> Iterator[SeriesFacts]:
    """Yield the facts of each series of the links that has tests in the tick's history."""
    mesh = source.read(links, Span.for_ticks([tick], settings))
    states_by_link = _stored_states(past, tick, {link.key for link in links})
    for number, link in enumerate(links):
        states = states_by_link.get(link.key)
        for channel, metric in enumerate(METRICS):
            start = tick - settings.history(metric)
            tests = Tests(metric, *mesh.series(number, channel, start, tick))
            latest = latest_figure(tests, tick, settings.windows.subject)
            if not latest:
                continue
            yield SeriesFacts(
                link=link,
                metric=metric,
                condition=SeriesState(states[channel] % MUTED) if states else None,
                is_muted=bool(states and states[channel] & MUTED),
                latest=latest,
                usual=figure_of(tests, start, latest.start),
            )


def _stored_states(past: Past, tick: int, wanted: set[LinkKey]) -> dict[LinkKey, list[int]]:
    """Return the state of each metric of the wanted links, as the tick's memo has them."""
    if not past.ticks(tick, tick):
        return {}
    known_links = past.links()
    (states,) = past.states([tick], len(known_links))
    return {link.key: states[number].tolist() for number, link in enumerate(known_links) if link.key in wanted}
