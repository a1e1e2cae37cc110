"""Every detector on the last hour of every series, tick by tick, flagged or not."""

from collections.abc import Iterator

from ...conf import Settings
from ...models.base import CHANCE
from ..evidence.chunk import LINKS_PER_CHUNK, Chunk
from ..evidence.opinions import Opinion, entry_of
from ..evidence.tally import STATISTICS
from ..measurements.mesh import CHANNELS, JITTER, METRICS, Link, Mesh, Span
from ..records.findings import Json
from ..records.state import as_of
from ..replay import replay

COLUMNS = (
    *("tick", *Link._fields, "metric", "detector", "score", "threshold", "flagged", *STATISTICS, *CHANCE),
    *(f"importance_{name}" for name in CHANNELS[: JITTER + 1]),
)


def _row(opinion: Opinion) -> Json:
    entry, shares = entry_of(opinion), {f"importance_{name}": x for name, x in opinion.importances().items()}
    return {"detector": entry.pop("name"), **entry, **(shares if entry["score"] is not None else {})}


def every_window(mesh: Mesh, settings: Settings, start: int | None, end: int | None) -> Iterator[Json]:
    """Known trouble stays out of each referent, as in a tick."""
    outcome = replay(mesh, settings, start, end)
    for first in range(0, len(mesh.links) if outcome.ticks else 0, LINKS_PER_CHUNK):
        part = mesh.read(mesh.links[first : first + LINKS_PER_CHUNK], Span.for_ticks(outcome.ticks, settings))
        own = [x for x in outcome.intervals if x.link_key in part.numbers and not x.is_proved_by_place]
        for tick in outcome.ticks:
            known = (as_of(x, tick) for x in own if x.detected_at <= tick <= x.end + settings.history(x.metric))
            chunk = Chunk(part, known, settings, details=False)
            requests = chunk.latest_subjects(seen := chunk.survey(tick), tick)
            for request, opinions in zip(requests, chunk.ask(seen, requests), strict=True):
                series = {"tick": tick, **part.links[request.link]._asdict(), "metric": METRICS[request.channel]}
                yield from (series | _row(each) for each in opinions)
