"""Every detector, by the name that settings and records use."""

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

DETECTORS: dict[str, type[Detector]] = {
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
