"""What every detector must do, ours and those of other packages."""

import pickle
from collections.abc import Callable

import numpy as np

from .base import Detector, Scores, SeriesDetector, Windows
from .compiled import Array, limit_threads

_ROWS, _SUBJECT, _STEP_MS = 1600, 100, 180_000


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


def _noise(detector: Detector, seed: int = 0, rows: int = _ROWS) -> Array:
    return np.random.default_rng(seed).normal(20, 0.5, (rows, 1 if detector.reads == "series" else 4))


def _anomaly(detector: Detector, seed: int = 0, rows: int = _ROWS) -> Array:
    values = _noise(detector, seed, rows)
    values[slice(-50, -49) if detector.finds == "spike" else slice(-_SUBJECT, None), 0] += 12
    return values


def _score(detector: Detector, *tables: Array, subject: int = _SUBJECT) -> Scores:
    return detector.score(Windows.of(tables, subject, _STEP_MS))


def finds_its_kind_of_anomaly(detector: Detector) -> None:
    found = _score(detector, *(_anomaly(detector, seed) for seed in range(5))).flagged
    _require(found.all(), f"it misses a {detector.finds} of 24 deviations")


def is_mostly_quiet_on_noise(detector: Detector) -> None:
    count = _score(detector, *(_noise(detector, seed) for seed in range(10))).flagged.sum()
    _require(count <= 1, f"it flags {count} of 10 windows of plain noise")


def is_the_same_in_any_batch_or_process(detector: Detector) -> None:
    tables = [_anomaly(detector, seed, 1000 + 100 * seed) for seed in range(3)]
    together = _score(detector, *tables).score
    with limit_threads(1):
        restored = _score(pickle.loads(pickle.dumps(detector)), *tables).score
    _require((restored == together).all(), "its scores differ when it is sent to a worker and run again")
    _require(_score(detector, tables[0]).score[0] == together[0], "a window's score depends on the others of its batch")


def is_the_same_in_any_unit(detector: Detector) -> None:
    small, large = (_score(detector, _anomaly(detector) * unit).score for unit in (1, 2.0**20))
    _require(np.allclose(large, small, rtol=1e-3, atol=1e-12), "its score depends on the unit")


def copes_with_bad_input(detector: Detector) -> None:
    noise, good = _noise(detector), _anomaly(detector)
    plain = {"constant": 0 * noise + 5, "zero": 0 * noise, "empty": noise[:0], "one-row": noise[:1]}
    for kind, values in (plain | {"all-NaN": noise * np.nan}).items():
        scores = _score(detector, values, good)
        _require(not np.isinf(scores.score).any(), f"a {kind} window gives an infinite score")
        _require(scores.flagged.tolist() == [False, True], f"a {kind} window is flagged, or hides the next")
    for some, others in ((np.nan, np.nan), (np.inf, -np.inf), (1e30, 1)):
        values = noise.copy()
        values[3::7], values[500:900:2] = some, others
        _require(not np.isinf(_score(detector, values, good).score).any(), f"values of {some} give an infinite score")
    _require(not np.isinf(_score(detector, noise[:7], good, subject=3).score).any(), "a short window scores infinite")


def sees_no_future(detector: Detector) -> None:
    if isinstance(detector, SeriesDetector):
        values, times = _anomaly(detector)[:, 0], np.arange(_ROWS) * _STEP_MS
        whole, cut = (detector.trace(times[:end], values[:end], 1000, 0.0) for end in (_ROWS, 1570))
        same = np.allclose(cut[1000:], whole[1000:1570], rtol=1e-9, atol=0, equal_nan=True)
        _require(same, "a point's score depends on later points")


CHECKS: tuple[Callable[[Detector], None], ...] = (
    finds_its_kind_of_anomaly,
    is_mostly_quiet_on_noise,
    is_the_same_in_any_batch_or_process,
    is_the_same_in_any_unit,
    copes_with_bad_input,
    sees_no_future,
)


def check_detector(detector: Detector) -> None:
    """Raises AssertionError with what is wrong."""
    for check in CHECKS:
        check(detector)
