"""Detectors: arrays in, scores out, no I/O."""

from .base import Detector, Scores, SeriesDetector, Windows
from .classifiers.split_sample import Classifier, Fit
from .classifiers.splitting import Sample
from .conformance import check_detector
from .registry import DETECTORS

__all__ = [
    "DETECTORS",
    "Classifier",
    "Detector",
    "Fit",
    "Sample",
    "Scores",
    "SeriesDetector",
    "Windows",
    "check_detector",
]
