"""Hussain et al.'s offline labeller (Algorithm 1), and the entropy analysis behind its constants."""

import numpy as np

from ..compiled import Array


def label_events(values: Array, low: float = 0.5, high: float = 1.5, window: int = 6) -> list[tuple[int, int]]:
    """Return the first and last index of each stretch, longer than `window`, whose moving mean is outside the bounds.

    The bounds are multiples of the mean of the whole series. Stretches at most `window` apart are one.
    """
    if len(values) <= window or not values.mean() > 0:
        return []
    ratios = np.convolve(values, np.ones(window) / window, "valid") / values.mean()
    outlying_windows = np.flatnonzero((ratios < low) | (ratios > high)).tolist()
    firsts: list[int] = []
    lasts: list[int] = []
    for window_from in outlying_windows:
        window_last = window_from + window - 1
        if lasts and window_from - lasts[-1] <= window:
            lasts[-1] = window_last
        else:
            firsts.append(window_from)
            lasts.append(window_last)
    return [(first, last) for first, last in zip(firsts, lasts, strict=True) if last + 1 - first > window]


def _entropy(rows: Array) -> float:
    """Return the entropy of a table's distinct rows, in bits."""
    _, counts = np.unique(rows, axis=0, return_counts=True)
    shares = counts / len(rows)
    return float(-np.sum(shares * np.log2(shares)))


def conditional_entropy(values: Array, order: int, low: float = 0.0, high: float = np.inf, bins: int = 8) -> float:
    """Return the bits left in a sample once the `order` before it are known; NaN with too few samples.

    Values outside the bounds, which are multiples of the mean, are dropped. The others fall into equal `bins`.
    """
    kept = values[(values >= low * values.mean()) & (values <= high * values.mean())]
    if len(kept) <= order:
        return float("nan")
    inner_edges = np.linspace(kept.min(), kept.max(), bins + 1)[1:-1]
    chains = np.lib.stride_tricks.sliding_window_view(np.digitize(kept, inner_edges), order + 1)
    already_known = _entropy(chains[:, :-1]) if order else 0.0
    return _entropy(chains) - already_known
