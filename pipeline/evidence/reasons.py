"""Why a link was, or was not, flagged at a tick. The tick's own searches run, and say where they stopped."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...conf import Settings
from ...conf.times import MINUTE
from ...models.changes import runs
from ..measurements.mesh import LOSS, METRICS, Mesh
from ..records import wording
from ..records.encoding import Json
from ..records.interval import Interval
from .by_change import is_confirmed, opinions_of
from .chunk import Chunk, Shortfall
from .searches import find_changes
from .survey import ABSENT, IDLE, TOO_SHORT, Survey, skip_reason

REAL, MATTERS, NEWS = "Is it real?", "Does it matter?", "Is it news?"
_TEXTS: dict[int, tuple[str, str]] = {
    runs.Check.NO_ONSET: (NEWS, "No onset is in sight: it began over 12 hours ago, or with the data."),
    runs.Check.SIZE: (MATTERS, "It is {size} worse; the smallest change that matters is {least}."),
    runs.Check.SAMPLES: (MATTERS, "It has lasted {value:.0f} samples; at that size {needed:.0f} are needed."),
    runs.Check.DURATION: (MATTERS, "It has lasted {value:.0f} minutes; at that size {needed:.0f} are needed."),
    runs.Check.SURPRISE: (
        REAL,
        "Against its own rate and bursts, its surprise is {value:.1f}; {needed:.1f} is needed.",
    ),
    runs.Check.NEWS: (NEWS, "{size} of it came within an hour or lies beyond earlier peaks; {least} is needed."),
}


def _failed(question: str, value: float, needed: float, text: str) -> tuple[str, list[Json]]:
    answer = {"question": question, "passed": False, "value": float(value), "needed": float(needed), "text": text}
    return f'Not flagged: it fails "{question}"', [answer]


def _in_words(short: Shortfall) -> tuple[str, list[Json]]:
    (question, text), unit = _TEXTS[short.check], MINUTE if short.check == runs.Check.DURATION else 1
    value, needed = max(short.value, 0) / unit, short.needed / unit
    size, least = (wording.quantity(each, METRICS[short.channel]) for each in (value, needed))
    text = text.format(value=value, needed=needed, size=size, least=least)
    return _failed(question, value, needed, "The slow packets are later, by jitter. " * short.spread + text)


def _verdict(chunk: Chunk, seen: Survey, channel: int, tick: int) -> tuple[str, list[Json]]:
    status, samples = int(seen.status[0, channel]), int(seen.high[0, channel] - seen.low[0, channel])
    if status == IDLE:  # sparse tests are judged when they come
        after = (last := int(seen.last_seen[0, channel])) + 1
        verdict, answers = _verdict(chunk, chunk.survey(after), channel, after)
        return f"At its latest test, of {wording.moment(last)} UTC. {verdict}", answers
    if status == TOO_SHORT:
        return f"Not judged, as it is {skip_reason(status, samples)}.", []
    chunk.shortfalls = []
    for change in (each for each in find_changes(chunk, seen, tick, "worse", None) if each.channel == channel):
        (opinions,) = opinions_of(chunk, seen, [change], "worse")
        if is_confirmed(chunk, change, "worse", opinions):
            return f"A {change.kind} since {wording.moment(change.onset)} UTC passes, but no tick has recorded it.", []
        scores = (f"{x.detector} has {x.scores.score[x.row]:.2f} of {x.scores.threshold[x.row]:.2f}" for x in opinions)
        text = f"Too few detectors confirm the {change.kind}: {', '.join(scores)}."
        return _failed(REAL, sum(each.flagged for each in opinions), chunk.settings.verdict.votes, text)
    own = [each for each in chunk.shortfalls if each.channel == channel]
    # A spread is the reason only where the median has not moved enough to matter.
    furthest = max(own, key=lambda x: (x.check > runs.Check.SIZE, not x.spread, x.check), default=None)
    return _in_words(furthest) if furthest else ("Not flagged: it is no worse than the link has lately been.", [])


def reasons(mesh: Mesh, intervals: Sequence[Interval], tick: int, settings: Settings) -> Iterator[Json]:
    """For each metric of the mesh's one link. `intervals` are its own, as they were at the tick."""
    chunk = Chunk(mesh, [each for each in intervals if not each.is_proved_by_place], settings, details=False)
    seen = chunk.survey(tick)
    for channel, metric in enumerate(METRICS):
        if seen.status[0, channel] == ABSENT:
            continue
        own = [x for x in intervals if x.metric == metric and (x.is_open or x.end >= tick - settings.windows.subject)]
        if own:
            why = "Flagged with its place" if own[-1].is_proved_by_place else "Flagged"
            verdict, answers = (
                why + f", but muted ({own[-1].muted})" * bool(own[-1].muted) + f": {own[-1].summary}",
                list[Json](),
            )
        elif settings.verdict.require_change:
            verdict, answers = _verdict(chunk, seen, channel, tick)
        else:
            verdict, answers = "Not flagged: under the papers' rules, no detector flagged the last hour.", []
        rows = slice(seen.low[0, channel], seen.high[0, channel])
        trouble = np.array([(x.start, x.end) for x in intervals if x.metric == metric], np.int64).reshape(-1, 2)
        values, clean = mesh.values[rows], runs.clean_marks(mesh.times[rows], trouble)
        middle = np.mean if channel == LOSS else np.median
        yield {
            "metric": metric,
            "samples": len(values),
            "usual": float(middle(values[clean] if clean.any() else values)),
            "latest": float(middle(values[-settings.windows.subject_samples :])),
            "flagged": bool(own),
            "interval_id": own[-1].id if own else None,
            "verdict": verdict,
            "questions": answers,
        }
