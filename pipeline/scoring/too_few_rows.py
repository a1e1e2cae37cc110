"""Saying so where a window has too few rows for any classifier to beat chance, and which length would do."""

from collections.abc import Sequence
from statistics import median

from ...models.classifiers.split_sample import Classifier
from ..records import wording
from ..records.interval import Interval

_USUAL_TRAIN_SHARE = Classifier.model_fields["train_share"].default


def _test_rows(rows: int, train_share: float) -> int:
    """Return how many rows of one class a single split tests."""
    train_rows = min(max(round(rows * train_share), 1), rows - 1)
    return rows - train_rows


def subject_rows_needed(referent_rows: int, train_share: float, confidence: float) -> int | None:
    """Return the fewest subject rows with which a single split can beat chance, or None if the referent is too short.

    That is where always answering "referent" is too unlikely to be right on every test row.
    """
    tested_referent = _test_rows(referent_rows, train_share)
    for subject_rows in range(2, referent_rows + 1):
        tested = tested_referent + _test_rows(subject_rows, train_share)
        if (tested_referent / tested) ** tested <= 1 - confidence:
            return subject_rows
    return None


def cannot_beat_chance(interval: Interval) -> bool:
    return interval.chance_threshold == 1


def _samples_needed(interval: Interval) -> int | None:
    """Return how many samples its subject would need, if it was scored on a single split and that would be enough."""
    recipe = interval.recipe
    classifier = next((said for said in interval.detectors if said.chance_threshold == 1), None)
    if not recipe or not classifier or not classifier.confidence:
        return None
    has_folds = classifier.effective_rows is not None
    if has_folds:
        return None
    parameters = recipe.settings.get("parameters", {}).get(classifier.name, {})
    train_share = float(parameters.get("train_share", _USUAL_TRAIN_SHARE))
    return subject_rows_needed(recipe.referent_rows, train_share, classifier.confidence)


def _cadence(interval: Interval) -> float:
    """Return the mean time between the rows of its subject, in ms."""
    assert interval.recipe is not None
    span = (interval.subject_end or 0) - (interval.subject_start or 0)
    return span / (interval.recipe.subject_rows - 1)


def _remedy(samples: int, cadence: float) -> str:
    """Say how long a subject of so many samples is, and how to ask for it."""
    length = wording.duration(samples * cadence)
    return f"{samples} samples would do, which is {length} here: set windows.subject_samples={samples}"


def too_few_rows(interval: Interval) -> str | None:
    """Return sentences that explain a chance threshold of 1, or None if the interval has another."""
    if not cannot_beat_chance(interval):
        return None
    problem = "Its window has too few rows for any accuracy to beat chance."
    samples = _samples_needed(interval)
    if samples is None:
        return problem
    return f"{problem} A subject of {_remedy(samples, _cadence(interval))}."


def note_on_too_few_rows(intervals: Sequence[Interval]) -> str | None:
    """Return one line on the intervals that a longer subject would let beat chance, or None if there are none."""
    too_short = [interval for interval in intervals if cannot_beat_chance(interval)]
    needs = []
    cadences = []
    for interval in too_short:
        if samples := _samples_needed(interval):
            needs.append(samples)
            cadences.append(_cadence(interval))
    if not needs:
        return None
    return (
        f"the chance threshold is 1.0 on {len(too_short):,} of {wording.counted(len(intervals), 'interval')}, whose"
        f" windows have too few rows for any accuracy to beat it; a subject of {_remedy(max(needs), median(cadences))}"
    )
