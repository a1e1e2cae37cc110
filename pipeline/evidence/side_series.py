"""Series that lie beside a metric's own samples: the delay of the slow packets, and the packets sent."""

import numpy as np

from ...models.compiled import Array, kernel
from ..measurements.mesh import CHANNELS, DELAY, JITTER, LOSS, PACKETS, USUAL_PACKETS, Mesh

_DEVIATIONS = 2  # about one packet in 40 is slower than this


@kernel
def _add_jitter(offsets: Array, times: Array, values: Array, width: int, out: Array) -> None:
    for first in range(0, len(offsets) - 1, width):
        other, stop, jitter = offsets[first + JITTER], offsets[first + JITTER + 1], 0.0
        for row in range(offsets[first + DELAY], offsets[first + DELAY + 1]):
            while other < stop and times[other] <= times[row]:
                jitter, other = values[other], other + 1
            out[row] = values[row] + _DEVIATIONS * jitter


@kernel
def _count_packets(offsets: Array, times: Array, values: Array, width: int, out: Array) -> None:
    for first in range(0, len(offsets) - 1, width):
        other, stop = offsets[first + PACKETS], offsets[first + PACKETS + 1]
        for row in range(offsets[first + LOSS], offsets[first + LOSS + 1]):
            while other < stop and times[other] < times[row]:
                other += 1
            out[row] = values[other] if other < stop and times[other] == times[row] else USUAL_PACKETS


def slow_delay(mesh: Mesh) -> Array:
    """At the place of each delay sample: the delay plus two deviations. It rises with either, or a little with both."""
    out = np.empty_like(mesh.values)
    _add_jitter(mesh.offsets, mesh.times, mesh.values, len(CHANNELS), out)
    return out


def packets_sent(mesh: Mesh) -> Array:
    """At the place of each loss sample."""
    out = np.empty_like(mesh.values)
    _count_packets(mesh.offsets, mesh.times, mesh.values, len(CHANNELS), out)
    return out
