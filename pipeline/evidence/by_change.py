"""The default verdict: a search finds a change that matters and is news, and the detectors confirm it."""

from collections.abc import Sequence

import numpy as np

from ...models.changes import runs
from ...models.compiled import Array
from ...models.numeric import range_quantile
from ..measurements.mesh import DELAY, LOSS
from ..records.copying import replace
from ..records.encoding import rounded
from ..records.interval import Interval
from ..records.scores import DetectorScore
from ..records.vocabulary import Direction, IntervalKind, Sign
from ..tuning import TESTED_SUBJECTS
from . import intervals
from .chunk import Chunk, seed_of
from .opinions import Opinion
from .rules import shift_rule
from .scorecard import Scorecard, measured
from .searches import Change, find_changes, jitter_rose
from .survey import Survey
from .windows import Request

_ROUND_TRIP_SAMPLES = 100  # A lossy link's round trip is taken from this many of its latest delays.


def _is_more_loss(change: Change, direction: Direction) -> bool:
    return change.channel == LOSS and direction == Direction.WORSE


def _first_request(chunk: Chunk, seen: Survey, change: Change) -> Request:
    """Request the window on which a change is first tested.

    A gradual change is plainest at its end, so its subject is its last hour. A step in delay or throughput is tested on
    its first samples, with the same draws at every tick. A slow detector, and any other change, gets all of it.
    """
    windows = chunk.settings.windows

    def row_at(time: int) -> int:
        return chunk.position(seen, change.link, change.channel, time)

    onset = row_at(change.onset)
    subject = onset
    high = row_at(change.last + 1)
    is_step = change.shape == runs.Shape.SHIFT and change.channel != LOSS
    if change.shape == runs.Shape.GRADUAL:
        last_hour = min(row_at(change.last + 1 - windows.subject), high - windows.subject_samples)
        subject = max(onset, last_hour)
    elif is_step and not chunk.panel.has_slow_detector:
        full_by_time = row_at(change.onset + TESTED_SUBJECTS * windows.subject)
        full_by_samples = onset + TESTED_SUBJECTS * windows.subject_samples
        high = min(high, max(full_by_time, full_by_samples))
    return Request(
        link=change.link,
        channel=change.channel,
        low=row_at(change.since),
        change=onset,
        subject=subject,
        high=high,
        excluded=change.excluded,
        seed=seed_of(chunk.series_name(change.link, change.channel), change.onset),
        min_change=change.smallest,
    )


def _second_request(chunk: Chunk, seen: Survey, change: Change, first: Request) -> Request:
    """Request all of a shift, against only the samples just before it."""
    return first._replace(
        low=max(first.low, first.change - chunk.settings.windows.referent_samples),
        high=chunk.position(seen, change.link, change.channel, change.last + 1),
    )


def is_confirmed(change: Change, direction: Direction, opinions: Sequence[Opinion], votes: int) -> bool:
    """Say whether the detectors give a change the `votes` that it needs.

    More loss has passed a test on its packets already. That is one vote for a shift, and enough for any other kind.
    Only a classifier can see a spread, so one of its votes must come from one. Classifiers read a "table".
    """
    flagging = [opinion for opinion in opinions if opinion.flagged]
    working = [opinion for opinion in opinions if not opinion.failed]
    if len(working) < len(opinions):  # A detector that raised an error must not hide a plain fault.
        votes = min(votes, len(working))
    if _is_more_loss(change, direction):
        return change.kind != IntervalKind.SHIFT or len(flagging) + 1 >= votes
    if len(flagging) < votes:
        return False
    if change.kind == IntervalKind.SPREAD and votes > 0:
        return any(opinion.model.reads == "table" for opinion in flagging)
    return True


