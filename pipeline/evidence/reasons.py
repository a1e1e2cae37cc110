"""Why a link was, or was not, flagged at a tick: its best candidate for a change, held against the three questions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.changes import loss, runs, shift
from ...models.compiled import Array
from ...models.numeric import cadence
from ..measurements.mesh import LOSS, METRICS, Mesh
from ..records import wording
from ..records.findings import Interval, Json
from .by_change import is_confirmed, request_for
from .chunk import Chunk
from .rules import shift_rule
from .searches import find_changes, limits_of
from .survey import ABSENT, IDLE, TOO_SHORT, Survey, skip_reason

REAL, MATTERS, NEWS = "Is it real?", "Does it matter?", "Is it news?"


class Answer(NamedTuple):
    question: str
    passed: bool
    value: float
    needed: float
    text: str


class _Series(NamedTuple):
    times: Array
    values: Array  # larger is worse
    clean: Array
    earliest: int
    fresh: int
    step: float


def _real(surprise: float, rule: runs.Rule, of: str = "its own past") -> Answer:
    text = f"Against {of}, its surprise is {surprise:.1f}; {rule.surprise:.1f} is needed."
    return Answer(REAL, surprise >= rule.surprise, surprise, rule.surprise, text)


def _large(excess: float, smallest: float, metric: str) -> Answer:
    sizes = (wording.quantity(each, metric) for each in (excess, smallest))
    text = "It is {} worse; the smallest change that matters is {}.".format(*sizes)
    return Answer(MATTERS, excess >= smallest, excess, smallest, text)


def _long(count: float, needed: float, what: str) -> Answer:
    text = f"It has lasted {count:.0f} {what}; at that size {needed:.0f} are needed."
    return Answer(MATTERS, count >= needed, count, needed, text)


def _shift_candidates(series: _Series, metric: str, rule: runs.Rule) -> Iterator[list[Answer]]:
    times, values, clean, earliest, fresh, step = series
    referent = runs.referent_of(times, values, clean, fresh, rule.referent, rule.referent_samples)
    usual = float(np.median(referent if len(referent) else values))
    smallest = max(rule.absolute, rule.relative * abs(usual))
    for edge in usual + shift.EDGE * smallest * runs.RUNG ** np.arange(20):
        run = runs.strongest_run(values, earliest, fresh, edge, shift.MAJORITY)
        referent = runs.referent_of(times, values, clean, run.first, rule.referent, rule.referent_samples)
        if not run.bad or len(referent) < runs.MIN_REFERENT:
            break
        level, past = float(np.median(values[run.first : run.last + 1])), values[: run.first]
        excess = max(level - float(np.median(referent)), 1e-9)
        restless = step > shift.SPARSE and excess < rule.restless * shift.usual_step(past)
        fresh_part = max(shift.jump_at(values, run, step), shift.beyond_peaks(times, values, run, level), 0.0)
        sizes = (wording.quantity(each, metric) for each in (fresh_part, smallest))
        news = "{} of it came within an hour or lies beyond earlier peaks; {} is needed.".format(*sizes)
        yield [
            _real(shift.surprise_of(run, referent, past, edge, restless), rule),
            _large(excess, smallest, metric),
            _long(run.bad, shift.samples_needed(run.last < len(values) - 1, step, excess, rule), "samples"),
            Answer(NEWS, fresh_part >= smallest, fresh_part, smallest, news),
        ]
    if np.median(values[fresh:]) - usual < smallest:
        yield [_large(max(float(np.median(values[fresh:])) - usual, 0.0), smallest, metric)]
    else:
        yield [Answer(NEWS, False, 0, smallest, "No onset is in sight: it began over 12 hours ago, or with the data.")]


def _loss_candidates(series: _Series, sent: Array, rule: runs.Rule) -> Iterator[list[Answer]]:
    _, values, clean, earliest, fresh, step = series
    edge, recent = 0.0, values[earliest:]
    while len(lossy := recent[recent > edge]):
        run, surprise = loss.likeliest_run(values, clean, earliest, fresh, edge)
        edge = loss.next_edge(edge, lossy.min())
        if run.bad:
            rows, past = slice(run.first, run.last + 1), np.flatnonzero(clean[: run.first])
            cap = float(np.sort(values[rows])[-runs.MIN_SAMPLES])
            (rate, packets), (usual, seen) = (loss.rate_of(values[x], sent[x], cap) for x in (rows, past))
            excess, minutes = max(rate - usual, 1e-12), (run.last + 1 - run.first) * step / 60_000
            yield [
                _real(
                    min(surprise, loss.packets_surprise(rate, packets, usual, seen)), rule, "its own rate and bursts"
                ),
                _large(excess, max(rule.absolute, rule.relative * usual), "packet_loss"),
                _long(run.bad, rule.samples, "lossy samples"),
                _long(minutes, runs.time_needed(excess, rule) / 60_000, "minutes"),
            ]
    count = int((values[fresh:] > 0).sum())
    text = f"{count} samples of the last hour lost packets, in no run of {rule.samples:.0f} that is new to this link."
    yield [Answer(REAL, False, count, rule.samples, text)]


def _answers(chunk: Chunk, seen: Survey, channel: int, tick: int) -> list[Answer]:
    metric, known = METRICS[channel], list(chunk.intervals.get((0, channel), {}).values())
    rule, (since, not_before, _, excluded) = (
        shift_rule(metric, "worse", tick, chunk.settings),
        limits_of(known, "worse", False),
    )
    rows = slice(min(chunk.position(seen, 0, channel, since), seen.high[0, channel] - 1), seen.high[0, channel])
    times, values = chunk.mesh.times[rows], rule.sign * chunk.mesh.values[rows].astype(float)
    clean = runs.clean_marks(times, np.array(excluded, np.int64).reshape(-1, 2))
    fresh = min(int(times.searchsorted(rule.fresh_from)), len(times) - 1)
    series = _Series(times, values, clean, runs.earliest_onset(times, not_before), fresh, cadence(times, 0, len(times)))
    found = (
        _loss_candidates(series, chunk.packets_sent[rows].astype(float), rule)
        if channel == LOSS
        else _shift_candidates(series, metric, rule)
    )
    return max(found, key=lambda answers: sum(each.passed for each in answers))


def _verdict(chunk: Chunk, seen: Survey, channel: int, tick: int) -> tuple[str, list[Answer]]:
    status, samples = int(seen.status[0, channel]), int(seen.high[0, channel] - seen.low[0, channel])
    if status == IDLE:
        return f"Not judged: its last sample is of {wording.moment(int(seen.last_seen[0, channel]))} UTC.", []
    if status == TOO_SHORT:
        return f"Not judged, as it is {skip_reason(status, samples)}.", []
    for change in (each for each in find_changes(chunk, seen, tick, "worse", None) if each.channel == channel):
        (opinions,) = chunk.ask(seen, [request_for(chunk, seen, change)])
        if is_confirmed(chunk, change, "worse", opinions):
            return f"A {change.kind} since {wording.moment(change.onset)} UTC passes, but no tick has recorded it.", []
        scores = (f"{x.detector} has {x.scores.score[x.row]:.2f} of {x.scores.threshold[x.row]:.2f}" for x in opinions)
        text = f"Too few detectors confirm the {change.kind}: {', '.join(scores)}."
        answers = [Answer(REAL, False, sum(each.flagged for each in opinions), chunk.settings.verdict.votes, text)]
        break
    else:
        answers = _answers(chunk, seen, channel, tick)
    failed = [f'"{each}"' for each in dict.fromkeys(each.question for each in answers if not each.passed)]
    return (
        f"Not flagged: it fails {wording.listed(failed)}"
        if failed
        else "Not flagged: it is no more than the link has lately done.",
        answers,
    )


def reasons(mesh: Mesh, intervals: Sequence[Interval], tick: int, settings: Settings) -> Iterator[Json]:
    """For each metric of the mesh's one link. `intervals` are its own, as they were at the tick."""
    chunk = Chunk(mesh, [each for each in intervals if not each.is_pooled], settings, details=False)
    seen = chunk.survey(tick)
    for channel, metric in enumerate(METRICS):
        if seen.status[0, channel] == ABSENT:
            continue
        own = [x for x in intervals if x.metric == metric and (x.is_open or x.end >= tick - settings.windows.subject)]
        if own:
            why = "Flagged with its place" if own[-1].is_pooled else "Flagged"
            verdict, answers = (
                why + f", but muted ({own[-1].muted})" * bool(own[-1].muted) + f": {own[-1].summary}",
                list[Answer](),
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
            "questions": [
                each._replace(passed=bool(each.passed), value=float(each.value), needed=float(each.needed))._asdict()
                for each in answers
            ],
        }
