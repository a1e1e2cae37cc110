"""Writes an evaluation as rows: one for each verdict, or one for each event."""

from collections.abc import Sequence

from ...conf.times import MINUTE, iso
from ..records.encoding import Json
from ..sources.simulation.events import Event
from .comparison import COMBINED, Point
from .confidence import compared, false_alarm_range, recall_range
from .scoring import Score

_DECIMALS = 3


def _verdict_row(point: Point, combined: Score, events: Sequence[Event]) -> Json:
    """Return a verdict's figures with their ranges, and how it ranks against the combined verdict's score."""
    score = point.score
    minutes = score.median_minutes_to_alarm
    recall = recall_range(score, events)
    false_alarms = false_alarm_range(score)
    rankings = None if score is combined else compared(score, combined, events)
    return {
        "verdict": point.verdict,
        "sensitivity": point.sensitivity,
        "events": score.events,
        "caught": score.caught,
        "recall": round(score.recall, _DECIMALS),
        "false_alarms_per_link_day": round(score.false_alarms_per_link_day, _DECIMALS),
        "median_minutes_to_alarm": None if minutes is None else round(minutes),
        "recall_low": round(recall.low, _DECIMALS),
        "recall_high": round(recall.high, _DECIMALS),
        "false_alarms_low": round(false_alarms.low, _DECIMALS),
        "false_alarms_high": round(false_alarms.high, _DECIMALS),
        "recall_against_combined": str(rankings.recall) if rankings else None,
        "false_alarms_against_combined": str(rankings.false_alarms) if rankings else None,
    }


def _scores_at(sensitivity: float, points: Sequence[Point]) -> dict[str, Score]:
    """Return each verdict's score at this sensitivity."""
    return {point.verdict: point.score for point in points if point.sensitivity == sensitivity}


def verdict_rows(points: Sequence[Point], events: Sequence[Event], sensitivity: float) -> list[Json]:
    """Return a row for each point. Each is compared with the combined verdict at this sensitivity."""
    combined = _scores_at(sensitivity, points)[COMBINED]
    return [_verdict_row(point, combined, events) for point in points]


def _minutes_to_alarm(event: Event, alarm: int | None) -> int | None:
    if alarm is None:
        return None
    return max(round((alarm - event.start) / MINUTE), 0)


def event_rows(points: Sequence[Point], events: Sequence[Event], sensitivity: float) -> list[Json]:
    """Return a row for each event that must be caught, the earliest first.

    Each verdict has a column with the minutes from the event's start to its alarm, or None where it missed the event.
    """
    scores = _scores_at(sensitivity, points)
    required = [number for number, event in enumerate(events) if event.required]
    rows = []
    for number in sorted(required, key=lambda number: events[number].start):
        event = events[number]
        row: Json = {
            "src": event.src,
            "dest": event.dest,
            "metric": event.metric,
            "kind": event.kind,
            "start": iso(event.start),
            "end": iso(event.end),
        }
        for verdict, score in scores.items():
            row[verdict] = _minutes_to_alarm(event, score.first_alarms.get(number))
        rows.append(row)
    return rows
