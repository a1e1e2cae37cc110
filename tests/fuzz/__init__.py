"""Targets for fuzzing. `python -m benchmarks.fuzz NAME` runs the `TARGET` of the module of that name."""
