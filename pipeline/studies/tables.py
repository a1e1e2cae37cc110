"""Makes the table of one window: which rows are its subject and its referent, and what the classifiers are shown."""

from dataclasses import dataclass

import numpy as np

from ...conf import Settings
from ...conf.times import SECOND
from ...models.compiled import Array
from ...models.rows import row_means, with_gaps_held
from ...models.wander import View, step_sizes, views_of
from ..records import wording
from ..records.study import StudyWindow
from .pacing import PackedSeries, pace_at

_SHORTEST_REFERENT = 4  # in lengths of the subject


class CannotBeScored(Exception):
    """A window has too few measurements. The message is a sentence that says what it lacks."""


@dataclass(frozen=True)
class Table:
    """One window, ready to be scored. The arrays of values are series x rows, with the subject's rows last."""

    window: StudyWindow  # It has its times and sizes, and no scores yet.
    names: list[str]
    row_starts: Array
    measured: Array  # in each series' own unit, with NaN for a gap
    shown: Array  # float32; this is what the classifiers get
    is_intact: Array  # for each series, whether it is shown in its true order

    @property
    def seed(self) -> int:
        return _seed_of(self.window.subject_end)


def table_at(end: int, packed: PackedSeries, fewest_subject_rows: int, settings: Settings) -> Table:
    """Return the table of the window that ends at this time, or raise CannotBeScored."""
    pace = pace_at(end, packed, settings)
    if pace is None:
        raise CannotBeScored("No series has enough earlier measurements.")
    history_start = end - pace.rows * pace.row_length
    earliest = end - packed.reaches
    history = row_means(
        packed.offsets, packed.times, packed.values, earliest, history_start, pace.row_length, pace.rows
    )

    # Rows in which nothing was measured do not count, and nor do series that were not measured at all.
    has_value = ~np.isnan(history)
    used_rows = np.flatnonzero(has_value.any(axis=0))
    used_series = np.flatnonzero(has_value.any(axis=1))
    row_starts = history_start + used_rows * pace.row_length
    window = _layout(end, row_starts, pace.row_length, fewest_subject_rows, settings, features=len(used_series))

    in_window = slice(-(window.referent_rows + window.subject_rows), None)
    measured = history[used_series].take(used_rows[in_window], axis=1)
    # The papers' rules alone take each series as it is, but even there a gap must not mark the subject.
    gaps_only = not settings.verdict.require_change
    views = views_of(measured, window.subject_rows, gaps_only)
    return Table(
        window=window,
        names=[packed.series[number].name for number in used_series.tolist()],
        row_starts=row_starts[in_window],
        measured=measured,
        shown=_as_shown(measured, window, views),
        is_intact=views != View.SHUFFLED,
    )


def _layout(
    end: int, row_starts: Array, row_length: int, fewest_subject_rows: int, settings: Settings, features: int
) -> StudyWindow:
    """Divide the rows that have measurements into a subject and a referent.

    A subject with too few rows reaches further back, and its referent then grows in proportion. The referent has a
    whole number of times the subject's rows.
    """
    asked_length = settings.windows.subject
    recent = max(asked_length, row_length)
    if not (row_starts >= end - recent).any():
        raise CannotBeScored(f"Nothing was measured in the last {wording.duration(recent)}.")
    asked_rows = int((row_starts >= end - asked_length).sum())
    subject_rows = max(asked_rows, fewest_subject_rows)
    if len(row_starts) < subject_rows:
        raise CannotBeScored("There are too few earlier measurements.")
    is_lengthened = subject_rows > asked_rows
    subject_start = int(row_starts[-subject_rows]) if is_lengthened else end - asked_length

    stretch = max(subject_rows * row_length / asked_length, 1)
    earlier_starts = row_starts[:-subject_rows]
    within_referent = int((earlier_starts >= subject_start - stretch * settings.windows.referent).sum())
    referent_rows = subject_rows * max(within_referent // subject_rows, _SHORTEST_REFERENT)
    if len(earlier_starts) < referent_rows:
        raise CannotBeScored("There are too few earlier measurements.")

    note = None
    if is_lengthened:
        note = (
            f"The subject of {wording.duration(asked_length)} has {wording.counted(asked_rows, 'row')}, too few to"
            f" beat chance, so it was lengthened to {wording.duration(end - subject_start)}."
        )
    return StudyWindow(
        subject_start=subject_start,
        subject_end=end,
        referent_start=int(earlier_starts[-referent_rows]),
        features=features,
        row_seconds=row_length // SECOND,
        subject_rows=subject_rows,
        referent_rows=referent_rows,
        lengthened=is_lengthened,
        note=note,
    )


def _seed_of(end: int) -> int:
    """Return the seed of a window's random draws. It depends on the window's time alone."""
    return end // SECOND


def _as_shown(measured: Array, window: StudyWindow, views: Array) -> Array:
    """Fill the gaps, standardise each series, and show it in its View.

    A gap repeats a value of its own side, so nothing is carried from the referent into the subject. A series that
    lacks either side becomes constant.
    """
    values = measured.copy()
    as_steps = views == View.STEPS
    values[as_steps] = step_sizes(measured[as_steps], window.subject_rows)

    referent = with_gaps_held(np.ascontiguousarray(values[:, : window.referent_rows]))
    subject = with_gaps_held(np.ascontiguousarray(values[:, window.referent_rows :]))
    filled = np.concatenate([referent, subject], axis=1)
    filled[np.isnan(referent[:, 0]) | np.isnan(subject[:, 0])] = 0

    # float32 could not hold the small changes of a large number, such as a counter.
    filled -= filled[:, :1].copy()
    deviations = filled.std(axis=1, keepdims=True)
    shown = (filled / np.where(deviations > 0, deviations, 1)).astype(np.float32)

    shuffled_rows = np.random.default_rng(_seed_of(window.subject_end)).permutation(shown.shape[1])
    is_shuffled = views == View.SHUFFLED
    shown[is_shuffled] = shown[is_shuffled].take(shuffled_rows, axis=1)
    return np.asarray(shown)
