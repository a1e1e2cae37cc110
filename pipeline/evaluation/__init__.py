"""Scores the detectors against events that are known to be true."""
