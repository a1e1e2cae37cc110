"""Each single-series detector on 43,000 points, and KS beside a loop over scipy."""

import warnings
from functools import partial

import numpy as np
from scipy.stats import ks_2samp

from benchmarks.timing import best_seconds, header, row
from meshsift.models import DETECTORS, SeriesDetector
from meshsift.models.series.ks import sliding_distance

POINTS, REFERENT = 43_000, 1440


def main() -> None:
    times = np.arange(POINTS) * 180_000
    values = 900 + 50 * np.sin(times * 2 * np.pi / 86_400_000) + np.random.default_rng(0).normal(0, 30, POINTS)
    header("Detector", "43,000 points")
    for name, kind in DETECTORS.items():
        if issubclass(kind, SeriesDetector):
            fitted_on = POINTS - 1 if name == "holt_winters" else REFERENT
            row(name, f"{1000 * best_seconds(partial(kind().trace, times, values, fitted_on, 0.0)):.1f} ms")

    expected: list[float] = []

    def loop() -> None:
        windows = np.lib.stride_tricks.sliding_window_view(values, 200)
        expected.extend(ks_2samp(window[:100], window[100:], method="asymp").statistic for window in windows)

    warnings.simplefilter("ignore")
    theirs, ours = best_seconds(loop, 1, warm_up=False), best_seconds(lambda: sliding_distance(values, 100, 0))
    difference = np.abs(sliding_distance(values, 100, 0)[199:] - expected).max()
    print(f"\nscipy's loop: {theirs:.1f} s, {theirs / ours:.0f}x; largest difference {difference:.0e}")


if __name__ == "__main__":
    main()
