"""Cutting referent and subject samples out of a mesh, in the link view and the host view."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf.settings import WindowSettings
from ...models import Windows
from ...models.changes.runs import MIN_REFERENT
from ...models.compiled import Array, kernel, offsets_of, over_items
from ...models.numeric import cadence, first_at
from ..measurements.mesh import Mesh

TimeRange = tuple[int, int]  # both ends included


class Request(NamedTuple):
    """One window of one link. Positions are indices into the mesh's arrays."""

    link: int
    channel: int  # the series whose samples are the rows
    low: int  # the oldest row that may be used
    change: int  # where a change under way began, else the same as `subject`
    subject: int
    high: int
    excluded: Sequence[TimeRange]
    seed: int
    min_change: float = 0.0


def pack_ranges(ranges: Sequence[Sequence[TimeRange]]) -> tuple[Array, Array]:
    flat = np.array([each for some in ranges for each in some], np.int64).reshape(-1, 2)
    return offsets_of(np.array([len(some) for some in ranges], np.int64)), flat


@kernel
def _mark_referent(
    times: Array, low: int, change: int, excluded: Array, duration: int, samples: int, keep: Array
) -> int:
    """Mark in `keep` the latest `duration` of clean rows before `change`, stretched to at least `samples`."""
    keep[: change - low] = True
    for index in range(len(excluded)):
        start, end = (
            first_at(times, low, change, excluded[index, 0]),
            first_at(times, low, change, excluded[index, 1] + 1),
        )
        keep[start - low : end - low] = False
    count, newest = 0, 0
    for row in range(change - 1, low - 1, -1):
        if keep[row - low]:
            newest = times[row] if count == 0 else newest
            if count >= samples and times[row] <= newest - duration:
                keep[: row + 1 - low] = False
                break
            count += 1
    return count


@kernel
def _count_referents(
    first: int,
    stop: int,
    times: Array,
    plan: Array,
    excluded_at: Array,
    excluded: Array,
    duration: int,
    samples: int,
    keep_at: Array,
    keep: Array,
    counts: Array,
) -> None:
    for window in range(first, stop):
        ranges = excluded[excluded_at[window] : excluded_at[window + 1]]
        marks = keep[keep_at[window] : keep_at[window + 1]]
        counts[window] = _mark_referent(times, plan[window, 0], plan[window, 1], ranges, duration, samples, marks)


@kernel
def _copy_rows(
    first: int,
    stop: int,
    times: Array,
    values: Array,
    plan: Array,
    features: Array,
    keep_at: Array,
    keep: Array,
    offsets: Array,
    out_times: Array,
    out: Array,
) -> None:
    for window in range(first, stop):
        low, change, resume, high = plan[window, 0], plan[window, 1], plan[window, 2], plan[window, 3]
        at = offsets[window]
        for row in range(low, high):
            if keep[keep_at[window] + row - low] if row < change else row >= resume:
                out_times[at] = times[row]
                at += 1
        # Other metrics may be stamped a little apart: take each one's latest sample, unless it is stale.
        for feature in range(features.shape[1]):
            start, end = features[window, feature, 0], features[window, feature, 1]
            stale, cursor = 2 * cadence(times, start, end), start
            for row in range(offsets[window], at):
                while cursor + 1 < end and times[cursor + 1] <= out_times[row]:
                    cursor += 1
                usable = cursor < end and 0 <= out_times[row] - times[cursor] <= stale
                out[row, feature] = values[cursor] if usable else np.nan


def link_windows(
    mesh: Mesh, requests: Sequence[Request], features: Array, duration: int, samples: int, whole_change: bool
) -> Windows:
    """`features` is windows x features x (low, high). With `whole_change`, no row of a change is left out."""
    plan = np.array([request[2:6] for request in requests], np.int64)
    subject = plan[:, 2].copy()
    if whole_change:
        plan[:, 2] = plan[:, 1]
    keep_at = offsets_of(plan[:, 1] - plan[:, 0])
    keep, referent = np.empty(keep_at[-1], bool), np.empty(len(requests), np.int64)
    excluded = pack_ranges([request.excluded for request in requests])
    over_items(
        _count_referents,
        len(plan),
        len(keep) // 8,
        mesh.times,
        plan,
        *excluded,
        duration,
        samples,
        keep_at,
        keep,
        referent,
    )
    offsets = offsets_of(referent + plan[:, 3] - plan[:, 2])
    times, values = np.empty(offsets[-1], np.int64), np.empty((offsets[-1], features.shape[1]), np.float32)
    over_items(
        _copy_rows,
        len(plan),
        len(keep) // 4,
        mesh.times,
        mesh.values,
        plan,
        features,
        keep_at,
        keep,
        offsets,
        times,
        values,
    )
    return Windows(
        offsets,
        referent,
        referent + subject - plan[:, 2],
        times,
        values,
        seeds=np.array([request.seed for request in requests], np.uint64),
        min_change=np.array([request.min_change for request in requests]),
    )


def host_window(
    series: Sequence[tuple[Array, Array]],
    tick: int,
    onset: int | None,
    excluded: Sequence[TimeRange],
    seed: int,
    settings: WindowSettings,
) -> Windows | None:
    """One column per series, on a grid of their usual cadence that ends at the tick. None if too short.

    With an `onset`, the subject does not reach back before it.
    """
    steps = [cadence(times, 0, len(times)) for times, _ in series]
    step = max(int(np.median(steps)), 1000)
    oldest = min(int(times[0]) for times, _ in series)
    grid = np.arange(tick - step, oldest - step, -step)[::-1].copy()  # a row holds the latest sample of its bin
    subject = len(grid) - max(settings.subject // step, settings.subject_samples)
    change = subject if onset is None else int(np.searchsorted(grid, onset))
    subject = max(subject, change)
    if change < MIN_REFERENT or len(grid) - subject < 2:
        return None
    keep = np.arange(len(grid)) >= subject
    referent = _mark_referent(
        grid, 0, change, pack_ranges([excluded])[1], settings.referent, settings.referent_samples, keep
    )
    grid = grid[keep]
    table = np.empty((len(grid), len(series)), np.float32)
    for column, ((times, values), own_step) in enumerate(zip(series, steps, strict=True)):
        latest = np.searchsorted(times, grid + step) - 1
        usable = (latest >= 0) & (grid - times[latest] <= 2 * own_step)
        table[:, column] = np.where(usable, values[latest], np.nan)
    filled = np.asarray(~np.isnan(table).all(axis=1))
    split = np.array([filled[:referent].sum()])
    if split[0] < MIN_REFERENT or filled[referent:].sum() < 2:
        return None
    seeds = np.array([seed], np.uint64)
    return Windows(np.array([0, filled.sum()]), split, split, grid[filled], table[filled], seeds, np.zeros(1))
