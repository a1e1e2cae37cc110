"""What every link offers to the places that it crosses, flagged or not: its levels now, and its latest steps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.changes import loss_steps, steps
from ...models.changes.loss import HEAVY
from ...models.compiled import Array, offsets_of
from ...models.numeric import MEDIAN
from ...models.places import pooling
from ..measurements.mesh import DELAY, LOSS, METRICS
from ..records.vocabulary import Direction
from ..tuning import DELAY_SHARE, HORIZONS, LOSS_SHARE, SPARSE, VISIBLE_LOSS
from .chunk import Chunk
from .rules import shift_rule
from .survey import Survey, metrics_only

# How one series stands at a tick. The fields from `status` to `last_gap` are those of its survey.
SERIES = np.dtype(
    [
        ("samples", np.int32),
        ("status", np.int8),
        ("first_seen", np.int64),
        ("last_seen", np.int64),  # It is 0 where the history is empty.
        ("cadence", np.float32),
        ("long_gap", np.float32),
        ("last_gap", np.float32),
        *steps.READING.descr,
        # Over each horizon it was worse than before by this many smallest changes. NaN means that it cannot tell.
        ("excess", np.float32, len(HORIZONS)),
    ]
)
# One series' latest step. `worse` is false only for a fall in delay.
MOVE = np.dtype([("link", np.int32), ("channel", np.int8), ("worse", np.bool_), *steps.STEP.descr])
_FROM_SURVEY = ("status", "first_seen", "last_seen", "cadence", "long_gap", "last_gap")
_NEVER_READ = -1
_BETTER_TESTS = 0.25  # A test can only fall short of a link's capacity, so the usual rate is that of its better tests.


class Readings(NamedTuple):
    """The readings of some links at one tick."""

    series: Array  # It has a SERIES for each link and metric.
    moves: Array  # It has a MOVE for each series' latest step for the worse, and for each fall of a delay.

    @classmethod
    def join(cls, parts: Sequence["Readings"]) -> "Readings":
        """Put the readings of chunks together, with links numbered as in the whole mesh."""
        if len(parts) == 1:
            return parts[0]
        first_links = offsets_of(np.array([len(part.series) for part in parts]))[:-1]
        moves = _joined([part.moves for part in parts], MOVE)
        moves["link"] += np.repeat(first_links, [len(part.moves) for part in parts]).astype(np.int32)
        return cls(_joined([part.series for part in parts], SERIES), moves)


def scale_of(metric: str, settings: Settings) -> steps.Scale:
    """Return the scale on which a metric's smallest change that matters is 1, and a higher value is worse."""
    least = settings.verdict.min_change
    factor = 1 / settings.sensitivity
    if metric == "delay":
        return steps.Scale(steps.LINEAR, unit=least.delay_ms * factor, relative=DELAY_SHARE * factor, usual=MEDIAN)
    if metric == "packet_loss":
        unit = math.sqrt(max(least.packet_loss, VISIBLE_LOSS) * factor)
        return steps.Scale(steps.ROOT, unit=unit, relative=0.0, usual=MEDIAN)
    unit = math.log(1 - least.throughput_share) * factor
    return steps.Scale(steps.LOGARITHMIC, unit=unit, relative=0.0, usual=_BETTER_TESTS)


def pooled_scale(metric: str, lasted: int, settings: Settings) -> steps.Scale:
    """Return the scale for the samples of many links together, over trouble that has `lasted` so many ms.

    Only loss differs from `scale_of`. Pooled samples hold enough packets to show any loss, and as on one link,
    slighter loss must last longer to matter.
    """
    if metric != "packet_loss":
        return scale_of(metric, settings)
    matters_after_so_long = HEAVY * (settings.verdict.persistence / lasted) ** 2
    least = max(settings.verdict.min_change.packet_loss, matters_after_so_long)
    return steps.Scale(steps.LINEAR, unit=least / settings.sensitivity, relative=LOSS_SHARE, usual=MEDIAN)


