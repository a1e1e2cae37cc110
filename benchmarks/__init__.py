"""Speed and memory beside a baseline in the same run. Start one with `python -m benchmarks.NAME`."""
