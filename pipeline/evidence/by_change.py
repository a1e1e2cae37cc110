"""The default verdict: a lasting change big enough to matter, which the detectors confirm."""

import numpy as np

from ...conf import Settings
from ...models import shift
from ...models.compiled import Array, over_items
from ...models.numeric import range_quantile
from ..measurements.mesh import DELAY, JITTER, LOSS, METRICS
from ..records.findings import Interval, rounded
from . import intervals
from .chunk import Chunk, referent_limits, seed_of
from .survey import SCORED, Survey, metrics_only
from .windows import Request, TimeRange, pack_ranges

_PROMPT_LOSS = 12  # loss of this many times the smallest change needs no more than the usual persistence
_DELAY_SHARE = 0.02  # on a long path the smallest change is this share of the delay
# Fewest samples; standard errors above the noise; below how many times the noise a level that the link has
# often had is ignored (0: never); the share of the smallest change that must come at once.
_EVIDENCE: dict[str, tuple[float, float, float, float]] = {
    "delay": (5, 5.0, 10, 1.0),
    "packet_loss": (5, 5.0, 10, 1.0),
    "throughput": (5, 1.8, 0, 0.4),
}


def _query(metric: str, direction: str, settings: Settings) -> list[float]:
    least, scale = settings.verdict.min_change, 1 / settings.sensitivity
    absolute, relative, prompt = {
        "delay": (least.delay_ms * scale, _DELAY_SHARE * scale, 0.0),
        "packet_loss": (least.packet_loss * scale, 0.5, _PROMPT_LOSS * least.packet_loss * scale),
        "throughput": (0.0, 1 - (1 - least.throughput_share) ** scale, 0.0),
    }[metric]
    samples, errors, restless, sudden = _EVIDENCE[metric]
    samples, errors, restless = max(samples * scale**0.5, shift.MIN_SAMPLES), errors * scale**0.5, restless * scale
    sign, pooled = intervals.sign_of(metric, direction), metric == "packet_loss"
    return [sign, absolute, relative, -np.inf, pooled, prompt, samples, errors, restless, sudden]


def follow(chunk: Chunk, seen: Survey, tick: int) -> None:
    """Extend or close each open interval, against the baseline that it opened with."""
    settings, mesh = chunk.settings, chunk.mesh
    going_on = [(number, each) for number, known in chunk.book.items() for each in known.values() if each.is_open]
    rows = [
        (
            *(seen.low[number], seen.high[number], each.start, each.end),
            intervals.hold(each.end - each.start, settings),
            intervals.sign_of(each.metric, each.direction),
            (each.baseline + each.observed) / 2 if each.recovery_level is None else each.recovery_level,
            *(np.nan, number[1] == LOSS, False),
        )
        for number, each in going_on
    ]
    changes = np.array(rows, shift.OPEN_CHANGE)
    shift.follow_shifts(mesh.times, mesh.values, changes, settings.verdict.persistence)
    for (number, interval), (end, level, over) in zip(
        going_on, changes[["end", "level", "over"]].tolist(), strict=True
    ):
        updated = intervals.extended(interval, tick, end, level)
        if reason := "recovered" if over else chunk.expiry(seen, number, updated, tick):
            updated = intervals.closed(updated, tick, reason)
        chunk.record(number, updated)


def _limits(known: list[Interval], direction: str) -> tuple[int, int, float | None, list[TimeRange]]:
    """Oldest usable time, earliest onset, the level of an open change to stand on, and the excluded ranges."""
    own = [interval for interval in known if interval.direction == direction]
    # The end of a fault is no improvement, so faults stay out of both referents. The end of an improvement
    # can be a degradation, and is judged the same whether or not improvements are reported.
    relevant = own if direction == "worse" else known
    since, excluded = referent_limits(each for each in relevant if not (each.is_open and each in own))
    not_before = max((each.end + 1 for each in own if each.closed_reason == "recovered"), default=0)
    top = max((each for each in own if each.is_open), key=lambda each: each.start, default=None)
    if top is None:
        return since, not_before, None, excluded
    return max(since, top.start), not_before, top.recovery_level or top.baseline, excluded