class _LatestSteps:
    """The level and the latest step of each link, in one channel and one direction.

    Both depend on a series' samples alone. So they are kept from tick to tick, until its history gains or loses one.
    They last only as long as their chunk, so late samples and new settings always meet a fresh start.
    """

    def __init__(self, chunk: Chunk, channel: int, is_worse: bool) -> None:
        self._chunk = chunk
        self._channel = channel
        self._is_worse = is_worse
        # These have an entry for each link. The first two say where its history lay when it was last read.
        link_count = len(chunk.mesh.links)
        self._lows = np.full(link_count, _NEVER_READ)
        self._highs = np.full(link_count, _NEVER_READ)
        self.levels = np.zeros(link_count, steps.READING)
        self._steps = np.zeros(link_count, steps.STEP)

    def update(self, seen: Survey, tick: int) -> None:
        """Read again the links whose history is not what it was."""
        lows, highs = _bounds(seen, self._channel)
        changed = np.flatnonzero((lows != self._lows) | (highs != self._highs))
        self._lows = lows
        self._highs = highs
        new_levels, new_steps = self._read(lows[changed], highs[changed], tick)
        self.levels.put(changed, new_levels)
        self._steps.put(changed, new_steps)

    def _read(self, lows: Array, highs: Array, tick: int) -> tuple[Array, Array]:
        """Return a READING and a STEP for each of these histories."""
        mesh = self._chunk.mesh
        settings = self._chunk.settings
        periods = steps.Periods(
            settings.verdict.persistence, settings.windows.referent, settings.windows.referent_samples
        )
        levels = np.zeros(len(lows), steps.READING)
        found = np.zeros(len(lows), steps.STEP)
        if self._channel == LOSS:
            # The tick sets only the rule's `fresh_from`, which this kernel does not read.
            rule = shift_rule("packet_loss", Direction.WORSE, tick, settings)
            sent = self._chunk.packets_sent
            loss_steps.find_loss_steps(mesh.times, mesh.values, sent, lows, highs, rule, periods, levels, found)
        else:
            scale = scale_of(METRICS[self._channel], settings)
            if not self._is_worse:
                scale = scale._replace(unit=-scale.unit)
            steps.find_steps(mesh.times, mesh.values, lows, highs, scale, periods, levels, found)
        return levels, found

    def moves(self) -> Array:
        """Return a MOVE for each link that has stepped."""
        links = np.flatnonzero(self._steps["start"])
        stepped = self._steps.take(links)
        moves = np.empty(len(links), MOVE)
        moves["link"] = links
        moves["channel"] = self._channel
        moves["worse"] = self._is_worse
        for name in steps.STEP.names or ():
            moves[name] = stepped[name]
        return moves


def _bounds(seen: Survey, channel: int) -> tuple[Array, Array]:
    """Return where each link's history of the channel begins and ends, in arrays that a kernel can read."""
    return seen.low[:, channel].copy(), seen.high[:, channel].copy()


class Reader:
    """Takes the readings of one chunk, tick after tick."""

    def __init__(self, chunk: Chunk) -> None:
        self._mesh = chunk.mesh
        self._settings = chunk.settings
        self._worse_by_channel = [_LatestSteps(chunk, channel, is_worse=True) for channel in range(len(METRICS))]
        # A fall in delay, opposite a rise, gives away a clock.
        self._falls_of_delay = _LatestSteps(chunk, DELAY, is_worse=False)

    def read(self, seen: Survey, tick: int) -> Readings:
        """Read every series of the chunk at the tick."""
        series = np.zeros((len(self._mesh.links), len(METRICS)), SERIES)
        series["samples"] = metrics_only(seen.high) - metrics_only(seen.low)
        series["level"] = np.nan
        series["excess"] = np.nan
        for name in _FROM_SURVEY:
            series[name] = metrics_only(getattr(seen, name))

        moves = [np.empty(0, MOVE)]
        for channel, worse in enumerate(self._worse_by_channel):
            of_channel = series[:, channel]
            if not of_channel["samples"].any():
                continue
            if channel == DELAY:
                self._falls_of_delay.update(seen, tick)
                moves.append(self._falls_of_delay.moves())
            worse.update(seen, tick)
            moves.append(worse.moves())
            for name in steps.READING.names or ():
                of_channel[name] = worse.levels[name]
            self._fill_excess(of_channel["excess"], seen, tick, channel)
        return Readings(series, _joined(moves, MOVE))

    def _fill_excess(self, excess: Array, seen: Survey, tick: int, channel: int) -> None:
        """Write by how much each link has been worse over each horizon. Sparse links use only the longest."""
        times = self._mesh.times
        values = self._mesh.values
        windows = self._settings.windows
        lows, highs = _bounds(seen, channel)
        measured = np.flatnonzero(highs > lows)
        dense = measured[seen.cadence[measured, channel] <= SPARSE]
        for column, subjects in enumerate(HORIZONS):
            asked = measured if subjects == HORIZONS[-1] else dense
            if not len(asked):
                continue
            horizon = subjects * windows.subject
            view = pooling.View(
                onset=tick - horizon,
                tick=tick,
                referent=windows.referent,
                referent_samples=windows.referent_samples,
                by_mean=channel == LOSS,
            )
            scale = pooled_scale(METRICS[channel], horizon, self._settings)
            by_link = np.full(len(lows), np.nan, np.float32)
            pooling.excesses(times, values, lows, highs, asked, view, scale, SPARSE, by_link)
            excess[:, column] = by_link


def _joined(parts: Sequence[Array], record: np.dtype) -> Array:
    """Concatenate arrays of records as plain bytes. numpy would compare their types and copy them field by field."""
    as_bytes = np.dtype((np.void, record.itemsize))
    return np.concatenate([part.view(as_bytes) for part in parts]).view(record)
