"""An evaluation as rows: one for each verdict, or for each event."""

from collections.abc import Sequence

from ...conf.times import MINUTE, iso
from ..records.encoding import Json
from ..sources.simulation.events import Event
from .comparison import COMBINED, Point
from .confidence import compared, false_alarm_range, recall_range


def verdict_rows(points: Sequence[Point], events: Sequence[Event], sensitivity: float) -> list[Json]:
    rows, combined = [], next(x.score for x in points if (x.verdict, x.sensitivity) == (COMBINED, sensitivity))
    for verdict, own, score in points:
        minutes, ranges = score.median_minutes_to_alarm, (*recall_range(score, events), *false_alarm_range(score))
        names = ("recall_low", "recall_high", "false_alarms_low", "false_alarms_high")
        recall, false_alarms = (None, None) if score is combined else compared(score, combined, events)
        rows.append(
            {
                "verdict": verdict,
                "sensitivity": own,
                "events": score.events,
                "caught": score.caught,
                "recall": round(score.recall, 3),
                "false_alarms_per_link_day": round(score.false_alarms_per_link_day, 3),
                "median_minutes_to_alarm": None if minutes is None else round(minutes),
                **{name: round(edge, 3) for name, edge in zip(names, ranges, strict=True)},
                "recall_against_combined": recall,
                "false_alarms_against_combined": false_alarms,
            }
        )
    return rows


def event_rows(points: Sequence[Point], events: Sequence[Event], sensitivity: float) -> list[Json]:
    """Each verdict's column has its minutes from the event's start to its alarm; None where it missed."""
    alarms = {x.verdict: x.score.first_alarms for x in points if x.sensitivity == sensitivity}
    return [
        {"src": x.src, "dest": x.dest, "metric": x.metric, "kind": x.kind, "start": iso(x.start), "end": iso(x.end)}
        | {name: max(round((own[n] - x.start) / MINUTE), 0) if n in own else None for name, own in alarms.items()}
        for n, x in sorted(enumerate(events), key=lambda pair: pair[1].start)
        if x.required
    ]
