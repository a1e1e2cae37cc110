"""Holds what several formats share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....records.encoding import Json
from ..notes import Context, shown

FAILED_THROUGHPUT_TEST = "failed throughput test"  # a reason for setting a result aside
_LARGEST_SANE = 1e15  # of a delay or a count


def histogram(counts: Mapping[str, Any], scale: float = 1.0) -> Json:
    """Return the median, mean and deviation of a histogram that maps a delay to its number of packets.

    `scale` turns the delays into ms. A histogram that is empty or absurd gives no delay.
    """
    pairs = sorted((float(delay) * scale, float(count)) for delay, count in counts.items())
    bins = np.array(pairs).reshape(-1, 2)
    delays, packets = bins.T
    if not (np.abs(bins) < _LARGEST_SANE).all() or packets.sum() <= 0:
        return {"delay": None}

    packets_so_far = np.cumsum(packets)
    half = packets_so_far[-1] / 2
    lower_median = delays[np.searchsorted(packets_so_far, half, "left")]
    upper_median = delays[np.searchsorted(packets_so_far, half, "right")]
    mean = np.average(delays, weights=packets)
    variance = np.average((delays - mean) ** 2, weights=packets)
    return {
        "delay": float(np.mean([lower_median, upper_median])),
        "delay_mean": float(mean),
        "delay_sd": float(np.sqrt(abs(variance))),
    }


def note_other_metric(metric: str, context: Context) -> None:
    """Count a result as set aside, because it measures something that meshsift does not watch."""
    context.notes.set_aside[f"values of {shown(metric)}, which is not delay, loss or throughput"] += 1
