"""Cutting referent and subject samples out of a mesh, in the link view and the host view."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf.settings import WindowSettings
from ...models import Windows
from ...models.changes.runs import MIN_REFERENT, clean_marks, referent_from
from ...models.compiled import Array, kernel, offsets_of
from ...models.numeric import cadence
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


@kernel
def _choose_rows(times: Array, plan: Array, excluded: Array, duration: int, samples: int, rows: Array) -> Array:
    """Fill `rows` with each window's positions in the mesh. Returns how many of them are referent."""
    referents, at = np.zeros(len(plan), np.int64), 0
    for window in range(len(plan)):
        low, change, resume, high, first_excluded, stop_excluded = plan[window]
        clean = clean_marks(times[low:change], excluded[first_excluded:stop_excluded])
        for row in range(referent_from(times[low:change], clean, change - low, duration, samples), change - low):
            rows[at + referents[window]] = low + row
            referents[window] += clean[row]
        at += referents[window]
        for row in range(resume, high):
            rows[at], at = row, at + 1
    return referents


@kernel
def _look_up(times: Array, values: Array, features: Array, offsets: Array, row_times: Array, out: Array) -> None:
    """Other metrics may be stamped a little apart: take each one's latest sample, unless it is stale."""
    for window in range(len(features)):
        for feature in range(features.shape[1]):
            start, end = features[window, feature]
            stale, cursor = 2 * cadence(times, start, end), start
            for row in range(offsets[window], offsets[window + 1]):
                while cursor + 1 < end and times[cursor + 1] <= row_times[row]:
                    cursor += 1
                usable = cursor < end and 0 <= row_times[row] - times[cursor] <= stale
                out[row, feature] = values[cursor] if usable else np.nan


def _table_of(ranges: Sequence[TimeRange]) -> Array:
    return np.array(ranges, np.int64).reshape(-1, 2)


def link_windows(
    mesh: Mesh, requests: Sequence[Request], features: Array, duration: int, samples: int, whole_change: bool
) -> Windows:
    """`features` is windows x features x (low, high). With `whole_change`, no row of a change is left out."""
    low, change, subject, high = np.array([request[2:6] for request in requests], np.int64).T
    resume, excluded_at = change if whole_change else subject, offsets_of(np.array([len(x.excluded) for x in requests]))
    plan = np.column_stack([low, change, resume, high, excluded_at[:-1], excluded_at[1:]])
    excluded, rows = _table_of([x for each in requests for x in each.excluded]), np.empty((high - low).sum(), np.int64)
    referent = _choose_rows(mesh.times, plan, excluded, duration, samples, rows)
    offsets = offsets_of(referent + high - resume)
    times, values = mesh.times[rows[: offsets[-1]]], np.empty((offsets[-1], features.shape[1]), np.float32)
    _look_up(mesh.times, mesh.values, features, offsets, times, values)
    seeds, smallest = np.array([x.seed for x in requests], np.uint64), np.array([x.min_change for x in requests])
    return Windows(offsets, referent, referent + subject - resume, times, values, seeds, smallest)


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
    clean = clean_marks(grid[:change], _table_of(excluded))
    clean[: referent_from(grid, clean, change, settings.referent, settings.referent_samples)] = False
    referent, grid = int(clean.sum()), np.append(grid[:change][clean], grid[subject:])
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
