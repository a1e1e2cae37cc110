"""What every detector says of the last hour of every series, tick by tick, flagged or not."""

from collections.abc import Iterator, Sequence

from ...conf import Settings
from ...models.base import CHANCE
from ..evidence.chunk import LINKS_PER_CHUNK, Chunk
from ..evidence.opinions import Opinion
from ..evidence.scorecard import score_of
from ..evidence.tally import STATISTICS
from ..measurements.mesh import CHANNELS, JITTER, METRICS, Link, Mesh, Span
from ..records.encoding import Json
from ..records.interval import Interval
from ..records.state import as_of
from ..replay import replay

_FEATURES = CHANNELS[: JITTER + 1]
COLUMNS = (
    *("tick", *Link._fields, "metric"),
    *("detector", "score", "threshold", "flagged", *STATISTICS, *CHANCE),
    *(f"importance_{feature}" for feature in _FEATURES),
)


def _columns_of(opinion: Opinion) -> Json:
    """Return the columns that come from one detector. Without a score, it has no importances either."""
    score = score_of(opinion)
    columns = score.to_json()
    columns["detector"] = columns.pop("name")
    if score.score is not None:
        columns |= {f"importance_{feature}": share for feature, share in opinion.importances().items()}
    return columns


def _known_at(tick: int, intervals: Sequence[Interval], settings: Settings) -> Iterator[Interval]:
    """Yield the intervals that the state would have held at this tick, as they were then."""
    for interval in intervals:
        if interval.detected_at <= tick <= interval.end + settings.history(interval.metric):
            yield as_of(interval, tick)


def _rows_at(tick: int, mesh: Mesh, intervals: Sequence[Interval], settings: Settings) -> Iterator[Json]:
    """Yield a row for each series of the mesh and each detector."""
    chunk = Chunk(mesh, _known_at(tick, intervals, settings), settings, details=False)
    seen = chunk.survey(tick)
    requests = chunk.latest_subjects(seen, tick)
    for request, opinions in zip(requests, chunk.ask(seen, requests), strict=True):
        series = {"tick": tick, **mesh.links[request.link]._asdict(), "metric": METRICS[request.channel]}
        for opinion in opinions:
            yield series | _columns_of(opinion)


def every_window(mesh: Mesh, settings: Settings, start: int | None, end: int | None) -> Iterator[Json]:
    """Yield rows with the `COLUMNS`. A replay runs first, so that known trouble stays out of each referent."""
    outcome = replay(mesh, settings, start, end)
    if not outcome.ticks:
        return
    by_own_verdict = [interval for interval in outcome.intervals if not interval.is_proved_by_place]
    for first in range(0, len(mesh.links), LINKS_PER_CHUNK):
        part = mesh.read(mesh.links[first : first + LINKS_PER_CHUNK], Span.for_ticks(outcome.ticks, settings))
        intervals = [interval for interval in by_own_verdict if interval.link_key in part.numbers]
        for tick in outcome.ticks:
            yield from _rows_at(tick, part, intervals, settings)