def _changes(chunk: Chunk, seen: Survey, tick: int, direction: str, wanted: Array) -> list[tuple[Request, list[float]]]:
    """The changes in one direction among the wanted series, each with the window that would confirm it."""
    settings, mesh = chunk.settings, chunk.mesh
    links, channels = np.nonzero(wanted)
    queries = np.array([_query(metric, direction, settings) for metric in METRICS])[channels]
    bounds = np.column_stack([seen.low[links, channels], seen.high[links, channels], *np.zeros((2, len(links)), int)])
    excluded: list[list[TimeRange]] = [[]] * len(links)
    row_of = np.cumsum(wanted).reshape(wanted.shape) - 1
    for (link, channel), known in chunk.book.items():
        if wanted[link, channel]:
            row = row_of[link, channel]
            since, bounds[row, shift.NOT_BEFORE], floor, excluded[row] = _limits(list(known.values()), direction)
            bounds[row, shift.SINCE] = since
            if floor is not None:
                queries[row, shift.FLOOR] = queries[row, shift.SIGN] * floor
    windows = settings.windows
    timing = shift.Timing(
        tick - windows.subject, windows.referent, windows.referent_samples, settings.verdict.persistence
    )
    answers = np.full((len(links), 6), np.nan)
    over_items(
        shift.find_shifts,
        len(links),
        int((bounds[:, 1] - bounds[:, 0]).sum()) // 2,
        mesh.times,
        mesh.values,
        bounds,
        queries,
        *pack_ranges(excluded),
        timing,
        answers,
    )

    found = []
    for row in np.flatnonzero(np.isfinite(answers[:, shift.ONSET])).tolist():
        link, channel, answer = int(links[row]), int(channels[row]), answers[row].tolist()
        onset = chunk.position(seen, link, channel, int(answer[shift.ONSET]))
        high = chunk.position(seen, link, channel, int(answer[shift.LAST]) + 1)
        hour = chunk.position(seen, link, channel, int(answer[shift.LAST]) + 1 - windows.subject)
        subject = max(onset, min(hour, high - windows.subject_samples))
        seed = seed_of(chunk.series_key(link, channel), tick)
        low = chunk.position(seen, link, channel, int(bounds[row, shift.SINCE]))
        request = Request(link, channel, low, onset, subject, high, excluded[row], seed, answer[shift.MIN_CHANGE])
        found.append((request, answer))
    return found


def _jitter_rose(chunk: Chunk, request: Request, rise: float) -> bool:
    """Queues spread packets out, and a longer path does not. Without a deviation, compare neighbouring samples."""
    times = chunk.mesh.times
    oldest = max(request.low, request.change - 4 * chunk.settings.windows.referent_samples)
    when, jitter = chunk.mesh.series(request.link, JITTER, times[oldest], times[request.high - 1] + 1)
    onset = int(when.searchsorted(times[request.change]))
    if min(onset, len(when) - onset) < shift.MIN_SAMPLES:
        jitter, onset = np.abs(np.diff(chunk.mesh.values[oldest : request.high])), request.change - oldest
    during = range_quantile(jitter, onset, len(jitter), 0.5)
    return during > 2 * range_quantile(jitter, 0, onset, 0.75) + rise / 20


def search(chunk: Chunk, seen: Survey, tick: int, detected_at: int, links: Array | None = None) -> None:
    """Open intervals for changes that reach into the hour before `tick`, on all links or on the marked ones."""
    verdict, findings = chunk.settings.verdict, chunk.findings
    scored = metrics_only(seen.status) == SCORED
    if links is not None:
        scored &= links[:, None]
    for direction in sorted(set(verdict.directions), reverse=True):
        with findings.tally.timing("change"):
            changes = _changes(chunk, seen, tick, direction, scored)
        if not changes:
            continue
        findings.tally.counts["changes"] += len(changes)
        for (request, answer), opinions in zip(changes, chunk.ask(seen, [each for each, _ in changes]), strict=True):
            if sum(opinion.flagged for opinion in opinions) < verdict.votes:
                continue
            link, channel, rise = request.link, request.channel, answer[shift.LEVEL] - answer[shift.BASELINE]
            interval = intervals.opened(
                chunk.series_key(link, channel),
                direction,
                detected_at,
                start=int(answer[shift.ONSET]),
                end=int(answer[shift.LAST]),
                baseline=answer[shift.BASELINE],
                observed=answer[shift.LEVEL],
                recovery_level=rounded(answer[shift.RECOVERY]),
                evidence=["jitter"] if channel == DELAY and rise > 0 and _jitter_rose(chunk, request, rise) else [],
                **chunk.common_fields(link, opinions),
            )
            known = chunk.book.get((link, channel), {}).values()
            if not any((each.start, each.direction) == (interval.start, direction) for each in known):
                chunk.record_new((link, channel), interval, opinions)
