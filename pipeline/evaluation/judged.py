"""Operators' verdicts on incidents as labels: which sensitivity would have served them best?"""

from collections.abc import Sequence
from typing import NamedTuple

from ...conf import Settings
from ...models.changes.runs import LOOKBACK
from ..measurements.mesh import Link, Source, Span
from ..records.findings import Incident
from ..replay import replay

SENSITIVITIES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
_MOST_LINKS = 50


class Outcome(NamedTuple):
    sensitivity: float
    real_kept: int
    real: int
    false_kept: int
    false: int


def outcomes(incidents: Sequence[Incident], source: Source, settings: Settings) -> list[Outcome]:
    """Each incident's links are replayed around its onset. It is kept if any of them is flagged."""
    kept: dict[float, list[bool]] = {each: [] for each in sorted({*SENSITIVITIES, settings.sensitivity})}
    for incident in incidents:
        start, end = (
            incident.start,
            max(incident.detected_at, min(incident.end, incident.start + LOOKBACK)) + settings.windows.tick,
        )
        mesh = source.read(
            [Link(**each) for each in incident.links[:_MOST_LINKS]], Span.for_ticks([start, end], settings)
        )
        for sensitivity, flags in kept.items():
            found = replay(mesh, settings.model_copy(update={"sensitivity": sensitivity}), start, end).unmuted
            flags.append(any(each.metric in incident.metrics and each.end >= start for each in found))
    real = [(each.judged or {}).get("verdict") == "real" for each in incidents]
    return [
        Outcome(
            sensitivity,
            sum(map(min, flags, real)),
            sum(real),
            sum(flags) - sum(map(min, flags, real)),
            real.count(False),
        )
        for sensitivity, flags in kept.items()
    ]


def recommended(found: Sequence[Outcome], current: float) -> Outcome:
    """A real fault that is lost costs as much as two false alarms. Of equals, the nearest to the present setting."""
    return max(
        found, key=lambda x: (2 * x.real_kept - x.false_kept, -max(x.sensitivity / current, current / x.sensitivity))
    )
