"""Packs and unpacks the cache's unit of storage, the block: one hour of a fixed group of links.

A block is a row of little-endian 32-bit words, in three parts:

    offsets   one for each series and one more, which is the number of samples
    times     one for each sample, in ms into the hour
    values    one for each sample, as the bits of a float32
"""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.compiled import Array, kernel, offsets_of
from ...measurements.mesh import CHANNELS, Link, Mesh, Samples
from ...measurements.paths import Paths

GROUP_SIZE = 64  # links
_CHANNELS = len(CHANNELS)
_SERIES = GROUP_SIZE * _CHANNELS
_FIRST_TIME = _SERIES + 1  # the word after the offsets
_WORD = np.dtype("<i4")
_PLACEHOLDERS = [Link("", "")] * GROUP_SIZE  # a block does not know its links


class StoredBlock(NamedTuple):
    """A block, and where in a mesh its samples should go."""

    data: bytes
    hour: int  # its start
    targets: Array  # for each of the group's links, its number in the mesh, or -1 if it is not wanted


@kernel
def _is_sound(words: Array) -> bool:
    """Tell whether the offsets rise from 0, and the block is as long as they say."""
    if len(words) < _FIRST_TIME or words[0] != 0:
        return False
    samples = np.int64(words[_SERIES])
    if len(words) != _FIRST_TIME + 2 * samples:
        return False
    rising = True
    for series in range(_SERIES):
        rising &= words[series] <= words[series + 1]
    return bool(rising)


def _words(block: bytes) -> Array:
    return np.frombuffer(block, _WORD, len(block) // _WORD.itemsize)


def _checked_words(block: bytes) -> Array:
    """Return the words of a block, if it is sound. SQLite misses damage inside a value, and kernels trust offsets."""
    words = _words(block)
    if not _is_sound(words):
        raise sqlite3.DatabaseError("a block of measurements is malformed")
    return words


def unpack(block: bytes, hour: int) -> Samples:
    """Return the samples in the block of this hour. Their links are numbered within the group."""
    words = _checked_words(block)
    offsets = words[:_FIRST_TIME].astype(np.int64)
    times, value_bits = words[_FIRST_TIME:].reshape(2, -1)
    return Mesh(_PLACEHOLDERS, offsets, times.astype(np.int64) + hour, value_bits.view("<f4")).samples()


def pack(samples: Samples, hour: int, paths: Paths) -> tuple[bytes, Mesh]:
    """Return the block for samples of one group and hour, and the mesh of what it holds once repeats are dropped."""
    mesh = Mesh.build(_PLACEHOLDERS, samples, paths)
    parts = (mesh.offsets.astype(_WORD), (mesh.times - hour).astype(_WORD), mesh.values.astype("<f4"))
    return b"".join(part.tobytes() for part in parts), mesh


def widened(block: bytes, old_channels: int) -> bytes:
    """Give a block that was written with fewer channels an empty series for each new one. Any other stays as it is."""
    words = _words(block)
    first_time = GROUP_SIZE * old_channels + 1
    if len(words) < first_time:
        return block
    samples = int(words[first_time - 1])
    if len(words) != first_time + 2 * samples:
        return block
    sizes = np.zeros((GROUP_SIZE, _CHANNELS), _WORD)
    sizes[:, :old_channels] = np.diff(words[:first_time]).reshape(GROUP_SIZE, old_channels)
    return offsets_of(sizes.ravel()).astype(_WORD).tobytes() + words[first_time:].tobytes()


@kernel
def _add_sizes(words: Array, targets: Array, sizes: Array) -> None:
    """Add the number of samples in each wanted series of a block to `sizes`, which is by the mesh's series."""
    for series in range(_SERIES):
        link = targets[series // _CHANNELS]
        if link >= 0:
            sizes[link * _CHANNELS + series % _CHANNELS] += words[series + 1] - words[series]


@kernel
def _copy(words: Array, hour: int, targets: Array, cursors: Array, times: Array, value_bits: Array) -> None:
    """Copy each wanted series of a block into the mesh's arrays at that series' cursor, and move the cursor on."""
    samples = words[_SERIES]
    for series in range(_SERIES):
        link = targets[series // _CHANNELS]
        if link < 0:
            continue
        target = link * _CHANNELS + series % _CHANNELS
        first = _FIRST_TIME + words[series]
        size = words[series + 1] - words[series]
        block_times = words[first:]
        block_values = words[first + samples :]
        mesh_times = times[cursors[target] :]
        mesh_values = value_bits[cursors[target] :]
        for index in range(size):
            mesh_times[index] = hour + block_times[index]
            mesh_values[index] = block_values[index]
        cursors[target] += size


def assemble(links: Sequence[Link], blocks: Sequence[StoredBlock], paths: Paths) -> Mesh:
    """Return the mesh of these links. The blocks of any one series have to be in time order."""
    words_of_blocks = [_checked_words(block.data) for block in blocks]
    sizes = np.zeros(len(links) * _CHANNELS, np.int64)
    for block, words in zip(blocks, words_of_blocks, strict=True):
        _add_sizes(words, block.targets, sizes)

    offsets = offsets_of(sizes)
    cursors = offsets.copy()
    times = np.empty(offsets[-1], np.int64)
    value_bits = np.empty(offsets[-1], np.int32)
    for block, words in zip(blocks, words_of_blocks, strict=True):
        _copy(words, block.hour, block.targets, cursors, times, value_bits)
    return Mesh(links, offsets, times, value_bits.view(np.float32), paths)
