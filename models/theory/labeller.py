"""Hussain et al.'s offline labeller (Algorithm 1), and the entropy analysis behind its constants."""

import numpy as np

from ..compiled import Array


def label_events(values: Array, low: float = 0.5, high: float = 1.5, window: int = 6) -> list[tuple[int, int]]:
    """First and last index of each stretch, longer than `window`, whose moving mean is outside the bounds.

    The bounds are multiples of the mean of the whole series. Stretches at most `window` apart are one.
    """
    if len(values) <= window or not values.mean() > 0:
        return []
    ratios = np.convolve(values, np.ones(window) / window, "valid") / values.mean()
    events: list[tuple[int, int]] = []
    for first in np.flatnonzero((ratios < low) | (ratios > high)).tolist():
        start = events.pop()[0] if events and first - events[-1][1] <= window else first
        events.append((start, first + window - 1))
    return [(first, last) for first, last in events if last + 1 - first > window]


def conditional_entropy(values: Array, order: int, low: float = 0.0, high: float = np.inf, bins: int = 8) -> float:
    """Bits left in a sample once the `order` before it are known, without the values outside the bounds."""
    kept = values[(values >= low * values.mean()) & (values <= high * values.mean())]
    if len(kept) <= order:
        return float("nan")
    states = np.digitize(kept, np.linspace(kept.min(), kept.max(), bins + 1)[1:-1])
    chains = np.lib.stride_tricks.sliding_window_view(states, order + 1)

    def entropy(rows: Array) -> float:
        shares = np.unique(rows, axis=0, return_counts=True)[1] / len(rows)
        return float(-np.sum(shares * np.log2(shares)))

    return entropy(chains) - (entropy(chains[:, :-1]) if order else 0.0)