def opinions_of(chunk: Chunk, seen: Survey, changes: Sequence[Change], direction: Direction) -> list[list[Opinion]]:
    """Return the opinions on each change. A shift that is turned down gets a second look, which counts if it confirms.

    Every tick that can still find the shift's onset takes that second look, so chance is shared among all of them.
    """
    votes = chunk.settings.verdict.votes
    requests = [_first_request(chunk, seen, change) for change in changes]
    answers = chunk.ask(seen, requests)

    second_requests = {}
    for position, change in enumerate(changes):
        if change.shape == runs.Shape.SHIFT and not is_confirmed(change, direction, answers[position], votes):
            second_requests[position] = _second_request(chunk, seen, change, requests[position])
    tries = max(runs.LOOKBACK // chunk.settings.windows.tick, 2)
    second_answers = chunk.ask(seen, list(second_requests.values()), tries=tries)
    for position, opinions in zip(second_requests, second_answers, strict=True):
        if is_confirmed(changes[position], direction, opinions, votes):
            answers[position] = opinions
    return answers


def _round_trip(chunk: Chunk, seen: Survey, link: int) -> float | None:
    """Return the link's round trip by the median of its latest delays, or None if it has none."""
    high = seen.high[link, DELAY]
    low = max(seen.low[link, DELAY], high - _ROUND_TRIP_SAMPLES)
    return intervals.round_trip(range_quantile(chunk.mesh.values, low, high, 0.5), chunk.mesh.links[link].test)


def _signs(chunk: Chunk, seen: Survey, change: Change, direction: Direction) -> list[Sign]:
    """Return what the link's own samples say of the change's cause."""
    if change.shape == runs.Shape.SPIKES:
        return [Sign.JITTER, Sign.SPIKES]
    is_more_delay = change.channel == DELAY and direction == Direction.WORSE
    if is_more_delay and jitter_rose(chunk, seen, change):
        return [Sign.JITTER]
    return []


def _interval_of(
    chunk: Chunk, seen: Survey, change: Change, direction: Direction, scores: Scorecard, detected_at: int
) -> Interval:
    """Make the interval of a confirmed change. For more loss, the test on its packets is listed as a detector."""
    link = chunk.mesh.links[change.link]
    is_more_loss = _is_more_loss(change, direction)
    interval = intervals.opened(
        chunk.series_name(change.link, change.channel),
        direction,
        detected_at,
        kind=change.kind,
        start=change.onset,
        end=change.last,
        baseline=change.baseline,
        observed=change.level,
        recovery_level=rounded(change.recovery),
        test=link.test,
        src_site=link.src_site,
        dest_site=link.dest_site,
        round_trip=_round_trip(chunk, seen, change.link) if is_more_loss else None,
        evidence=_signs(chunk, seen, change, direction),
    )
    interval = scores.applied_to(interval)
    if not is_more_loss:
        return interval
    threshold = shift_rule("packet_loss", direction, detected_at, chunk.settings).surprise
    packets = DetectorScore("packets", measured(change.surprise or np.nan), measured(threshold), flagged=True)
    return replace(interval, detectors=[*interval.detectors, packets])


def _is_recorded(chunk: Chunk, change: Change, direction: Direction) -> bool:
    """Say whether the change's series has an interval with that onset and direction already."""
    known = chunk.intervals_of((change.link, change.channel))
    return any(interval.start == change.onset and interval.direction == direction for interval in known)


def search(chunk: Chunk, seen: Survey, tick: int, detected_at: int, links: Array | None = None) -> None:
    """Open intervals for the changes that reach into the hour before `tick`, on all links or on the marked ones."""
    verdict = chunk.settings.verdict
    tally = chunk.verdicts.tally
    for direction in (Direction.WORSE, Direction.BETTER):
        if direction not in verdict.directions:
            continue
        with tally.timing("change"):
            changes = find_changes(chunk, seen, tick, direction, links)
        tally.counts["changes"] += len(changes)
        for change, opinions in zip(changes, opinions_of(chunk, seen, changes, direction), strict=True):
            if is_confirmed(change, direction, opinions, verdict.votes) and not _is_recorded(chunk, change, direction):
                interval = _interval_of(chunk, seen, change, direction, chunk.scorecard(opinions, tick), detected_at)
                chunk.record_new((change.link, change.channel), interval, opinions)
