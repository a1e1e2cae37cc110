"""Simulates measurements with known faults.

A seed has to give the same mesh in every release, so the order of the random draws in this package must not change.
"""
