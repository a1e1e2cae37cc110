"""Scores and importances for analysts. Nothing here decides an alarm."""
