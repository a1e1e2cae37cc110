"""Detectors that follow one series point by point."""
