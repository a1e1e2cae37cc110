"""Why a link was, or was not, flagged at a tick. The tick's own searches run again, and say where they stopped."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

from ...conf import Settings
from ...conf.times import MINUTE
from ...models.changes import runs
from ..measurements.mesh import METRICS, Mesh
from ..records import wording
from ..records.encoding import Json
from ..records.interval import Interval
from ..records.vocabulary import Direction
from .by_change import is_confirmed, opinions_of
from .chunk import Chunk, Shortfall
from .opinions import Opinion
from .searches import Change, find_changes
from .survey import SeriesStatus, Survey, skip_reason

_LINK = 0  # The mesh here has only one link.


class VerdictQuestion(StrEnum):
    """The three questions that a change must pass."""

    REAL = "Is it real?"
    MATTERS = "Does it matter?"
    NEWS = "Is it news?"


# Each check belongs to one question, and has a text for a candidate that fails it.
_TEXTS = {
    runs.Check.NO_ONSET: (VerdictQuestion.NEWS, "No onset is in sight: it began over 12 hours ago, or with the data."),
    runs.Check.SIZE: (VerdictQuestion.MATTERS, "It is {size} worse; the smallest change that matters is {least}."),
    runs.Check.SAMPLES: (
        VerdictQuestion.MATTERS,
        "It has lasted {value:.0f} samples; at that size {needed:.0f} are needed.",
    ),
    runs.Check.DURATION: (
        VerdictQuestion.MATTERS,
        "It has lasted {value:.0f} minutes; at that size {needed:.0f} are needed.",
    ),
    runs.Check.SURPRISE: (
        VerdictQuestion.REAL,
        "Against its own rate and bursts, its surprise is {value:.1f}; {needed:.1f} is needed.",
    ),
    runs.Check.NEWS: (
        VerdictQuestion.NEWS,
        "{size} of it came within an hour or lies beyond earlier peaks; {least} is needed.",
    ),
}


@dataclass(frozen=True)
class _Failure:
    """A question that a change failed: what it had, what was needed, and the words for that."""

    question: VerdictQuestion
    value: float
    needed: float
    text: str

    def to_json(self) -> Json:
        return {
            "question": str(self.question),
            "passed": False,
            "value": float(self.value),
            "needed": float(self.needed),
            "text": self.text,
        }


@dataclass(frozen=True)
class _Reason:
    """The sentence on one series, with the question that it failed if there is one."""

    sentence: str
    failure: _Failure | None = None

    @classmethod
    def failing(cls, failure: _Failure) -> "_Reason":
        return cls(f'Not flagged: it fails "{failure.question}"', failure)


def _failure_of(shortfall: Shortfall) -> _Failure:
    """Put a search's shortfall into words. Durations are given in minutes."""
    question, template = _TEXTS[shortfall.check]
    unit = MINUTE if shortfall.check == runs.Check.DURATION else 1
    value = max(shortfall.value, 0) / unit
    needed = shortfall.needed / unit
    metric = METRICS[shortfall.channel]
    text = template.format(
        value=value, needed=needed, size=wording.quantity(value, metric), least=wording.quantity(needed, metric)
    )
    if shortfall.is_spread:
        text = f"The slow packets are later, by jitter. {text}"
    return _Failure(question, value, needed, text)


def _how_far_it_came(shortfall: Shortfall) -> tuple[bool, bool, runs.Check]:
    """Rank shortfalls. A spread is the reason only where the median has not moved enough to matter."""
    return shortfall.check > runs.Check.SIZE, not shortfall.is_spread, shortfall.check


def _score_in_words(opinion: Opinion) -> str:
    score = opinion.scores.score[opinion.row]
    threshold = opinion.scores.threshold[opinion.row]
    return f"{opinion.detector} has {score:.2f} of {threshold:.2f}"


def _by_the_detectors(chunk: Chunk, seen: Survey, change: Change) -> _Reason:
    """Say what the detectors make of a change that the search has found."""
    votes = chunk.settings.verdict.votes
    (opinions,) = opinions_of(chunk, seen, [change], Direction.WORSE)
    if is_confirmed(change, Direction.WORSE, opinions, votes):
        return _Reason(f"A {change.kind} since {wording.moment(change.onset)} UTC passes, but no tick has recorded it.")
    text = f"Too few detectors confirm the {change.kind}: {', '.join(map(_score_in_words, opinions))}."
    flags = sum(opinion.flagged for opinion in opinions)
    return _Reason.failing(_Failure(VerdictQuestion.REAL, flags, votes, text))


def _why_not_flagged(chunk: Chunk, seen: Survey, channel: int, tick: int) -> _Reason:
    """Search one series as the tick did, and say how far its best candidate came."""
    status = int(seen.status[_LINK, channel])
    if status == SeriesStatus.IDLE:  # Sparse tests are judged when they come.
        last_test = int(seen.last_seen[_LINK, channel])
        then = _why_not_flagged(chunk, chunk.survey(last_test + 1), channel, last_test + 1)
        return _Reason(f"At its latest test, of {wording.moment(last_test)} UTC. {then.sentence}", then.failure)
    if status == SeriesStatus.TOO_SHORT:
        samples = int(seen.high[_LINK, channel] - seen.low[_LINK, channel])
        return _Reason(f"Not judged, as it is {skip_reason(status, samples)}.")

    chunk.shortfalls = []
    for change in find_changes(chunk, seen, tick, Direction.WORSE, None):
        if change.channel == channel:
            return _by_the_detectors(chunk, seen, change)
    shortfalls = [shortfall for shortfall in chunk.shortfalls if shortfall.channel == channel]
    if not shortfalls:
        return _Reason("Not flagged: it is no worse than the link has lately been.")
    return _Reason.failing(_failure_of(max(shortfalls, key=_how_far_it_came)))


def _why_flagged(interval: Interval) -> _Reason:
    how = "Flagged with its place" if interval.is_proved_by_place else "Flagged"
    if interval.muted:
        how += f", but muted ({interval.muted})"
    return _Reason(f"{how}: {interval.summary}")


def reasons(mesh: Mesh, intervals: Sequence[Interval], tick: int, settings: Settings) -> Iterator[Json]:
    """Yield a row for each metric of the mesh's one link. `intervals` are that link's, as they were at the tick."""
    by_own_verdict = [interval for interval in intervals if not interval.is_proved_by_place]
    chunk = Chunk(mesh, by_own_verdict, settings, details=False)
    seen = chunk.survey(tick)
    last_hour = tick - settings.windows.subject
    for channel, metric in enumerate(METRICS):
        if seen.status[_LINK, channel] == SeriesStatus.ABSENT:
            continue
        of_metric = [interval for interval in intervals if interval.metric == metric]
        current = [interval for interval in of_metric if interval.is_open or interval.end >= last_hour]
        if current:
            reason = _why_flagged(current[-1])
        elif settings.verdict.require_change:
            reason = _why_not_flagged(chunk, seen, channel, tick)
        else:
            reason = _Reason("Not flagged: under the papers' rules, no detector flagged the last hour.")
        yield {
            "metric": metric,
            "samples": int(seen.high[_LINK, channel] - seen.low[_LINK, channel]),
            "flagged": bool(current),
            "interval_id": current[-1].id if current else None,
            "verdict": reason.sentence,
            "questions": [reason.failure.to_json()] if reason.failure else [],
        }
