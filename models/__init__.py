"""Detectors: arrays in, scores out, no I/O."""

from .base import Detector, Scores, SeriesDetector, Windows
from .registry import DETECTORS

__all__ = ["DETECTORS", "Detector", "Scores", "SeriesDetector", "Windows"]
