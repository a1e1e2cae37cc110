"""Every detector, by the name that settings and records use: our own, and those of other packages."""

import inspect
import threading
from concurrent.futures import Future, wait
from importlib.metadata import EntryPoint, entry_points
from typing import get_args

from .base import Detector, Reads
from .classifiers.adaboost import AdaBoost
from .classifiers.gradient_boosting import XGBoost
from .classifiers.network import Network
from .pca import Subspace
from .rank_test import RankTest
from .series.afd import AdaptiveFaultDetection
from .series.burgess import Burgess
from .series.dta import DTA
from .series.holt_winters import HoltWinters
from .series.kalman import Kalman
from .series.ks import KolmogorovSmirnov
from .series.moving_average import MovingAverage
from .series.plateau import Plateau

GROUP = "meshsift.detectors"  # of the entry points by which other packages offer detectors
LOAD_SECONDS = 60  # a plug-in whose import takes longer counts as broken
_LONGEST_REASON = 200  # characters

_BUILT_IN: dict[str, type[Detector]] = {
    "adaboost": AdaBoost,
    "network": Network,
    "xgboost": XGBoost,
    "rank_test": RankTest,
    "dta": DTA,
    "plateau": Plateau,
    "ks": KolmogorovSmirnov,
    "holt_winters": HoltWinters,
    "burgess": Burgess,
    "kalman": Kalman,
    "afd": AdaptiveFaultDetection,
    "moving_average": MovingAverage,
    "pca": Subspace,
}


_loaded_plugins: set[type[Detector]] = set()


class BrokenPlugin(ValueError):
    """A detector of another package cannot be loaded."""


def plugins() -> dict[str, EntryPoint]:
    """Return the detectors that other packages offer, by name, without loading them. None can replace one of ours."""
    return {point.name: point for point in entry_points(group=GROUP) if point.name not in _BUILT_IN}


def is_plugin(detector: Detector) -> bool:
    """Say whether the detector's class has come from another package's entry point."""
    return type(detector) in _loaded_plugins


def _import_in_time(point: EntryPoint) -> type[Detector]:
    """Import what an entry point names. An import that hangs is left behind in its thread."""
    outcome: Future[type[Detector]] = Future()

    def load() -> None:
        try:
            outcome.set_result(point.load())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=load, daemon=True).start()
    if not wait([outcome], LOAD_SECONDS).done:
        raise TimeoutError(f"its import has not ended in {LOAD_SECONDS} s")
    return outcome.result()


def _load_detector(point: EntryPoint) -> type[Detector]:
    """Import what an entry point names, and raise TypeError unless it is a usable detector class."""
    loaded = _import_in_time(point)
    is_detector = isinstance(loaded, type) and issubclass(loaded, Detector)
    if not is_detector or inspect.isabstract(loaded):
        raise TypeError("it is not a whole subclass of meshsift.models.Detector")
    if getattr(loaded, "reads", None) not in get_args(Reads):
        raise TypeError("its `reads` must be table, host or series")
    return loaded


class _Detectors(dict[str, type[Detector]]):
    """Detector classes by name. A plug-in is loaded, and added, when it is first looked up."""

    def __missing__(self, name: str) -> type[Detector]:
        point = plugins()[name]
        try:
            detector = _load_detector(point)
        except (Exception, SystemExit) as error:  # another package's import can do anything
            reason = f"{type(error).__name__}: {error}"[:_LONGEST_REASON]
            raise BrokenPlugin(f"the detector {name!r} ({point.value}) fails to load ({reason})") from None
        _loaded_plugins.add(detector)
        return self.setdefault(name, detector)


DETECTORS: dict[str, type[Detector]] = _Detectors(_BUILT_IN)
