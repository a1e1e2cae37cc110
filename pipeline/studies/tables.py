"""Makes the table of one window: which rows are its subject and its referent, and what the classifiers are shown."""

from dataclasses import dataclass

import numpy as np

from ...conf import Settings
from ...conf.times import MINUTE, SECOND
from ...models.compiled import Array
from ...models.rows import row_means, with_gaps_held
from ...models.wander import MOST_GAPS, View, step_sizes, views_of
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
    is_shuffled: Array  # for each series, whether its order in time is hidden from them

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
    # The preset `paper` requires no change, and leaves the wander in. Even there a gap must not give the subject away.
    gaps_only = not settings.verdict.require_change
    views = views_of(measured, window.subject_rows, gaps_only)
    return Table(
        window=window,
        names=[packed.series[number].name for number in used_series.tolist()],
        row_starts=row_starts[in_window],
        measured=measured,
        shown=_as_shown(measured, window, views),
        is_shuffled=views == View.SHUFFLED,
    )


def _layout(
    end: int, row_starts: Array, row_length: int, fewest_subject_rows: int, settings: Settings, features: int
) -> StudyWindow:
    """Divide the rows that have measurements into a subject and a referent.

    A subject with too few rows reaches further back.
    """
    asked_length = settings.windows.subject
    recent = max(asked_length, row_length)
    if not (row_starts >= end - recent).any():
        raise CannotBeScored(f"Nothing was measured in the last {wording.duration(recent)}.")
    asked_rows = int((row_starts >= end - asked_length).sum())
    subject_rows = max(asked_rows, fewest_subject_rows)
    needed_rows = (_SHORTEST_REFERENT + 1) * subject_rows
    if len(row_starts) < needed_rows:
        row_words = wording.duration(row_length) if row_length >= MINUTE else f"{row_length // SECOND} s"
        raise CannotBeScored(f"Too little was measured before: a window needs {needed_rows} rows of {row_words} each.")
    is_lengthened = subject_rows > asked_rows
    subject_start = int(row_starts[-subject_rows]) if is_lengthened else end - asked_length

    earlier_starts = row_starts[:-subject_rows]
    referent_rows = _referent_rows(earlier_starts, subject_start, subject_rows, row_length, settings)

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


def _referent_rows(
    earlier_starts: Array, subject_start: int, subject_rows: int, row_length: int, settings: Settings
) -> int:
    """Return how many of the rows before the subject are its referent.

    They make whole blocks of the subject's size, since `views_of` compares such blocks. Where the subject's rows cover
    more time than the settings ask, the referent grows in proportion: 3 h for 1 h turns a day into three.
    """
    stretch = max(subject_rows * row_length / settings.windows.subject, 1)
    referent_start = subject_start - stretch * settings.windows.referent
    rows_within = int((earlier_starts >= referent_start).sum())
    blocks = max(rows_within // subject_rows, _SHORTEST_REFERENT)
    return blocks * subject_rows


def _seed_of(end: int) -> int:
    """Return the seed of a window's random draws. It depends on the window's time alone."""
    return end // SECOND


def _as_shown(measured: Array, window: StudyWindow, views: Array) -> Array:
    """Return each series in its View, without gaps and standardised."""
    values = measured.copy()
    as_steps = views == View.STEPS
    values[as_steps] = step_sizes(measured[as_steps], window.subject_rows)

    shown = _standardised(_without_gaps(values, window.referent_rows))

    random = np.random.default_rng(_seed_of(window.subject_end))
    _shuffle(shown, views == View.SHUFFLED, random)

    # Each fold tests one stretch of the subject, so it could never learn a burst that lies within that stretch.
    # Mixing the subject's rows mends that. Among gaps, though, a fold would then be tested on copies of what it learnt.
    has_few_gaps = np.isnan(measured[:, window.referent_rows :]).mean(axis=1) <= MOST_GAPS
    _shuffle(shown[:, window.referent_rows :], has_few_gaps, random)
    return shown


def _shuffle(table: Array, is_chosen: Array, random: np.random.Generator) -> None:
    """Put the rows of the chosen series into one random order, in place."""
    table[is_chosen] = table[is_chosen].take(random.permutation(table.shape[1]), axis=1)


def _without_gaps(values: Array, referent_rows: int) -> Array:
    """Fill the referent and the subject apart, so that no value is carried from one into the other.

    A series that has no value in one of them becomes constant.
    """
    referent = with_gaps_held(np.ascontiguousarray(values[:, :referent_rows]))
    subject = with_gaps_held(np.ascontiguousarray(values[:, referent_rows:]))
    filled = np.concatenate([referent, subject], axis=1)
    filled[np.isnan(filled).any(axis=1)] = 0
    return filled


def _standardised(values: Array) -> Array:
    """Return each series as float32, with a first value of 0 and a deviation of 1 unless it is constant.

    Without the shift, float32 could not hold the small changes of a large number, such as a counter.
    """
    shifted = values - values[:, :1]
    deviations = shifted.std(axis=1, keepdims=True)
    return np.asarray(shifted / np.where(deviations > 0, deviations, 1), np.float32)
