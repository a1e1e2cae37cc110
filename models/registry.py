"""Every detector, by the name that settings and records use."""

from .base import Detector
from .classifiers.adaboost import AdaBoost
from .classifiers.network import Network
from .series.dta import DTA

DETECTORS: dict[str, type[Detector]] = {
    "adaboost": AdaBoost,
    "network": Network,
    "dta": DTA,
}
