"""Scores for a link that only its place has proved: measured once, on its own window, when that has enough samples."""

from collections.abc import Callable

from ...conf import Settings
from ..measurements.mesh import METRICS, Source, Span, link_of
from ..records.findings import Interval
from .chunk import LINKS_PER_CHUNK, Chunk, referent_limits, seed_of
from .opinions import interval_fields
from .register import Register
from .rules import shift_rule
from .tally import Tally
from .windows import Request


def _is_due(interval: Interval, cadence: float, settings: Settings) -> bool:
    lasted = interval.end - interval.start
    return lasted >= (settings.windows.subject_samples - 1.5) * cadence if interval.is_open else lasted > 0


def score_pooled(
    register: Register, cadence_of: Callable[[Interval], float], source: Source, settings: Settings, tally: Tally
) -> None:
    waiting = (x for x in register.changed.values() if x.is_pooled and not x.detectors)
    due, tick = sorted((x for x in waiting if _is_due(x, cadence_of(x), settings)), key=lambda x: x.id), register.tick
    for first in range(0, len(due) if settings.detectors else 0, LINKS_PER_CHUNK):
        some, requests = due[first : first + LINKS_PER_CHUNK], []
        links = {each.link_key: link_of(each) for each in some}
        chunk = Chunk(source.read([*links.values()], Span.for_ticks([tick], settings)), [], settings, details=False)
        seen, chunk.verdicts.tally = chunk.survey(tick), tally
        for each in some:
            series = chunk.mesh.numbers[each.link_key], METRICS.index(each.metric)
            since, excluded = referent_limits(x for x in register.on_series(each.series) if x.start < each.start)
            low, onset, high = (chunk.position(seen, *series, time) for time in (since, each.start, each.end + 1))
            rule = shift_rule(each.metric, each.direction, tick, settings)
            smallest, seed = (
                max(rule.absolute, rule.relative * each.baseline),
                seed_of(chunk.series_key(*series), each.start),
            )
            requests.append(Request(*series, low, onset, onset, high, excluded, seed, smallest))
        usable = [
            (x, request)
            for x, request in zip(some, requests, strict=True)
            if request.low < request.change < request.high
        ]
        for (each, _), opinions in zip(usable, chunk.ask(seen, [x for _, x in usable]) if usable else (), strict=True):
            register.amend(each.id, **interval_fields(opinions))
