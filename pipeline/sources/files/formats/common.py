"""What several formats share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....records.findings import Json
from ..notes import Context, shown


def histogram(counts: Mapping[str, Any], scale: float = 1.0) -> Json:
    """Median, mean and deviation of a histogram that maps a delay to a packet count."""
    bins = np.array(sorted((float(value) * scale, float(count)) for value, count in counts.items())).reshape(-1, 2)
    values, weights = bins.T
    if not (np.abs(bins) < 1e15).all() or weights.sum() <= 0:
        return {"delay": None}
    mean, total = np.average(values, weights=weights), np.cumsum(weights)
    middle = [values[np.searchsorted(total, total[-1] / 2, side)] for side in ("left", "right")]
    deviation = np.sqrt(abs(np.average((values - mean) ** 2, weights=weights)))
    return {"delay": float(np.mean(middle)), "delay_mean": float(mean), "delay_sd": float(deviation)}


def not_ours(what: str, context: Context) -> list[Json]:
    context.notes.set_aside[f"values of {shown(what)}, which is not delay, loss or throughput"] += 1
    return []
