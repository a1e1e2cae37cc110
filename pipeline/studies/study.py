"""Runs a study. It keeps no state, and a window depends only on the measurements before its end."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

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
    def flagged(self) -> list[StudyWindow]:
        return [window for window in self.windows if window.flagged]

    @property
    def cuts(self) -> list[CutCount]:
        return count_cuts(self.windows, self.question.cut)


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
    scored: dict[int, StudyWindow] = {}
    tables: list[Table] = []
    with limit_threads(settings.threads):
        for done, prepared in enumerate(_prepared_windows(series, ends, detectors, settings), start=1):
            if isinstance(prepared, Table):
                tables.append(prepared)
            else:
                scored[prepared.subject_end] = prepared
            is_batch_full = sum(table.shown.size for table in tables) >= _VALUES_PER_BATCH
            if is_batch_full or done == len(ends):
                scored |= {window.subject_end: window for window in score_tables(tables, detectors)}
                tables = []
                if progress:
                    progress(done, len(ends))
    return [scored[end] for end in ends]


def ends_within(series: Sequence[Series], start: int | None, end: int | None, settings: Settings) -> range:
    """Return the ticks from `start` to `end` at which there are measurements to study.

    Without a start, the first is the first tick with a whole referent, unless the measurements are too short for one.
    """
    _check_features(series)
    of_links = [one for one in series if one.link] or series
    first_measured = min(int(one.times[0]) for one in of_links)
    last_measured = max(int(one.times[-1]) for one in of_links)
    last_tick = last_measured + settings.windows.tick
    if end is not None:
        last_tick = min(last_tick, end)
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
    repeated = [name for name, count in Counter(one.name for one in series).items() if count > 1]
    if repeated:
        raise InputError(f"two series of a study cannot have one name: {wording.listed(repeated)}")


def _prepared_windows(
    series: Sequence[Series], ends: Sequence[int], detectors: StudyDetectors, settings: Settings
) -> Iterator[Table | StudyWindow]:
    """Yield for each end its table, or else a window without scores that says why it has none."""
    packed = PackedSeries.of(series, settings)
    for end in ends:
        try:
            yield table_at(end, packed, detectors.fewest_subject_rows, settings)
        except CannotBeScored as reason:
            subject_start = end - settings.windows.subject
            referent_start = subject_start - settings.windows.referent
            yield StudyWindow(
                subject_start=subject_start, subject_end=end, referent_start=referent_start, note=str(reason)
            )
