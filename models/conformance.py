"""What every detector must do, ours and those of other packages. Each check raises AssertionError if it does not."""

import pickle
from collections.abc import Callable

import numpy as np

from .base import Detector, Scores, SeriesDetector, Windows
from .compiled import Array, limit_threads

# The windows that the checks use.
_ROWS = 1600
_SUBJECT_ROWS = 100
_STEP_MS = 180_000
_TABLE_WIDTH = 4
_LEVEL = 20
_DEVIATION = 0.5
_ANOMALY_DEVIATIONS = 24


def _require(holds: object, otherwise: str) -> None:
    """Raise AssertionError unless `holds` is true. Unlike `assert`, this also works under `python -O`."""
    if not holds:
        raise AssertionError(otherwise)


def _noise(detector: Detector, seed: int = 0, rows: int = _ROWS) -> Array:
    """Return Gaussian noise, rows x features, as wide as the detector reads."""
    width = 1 if detector.reads == "series" else _TABLE_WIDTH
    return np.random.default_rng(seed).normal(_LEVEL, _DEVIATION, (rows, width))


def _anomaly(detector: Detector, seed: int = 0, rows: int = _ROWS) -> Array:
    """Return noise whose first feature has what the detector finds: a spike amid the subject, or a step into it."""
    values = _noise(detector, seed, rows)
    size = _ANOMALY_DEVIATIONS * _DEVIATION
    if detector.finds == "spike":
        values[-_SUBJECT_ROWS // 2, 0] += size
    else:
        values[-_SUBJECT_ROWS:, 0] += size
    return values


def _score(detector: Detector, *tables: Array, subject_rows: int = _SUBJECT_ROWS) -> Scores:
    """Score the tables as one batch of windows."""
    return detector.score(Windows.of(tables, subject_rows, _STEP_MS))


def _is_never_infinite(scores: Scores) -> bool:
    return not np.isinf(scores.score).any()


def finds_its_kind_of_anomaly(detector: Detector) -> None:
    """Check that it flags each of five plain anomalies."""
    tables = [_anomaly(detector, seed) for seed in range(5)]
    flagged = _score(detector, *tables).flagged
    _require(flagged.all(), f"it misses a {detector.finds} of {_ANOMALY_DEVIATIONS} deviations")


def is_mostly_quiet_on_noise(detector: Detector) -> None:
    """Check that it flags at most one of ten windows of noise."""
    tables = [_noise(detector, seed) for seed in range(10)]
    count = _score(detector, *tables).flagged.sum()
    _require(count <= 1, f"it flags {count} of {len(tables)} windows of plain noise")


def is_the_same_in_any_batch_or_process(detector: Detector) -> None:
    """Check that its scores are the same after pickling, on one thread, and for a window alone."""
    tables = [_anomaly(detector, seed, rows) for seed, rows in enumerate((1000, 1100, 1200))]
    together = _score(detector, *tables).score
    with limit_threads(1):
        restored = _score(pickle.loads(pickle.dumps(detector)), *tables).score
    _require((restored == together).all(), "its scores differ when it is sent to a worker and run again")
    alone = _score(detector, tables[0]).score
    _require(alone[0] == together[0], "a window's score depends on the others of its batch")


def is_the_same_in_any_unit(detector: Detector) -> None:
    """Check that its score is the same for values about a million times larger, as in bit/s and Mbit/s."""
    values = _anomaly(detector)
    small = _score(detector, values).score
    large = _score(detector, values * 2.0**20).score  # a power of two, so that no value is rounded
    _require(np.allclose(large, small, rtol=1e-3, atol=1e-12), "its score depends on the unit")


def copes_with_bad_input(detector: Detector) -> None:
    """Check that no bad window scores infinite, and that one with nothing in it neither is flagged nor hides others."""
    noise = _noise(detector)
    anomaly = _anomaly(detector)
    featureless = {
        "constant": np.full_like(noise, 5),
        "zero": np.zeros_like(noise),
        "empty": noise[:0],
        "one-row": noise[:1],
        "all-NaN": np.full_like(noise, np.nan),
    }
    for kind, values in featureless.items():
        scores = _score(detector, values, anomaly)
        _require(_is_never_infinite(scores), f"a {kind} window gives an infinite score")
        _require(scores.flagged.tolist() == [False, True], f"a {kind} window is flagged, or hides the next")

    for scattered, clustered in ((np.nan, np.nan), (np.inf, -np.inf), (1e30, 1)):
        values = noise.copy()
        values[3::7] = scattered
        values[500:900:2] = clustered
        _require(_is_never_infinite(_score(detector, values, anomaly)), f"values of {scattered} give an infinite score")

    short = _score(detector, noise[:7], anomaly, subject_rows=3)
    _require(_is_never_infinite(short), "a short window scores infinite")


def sees_no_future(detector: Detector) -> None:
    """Check that a series detector gives the same scores when the series is cut off in the midst of an anomaly."""
    if not isinstance(detector, SeriesDetector):
        return
    referent_rows = 1000
    cut_at = _ROWS - 30
    times = np.arange(_ROWS) * _STEP_MS
    values = _anomaly(detector)[:, 0]
    whole = detector.trace(times, values, referent_rows, 0.0)
    cut_off = detector.trace(times[:cut_at], values[:cut_at], referent_rows, 0.0)
    is_same = np.allclose(cut_off[referent_rows:], whole[referent_rows:cut_at], rtol=1e-9, atol=0, equal_nan=True)
    _require(is_same, "a point's score depends on later points")


CHECKS: tuple[Callable[[Detector], None], ...] = (
    finds_its_kind_of_anomaly,
    is_mostly_quiet_on_noise,
    is_the_same_in_any_batch_or_process,
    is_the_same_in_any_unit,
    copes_with_bad_input,
    sees_no_future,
)


def check_detector(detector: Detector) -> None:
    """Run every check on a detector, and raise AssertionError with what is wrong at the first that it fails."""
    for check in CHECKS:
        check(detector)
