"""How far a series was from its baseline in each of many short times. `edges` are the times between these bins."""

import numpy as np

from ...conf import Settings
from ...models.changes.steps import on_scale
from ...models.compiled import Array
from ..evidence.readings import scale_of
from .figures import Tests

_GAPS_UNTIL_STALE = 2


def how_much_worse_by_bin(tests: Tests, edges: Array, baseline: float | None, settings: Settings) -> Array:
    """Return how much worse each bin is than the baseline, in smallest changes that matter, or NaN if it is not known.

    Without a baseline, the usual level of these tests serves. A sparse test stands for the bins after it, until the
    next one is overdue.
    """
    scale = scale_of(tests.metric, settings)
    if baseline is None:
        more_is_worse = scale.unit > 0
        usual_quantile = scale.usual if more_is_worse else 1 - scale.usual
        baseline = float(np.quantile(tests.values, usual_quantile))
    levels = _levels_by_bin(tests, edges)
    levels = np.where(np.isnan(levels), _last_values_by_bin(tests, edges), levels)
    return np.asarray(on_scale(levels.astype(float), baseline, scale))


def _levels_by_bin(tests: Tests, edges: Array) -> Array:
    """Return each bin's middle test (the higher of two), or its mean for loss. A bin without tests has NaN."""
    positions = tests.times.searchsorted(edges)
    firsts = positions[:-1]
    counts = np.diff(positions)
    if tests.metric == "packet_loss":
        running_sums = np.append(0, np.cumsum(tests.values, dtype=float))
        levels = np.diff(running_sums[positions]) / np.maximum(counts, 1)
    else:
        bin_of_test = np.repeat(np.arange(len(counts)), counts)
        sorted_in_bins = tests.values[np.lexsort((tests.values, bin_of_test))]
        levels = sorted_in_bins[np.minimum(firsts + counts // 2, len(sorted_in_bins) - 1)]
    return np.where(counts > 0, levels, np.nan)


def _last_values_by_bin(tests: Tests, edges: Array) -> Array:
    """Return the value of the last test before each bin's end, or NaN where that test is stale or there is none."""
    ends = edges[1:]
    last = tests.times.searchsorted(ends) - 1
    usual_gap = np.median(np.diff(tests.times)) if len(tests.times) > 1 else 0
    is_fresh = (last >= 0) & (ends - tests.times[last] <= _GAPS_UNTIL_STALE * usual_gap)
    return np.where(is_fresh, tests.values[last], np.nan)
