"""Runs a study. It keeps no state, and a window depends only on the measurements before its end."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ...conf import InputError, Settings
from ...models.classifiers.network import Engine
from ...models.compiled import limit_threads
from ..measurements.ticks import ticks_between
from ..records import wording
from ..records.study import StudyWindow
from .cuts import CutCount, count_cuts
from .detectors import StudyDetectors, detectors_of
from .notes import notes_on
from .pacing import PackedSeries
from .question import Question
from .scoring import score_tables
from .series import Series
from .tables import CannotBeScored, Table, table_at

Progress = Callable[[int, int], None]  # It is told how many windows are done, and how many there are.

MOST_FEATURES = 1000
_VALUES_PER_BATCH = 16_000_000  # A week of 60 series with a sample a minute fits.


@dataclass(frozen=True)
class Study:
    """A study that has been run."""

    question: Question
    series: Sequence[Series]
    windows: list[StudyWindow]  # one for each end, flagged as the question asks
    engine: Engine | None  # what trained the network; None if none was trained
    notes: list[str]  # whole sentences on what was lengthened or left out

    @property
    def scored(self) -> list[StudyWindow]:
        return [window for window in self.windows if window.is_scored]

    @property
    def flagged(self) -> list[StudyWindow]:
        return [window for window in self.windows if window.flagged]

    @property
    def cuts(self) -> list[CutCount]:
        return count_cuts(self.windows, self.question.cut)


@dataclass
class _Batch:
    """Some windows in a row, whose tables are trained together."""

    tables: list[Table] = field(default_factory=list)
    unscorable: list[StudyWindow] = field(default_factory=list)  # These have no table, and their notes say why.
    value_count: int = 0

    def add(self, table: Table) -> None:
        self.tables.append(table)
        self.value_count += table.shown.size


def run_study(
    question: Question,
    series: Sequence[Series],
    ends: Sequence[int],
    settings: Settings,
    progress: Progress | None = None,
) -> Study:
    """Score the window that ends at each of these times, which are in rising order, and flag as the question asks."""
    return study_of(question, series, score_windows(series, ends, settings, progress), settings)


def study_of(question: Question, series: Sequence[Series], scored: Sequence[StudyWindow], settings: Settings) -> Study:
    """Flag windows that have been scored, as the question asks. Nothing is trained."""
    windows = [window.judged(question.cut) for window in scored]
    widest = max((window.features for window in windows), default=0)
    engine = detectors_of(settings).engine_for(widest) if widest else None
    return Study(question, series, windows, engine, notes_on(windows, series, settings))


def score_windows(
    series: Sequence[Series], ends: Sequence[int], settings: Settings, progress: Progress | None = None
) -> list[StudyWindow]:
    """Return a window with scores for each end. None is flagged yet, and all keep their importances, for any cut."""
    _check_features(series)
    detectors = detectors_of(settings)
    window_by_end: dict[int, StudyWindow] = {}
    with limit_threads(settings.threads):
        for batch in _batches(series, ends, detectors, settings):
            for window in [*batch.unscorable, *score_tables(batch.tables, detectors)]:
                window_by_end[window.subject_end] = window
            if progress:
                progress(len(window_by_end), len(ends))
    return [window_by_end[end] for end in ends]


def ends_within(series: Sequence[Series], start: int | None, end: int | None, settings: Settings) -> range:
    """Return the ticks from `start` to `end` at which there are measurements to study.

    Without a start, the first is the first tick with a whole referent, unless the measurements are too short for one.
    """
    _check_features(series)
    # Extra series set the period only where there is nothing else, since their table may be of any length.
    timed_by = [feature for feature in series if feature.link] or series
    first_measured = min(int(feature.times[0]) for feature in timed_by)
    last_measured = max(int(feature.times[-1]) for feature in timed_by)
    last_tick = last_measured + settings.windows.tick
    if end is not None:
        last_tick = min(last_tick, end)
    # `ticks_between` leaves out its first time, so one that is to count is given less a millisecond.
    if start is None:
        has_referent_from = first_measured + settings.windows.referent + settings.windows.subject
        with_whole_referent = ticks_between(has_referent_from - 1, last_tick, settings)
        ticks = with_whole_referent or ticks_between(first_measured, last_tick, settings)
    else:
        ticks = ticks_between(max(start - 1, first_measured), last_tick, settings)
    if not ticks:
        measured = wording.period(first_measured, last_measured)
        raise InputError(f"no window ends in that period; the nearest measurements are of {measured}")
    return ticks


def _check_features(series: Sequence[Series]) -> None:
    """Refuse no series, too many, or two of one name."""
    if not series:
        raise InputError("there is nothing to study: the links have no measurements of these metrics in this period")
    if len(series) > MOST_FEATURES:
        raise InputError(
            f"too many features: {len(series):,} series, where a study takes {MOST_FEATURES:,} at most; study one"
            " host, fewer metrics or fewer extra series, or narrow the setting links"
        )
    repeated = [name for name, count in Counter(feature.name for feature in series).items() if count > 1]
    if repeated:
        raise InputError(f"two series of a study cannot have one name: {wording.listed(repeated)}")


def _batches(
    series: Sequence[Series], ends: Sequence[int], detectors: StudyDetectors, settings: Settings
) -> Iterator[_Batch]:
    """Make the table of each end, and yield them in batches, so that a long study fits in memory."""
    packed = PackedSeries.of(series, settings)
    batch = _Batch()
    for end in ends:
        try:
            batch.add(table_at(end, packed, detectors.fewest_subject_rows, settings))
        except CannotBeScored as reason:
            batch.unscorable.append(_window_without_scores(end, str(reason), settings))
        if batch.value_count >= _VALUES_PER_BATCH or end == ends[-1]:
            yield batch
            batch = _Batch()


def _window_without_scores(end: int, reason: str, settings: Settings) -> StudyWindow:
    subject_start = end - settings.windows.subject
    referent_start = subject_start - settings.windows.referent
    return StudyWindow(subject_start=subject_start, subject_end=end, referent_start=referent_start, note=reason)
