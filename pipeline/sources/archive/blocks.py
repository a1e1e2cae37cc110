"""The cache's unit of storage: one hour of a fixed group of links, as 32-bit words.

A block is the offset of each series, then every sample's ms into the hour, then every value.
"""

import sqlite3
from collections.abc import Sequence

import numpy as np

from ....models.compiled import Array, kernel, offsets_of
from ...measurements.mesh import CHANNELS, Link, Mesh, Samples
from ...measurements.paths import Paths

GROUP_SIZE = 64
_WIDTH = len(CHANNELS)
_SERIES = GROUP_SIZE * _WIDTH
_PLACEHOLDERS = [Link("", "")] * GROUP_SIZE


@kernel
def _is_sound(words: Array) -> bool:
    sound = len(words) > _SERIES and words[0] == 0 and len(words) == _SERIES + 1 + 2 * np.int64(words[_SERIES])
    for series in range(_SERIES if sound else 0):
        sound &= words[series] <= words[series + 1]
    return bool(sound)


def _words(block: bytes) -> Array:
    """SQLite does not notice damage inside a value, and the kernels trust these offsets."""
    words = np.frombuffer(block, "<i4", len(block) // 4)
    if not _is_sound(words):
        raise sqlite3.DatabaseError("a block of measurements is malformed")
    return words


def unpack(block: bytes, hour: int) -> Mesh:
    words = _words(block)
    offsets, (times, values) = words[: _SERIES + 1].astype(np.int64), words[_SERIES + 1 :].reshape(2, -1)
    return Mesh(_PLACEHOLDERS, offsets, times.astype(np.int64) + hour, values.view("<f4"))


def widened(block: bytes, width: int) -> bytes:
    """A block that was written with fewer channels. Any other stays as it is."""
    words, series = np.frombuffer(block, "<i4", len(block) // 4), GROUP_SIZE * width
    if len(words) <= series or len(words) != series + 1 + 2 * int(words[series]):
        return block
    sizes = np.diff(words[: GROUP_SIZE * width + 1]).reshape(GROUP_SIZE, width)
    offsets = offsets_of(np.pad(sizes, ((0, 0), (0, _WIDTH - width))).ravel())
    return offsets.astype("<i4").tobytes() + words[GROUP_SIZE * width + 1 :].tobytes()


def pack(samples: Samples, hour: int, paths: Paths) -> tuple[bytes, Mesh]:
    mesh = Mesh.build(_PLACEHOLDERS, samples, paths)
    parts = (mesh.offsets.astype("<i4"), (mesh.times - hour).astype("<i4"), mesh.values.astype("<f4"))
    return b"".join(part.tobytes() for part in parts), mesh


@kernel
def _count(words: Array, targets: Array, sizes: Array) -> None:
    for series in range(_SERIES):
        link = targets[series // _WIDTH]
        if link >= 0:
            sizes[link * _WIDTH + series % _WIDTH] += words[series + 1] - words[series]


@kernel
def _copy(words: Array, hour: int, targets: Array, cursors: Array, times: Array, value_bits: Array) -> None:
    for series in range(_SERIES):
        link = targets[series // _WIDTH]
        if link >= 0:
            number, first, size = (
                link * _WIDTH + series % _WIDTH,
                _SERIES + 1 + words[series],
                words[series + 1] - words[series],
            )
            own_times, own_values = words[first:], words[first + words[_SERIES] :]
            out_times, out_values = times[cursors[number] :], value_bits[cursors[number] :]
            for index in range(size):
                out_times[index], out_values[index] = hour + own_times[index], own_values[index]
            cursors[number] += size


def assemble(links: Sequence[Link], blocks: Sequence[tuple[bytes, int, Array]], paths: Paths) -> Mesh:
    """`blocks` are in time order, each with its hour and, per place in its group, a number in `links` or -1."""
    sizes = np.zeros(len(links) * _WIDTH, np.int64)
    arrays = [(_words(block), hour, targets) for block, hour, targets in blocks]
    for words, _, targets in arrays:
        _count(words, targets, sizes)
    offsets = offsets_of(sizes)
    times, value_bits, cursors = np.empty(offsets[-1], np.int64), np.empty(offsets[-1], np.int32), offsets.copy()
    for words, hour, targets in arrays:
        _copy(words, hour, targets, cursors, times, value_bits)
    return Mesh(links, offsets, times, value_bits.view(np.float32), paths)
