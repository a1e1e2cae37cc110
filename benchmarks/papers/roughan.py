"""Theorem 5.2.1, detection against H, and the best filter length."""

from functools import partial

import numpy as np

from benchmarks.timing import table
from meshsift.models.series.moving_average import residuals
from meshsift.models.theory import moving_average as theory
from meshsift.models.theory.fractional_noise import autocorrelation, estimate_hurst, fractional_noise

FALSE_ALARMS, OFFSET, SPREAD = 0.05, 4.0, 1.0  # those of the paper's Figure 9
WIDTHS = (1, 2, 3, 5, 8, 12, 20, 35, 60, 100)


def _simulated_detection(paths: list, anomalies: np.ndarray, half_width: int) -> float:
    """Each point in turn is replaced by an anomaly, which also pulls on its own window's mean."""
    caught = []
    for path, drawn in zip(paths, anomalies, strict=True):
        usual, inner = residuals(path, half_width), slice(half_width, -half_width)
        replaced = usual + (drawn[inner] - path[inner]) * (1 - 1 / (2 * half_width + 1))
        caught.append(np.mean(np.abs(replaced) > theory.threshold_for(FALSE_ALARMS) * np.sqrt(np.mean(usual**2))))
    return float(np.mean(caught))


def section() -> str:
    random, rows = np.random.default_rng(0), []
    for hurst in (0.5, 0.6, 0.75, 0.9, 0.95):
        paths = [fractional_noise(10_000, hurst, random) for _ in range(100)]
        anomalies, correlation = random.normal(OFFSET, SPREAD, (100, 10_000)), partial(autocorrelation, hurst=hurst)
        measured = np.mean([np.mean(residuals(path, 8) ** 2) for path in paths])
        simulated = {width: _simulated_detection(paths, anomalies, width) for width in WIDTHS}
        best, model = max(simulated, key=simulated.get), (correlation, FALSE_ALARMS, OFFSET, SPREAD)
        rows.append(
            [
                hurst,
                f"{np.mean([estimate_hurst(path) for path in paths]):.3f}",
                f"{theory.residual_variance(8, correlation):.4f}, {measured:.4f}",
                f"{theory.detection_probability(8, *model):.3f}, {simulated[8]:.3f}",
                f"{'5 to 8' if 0.75 <= hurst <= 0.9 else '-'}, {theory.best_half_width(*model)}, {best}",
                f"{simulated[best]:.3f}",
            ]
        )
    titles = ["H", "Estimated", "s squared: theorem, simulated", "Detection: formula, simulated"]
    return f"""## Roughan: long-range dependence

100 exact paths of fractional Gaussian noise for each H, with M = 8. As in the paper's Figure 9, the false-alarm
probability is {FALSE_ALARMS} and anomalies are drawn from N({OFFSET:g}, {SPREAD:g}). M was tried up to 100.

{table([*titles, "Best M: paper, formula, simulated", "Detection at it"], rows)}

Theorem 5.2.1 holds, and detection improves with H. The paper's best M comes neither from its equations 24 and 25
nor from simulation. Its advice holds all the same: M = 8 is within a percentage point of the best at every H."""
