"""Simulated measurements with known faults."""
