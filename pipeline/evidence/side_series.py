"""Series that lie beside a metric's own samples: the delay of the slow packets, and the packets that were sent.

Each is an array like `mesh.values`, and is filled in only at the positions of that metric's samples. In the kernels,
each link has `channels` consecutive series, and series n is `values[offsets[n] : offsets[n + 1]]`.
"""

import numpy as np

from ...models.compiled import Array, kernel
from ..measurements.mesh import CHANNELS, DELAY, JITTER, LOSS, PACKETS, USUAL_PACKETS, Mesh

DEVIATIONS = 2  # About one packet in 40 is slower than the median by this many deviations.


@kernel
def _add_jitter(offsets: Array, times: Array, values: Array, channels: int, out: Array) -> None:
    """Write each delay plus two of its link's latest deviations. Before the first deviation, nothing is added."""
    for first_series in range(0, len(offsets) - 1, channels):
        jitter_row = offsets[first_series + JITTER]
        jitter_end = offsets[first_series + JITTER + 1]
        jitter = 0.0
        for row in range(offsets[first_series + DELAY], offsets[first_series + DELAY + 1]):
            while jitter_row < jitter_end and times[jitter_row] <= times[row]:
                jitter = values[jitter_row]
                jitter_row += 1
            out[row] = values[row] + DEVIATIONS * jitter


@kernel
def _match_packet_counts(offsets: Array, times: Array, values: Array, channels: int, out: Array) -> None:
    """Write, for each sample of loss, the count of packets with the same time, or else the usual count."""
    for first_series in range(0, len(offsets) - 1, channels):
        count_row = offsets[first_series + PACKETS]
        count_end = offsets[first_series + PACKETS + 1]
        for row in range(offsets[first_series + LOSS], offsets[first_series + LOSS + 1]):
            while count_row < count_end and times[count_row] < times[row]:
                count_row += 1
            has_a_count = count_row < count_end and times[count_row] == times[row]
            out[row] = values[count_row] if has_a_count else USUAL_PACKETS


def slow_delay(mesh: Mesh) -> Array:
    """Return, beside each delay, the delay of the slow packets. It rises with the delay, the jitter, or both."""
    out = np.empty_like(mesh.values)
    _add_jitter(mesh.offsets, mesh.times, mesh.values, len(CHANNELS), out)
    return out


def packets_sent(mesh: Mesh) -> Array:
    """Return, beside each sample of loss, how many packets it is a share of."""
    out = np.empty_like(mesh.values)
    _match_packet_counts(mesh.offsets, mesh.times, mesh.values, len(CHANNELS), out)
    return out
