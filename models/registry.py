"""Every detector, by the name that settings and records use: our own, and those of other packages."""

import inspect
from importlib.metadata import EntryPoint, entry_points

from .base import Detector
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

GROUP = "meshsift.detectors"


class BrokenPlugin(ValueError):
    """A detector of another package cannot be loaded."""


def plugins() -> dict[str, EntryPoint]:
    """Those that are installed. None is loaded until it is asked for."""
    return {each.name: each for each in entry_points(group=GROUP) if each.name not in _OWN}


class _Detectors(dict[str, type[Detector]]):
    def __missing__(self, name: str) -> type[Detector]:
        point = plugins()[name]
        try:
            found = point.load()
            if not (isinstance(found, type) and issubclass(found, Detector)) or inspect.isabstract(found):
                raise TypeError("it is not a whole subclass of meshsift.models.Detector")
            if getattr(found, "reads", None) not in ("table", "host", "series"):
                raise TypeError("its `reads` must be table, host or series")
        except (Exception, SystemExit) as error:
            reason = f"{type(error).__name__}: {error}"[:200]
            raise BrokenPlugin(f"the detector {name!r} ({point.value}) fails to load ({reason})") from None
        return self.setdefault(name, found)


_OWN: dict[str, type[Detector]] = {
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
DETECTORS: dict[str, type[Detector]] = _Detectors(_OWN)
