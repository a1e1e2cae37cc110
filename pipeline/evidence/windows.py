"""Cutting the samples of a referent and a subject out of a mesh: for one link, or for all links of a host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf.settings import WindowSettings
from ...conf.times import SECOND
from ...models import Windows
from ...models.changes.runs import MIN_REFERENT, clean_marks, referent_from
from ...models.compiled import Array, kernel, offsets_of
from ...models.numeric import cadence
from ..measurements.mesh import Mesh

TimeRange = tuple[int, int]  # It includes both of its ends.
_STALE_AFTER = 2  # A sample stands for a later time for at most this many of its series' cadences.
_LEAST_SUBJECT_ROWS = 2


class Request(NamedTuple):
    """One window of one link. `low`, `change`, `subject` and `high` are rows of the mesh's arrays, in that order."""

    link: int
    channel: int  # The samples of this series are the window's rows.
    low: int  # This is the oldest row that the referent may use.
    change: int  # The referent ends here, where a change under way began. Without one, it is the same as `subject`.
    subject: int  # The subject begins here.
    high: int  # The subject ends before this row.
    excluded: Sequence[TimeRange]  # These times stay out of the referent.
    seed: int
    min_change: float = 0.0


@kernel
def _choose_rows(times: Array, plan: Array, excluded: Array, duration: int, samples: int, rows: Array) -> Array:
    """Write each window's rows of the mesh into `rows`, end to end. Returns how many of each window's are referent.

    A referent is the clean rows before `change`, for `duration` ms and at least `samples` rows. All the rows from
    `resume` to `high` follow it.
    """
    referent_rows = np.zeros(len(plan), np.int64)
    written = 0
    for window in range(len(plan)):
        low, change, resume, high, first_excluded, stop_excluded = plan[window]
        before = times[low:change]
        is_clean = clean_marks(before, excluded[first_excluded:stop_excluded])
        window_start = written
        for position in range(referent_from(before, is_clean, len(before), duration, samples), len(before)):
            if is_clean[position]:
                rows[written] = low + position
                written += 1
        referent_rows[window] = written - window_start
        for row in range(resume, high):
            rows[written] = row
            written += 1
    return referent_rows


@kernel
def _look_up(times: Array, values: Array, row_ranges: Array, offsets: Array, row_times: Array, out: Array) -> None:
    """Write the value of each feature at the time of each row of each window, or NaN where it has none.

    Other metrics may be stamped a little apart, so each one's latest sample is taken, unless that is stale.
    """
    for window in range(len(row_ranges)):
        for feature in range(row_ranges.shape[1]):
            start, end = row_ranges[window, feature]
            stale_after = _STALE_AFTER * cadence(times, start, end)
            latest = start
            for row in range(offsets[window], offsets[window + 1]):
                while latest + 1 < end and times[latest + 1] <= row_times[row]:
                    latest += 1
                is_usable = latest < end and 0 <= row_times[row] - times[latest] <= stale_after
                out[row, feature] = values[latest] if is_usable else np.nan


def table_of(ranges: Sequence[TimeRange]) -> Array:
    """Return time ranges as the kernels read them: an array with a row for each, even if there are none."""
    return np.array(ranges, np.int64).reshape(-1, 2)


def link_windows(
    mesh: Mesh, requests: Sequence[Request], row_ranges: Array, duration: int, samples: int, whole_change: bool
) -> Windows:
    """Cut out the requested windows, each with a referent of `duration` ms and at least `samples` rows.

    `row_ranges` is windows x features x 2, and gives the first row of each feature's series and the row after its last.
    With `whole_change`, the rows between the start of a change and its subject are kept too.
    """
    bounds = [(request.low, request.change, request.subject, request.high) for request in requests]
    low, change, subject, high = np.array(bounds, np.int64).T
    resume = change if whole_change else subject
    excluded: list[TimeRange] = []
    for request in requests:
        excluded += request.excluded
    excluded_offsets = offsets_of(np.array([len(request.excluded) for request in requests]))
    plan = np.column_stack([low, change, resume, high, excluded_offsets[:-1], excluded_offsets[1:]])

    rows = np.empty((high - low).sum(), np.int64)
    referent_rows = _choose_rows(mesh.times, plan, table_of(excluded), duration, samples, rows)
    offsets = offsets_of(referent_rows + high - resume)
    times = mesh.times[rows[: offsets[-1]]]
    values = np.empty((len(times), row_ranges.shape[1]), np.float32)
    _look_up(mesh.times, mesh.values, row_ranges, offsets, times, values)
    return Windows(
        offsets=offsets,
        referent_rows=referent_rows,
        subject_from=referent_rows + subject - resume,
        times=times,
        values=values,
        seeds=np.array([request.seed for request in requests], np.uint64),
        min_change=np.array([request.min_change for request in requests]),
    )


def _on_grid(series: Sequence[tuple[Array, Array]], cadences: Sequence[float], grid: Array, step: int) -> Array:
    """Return a column for each series, with its latest sample up to the end of each bin, or NaN if that is stale."""
    table = np.empty((len(grid), len(series)), np.float32)
    for column, (times, values) in enumerate(series):
        latest = np.searchsorted(times, grid + step) - 1
        is_usable = (latest >= 0) & (grid - times[latest] <= _STALE_AFTER * cadences[column])
        table[:, column] = np.where(is_usable, values[latest], np.nan)
    return table


def host_window(
    series: Sequence[tuple[Array, Array]],
    tick: int,
    onset: int | None,
    excluded: Sequence[TimeRange],
    seed: int,
    settings: WindowSettings,
) -> Windows | None:
    """Make one window with a column for each of the series, given as times and values. It is None if too short.

    Its rows are bins of the series' middle cadence, and the last ends at the tick. With an `onset`, the referent ends
    there, and the subject does not reach back before it.
    """
    cadences = [cadence(times, 0, len(times)) for times, _ in series]
    step = max(int(np.median(cadences)), SECOND)
    oldest = min(int(times[0]) for times, _ in series)
    bins = np.arange(tick - step, oldest - step, -step)[::-1].copy()
    subject_from = len(bins) - max(settings.subject // step, settings.subject_samples)
    referent_until = subject_from
    if onset is not None:
        referent_until = int(np.searchsorted(bins, onset))
        subject_from = max(subject_from, referent_until)
    if referent_until < MIN_REFERENT or len(bins) - subject_from < _LEAST_SUBJECT_ROWS:
        return None

    is_clean = clean_marks(bins[:referent_until], table_of(excluded))
    is_clean[: referent_from(bins, is_clean, referent_until, settings.referent, settings.referent_samples)] = False
    referent_bins = bins[:referent_until][is_clean]
    grid = np.append(referent_bins, bins[subject_from:])
    table = _on_grid(series, cadences, grid, step)

    has_values = np.asarray(~np.isnan(table).all(axis=1))
    referent_rows = has_values[: len(referent_bins)].sum()
    subject_rows = has_values[len(referent_bins) :].sum()
    if referent_rows < MIN_REFERENT or subject_rows < _LEAST_SUBJECT_ROWS:
        return None
    return Windows(
        offsets=np.array([0, referent_rows + subject_rows]),
        referent_rows=np.array([referent_rows]),
        subject_from=np.array([referent_rows]),
        times=grid[has_values],
        values=table[has_values],
        seeds=np.array([seed], np.uint64),
        min_change=np.zeros(1),
    )
