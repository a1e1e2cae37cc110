"""Scoring detectors against true events."""
