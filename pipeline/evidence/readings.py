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
_BETTER_TESTS = 0.25  # A test can only fall short of a link's capacity, so the usual rate is that of its better tests.


class Readings(NamedTuple):
    """The readings of some links at one tick."""

    series: Array  # It has a SERIES for each link and metric.
    moves: Array  # It has a MOVE for each series' latest step for the worse, and for each fall of a delay.

    @classmethod
    def join(cls, parts: Sequence["Readings"]) -> "Readings":
        """Put the readings of chunks together, with links numbered as in the whole mesh."""
        first_links = offsets_of(np.array([len(part.series) for part in parts]))[:-1]
        moves = np.concatenate([part.moves for part in parts])
        moves["link"] += np.repeat(first_links, [len(part.moves) for part in parts]).astype(np.int32)
        return cls(np.concatenate([part.series for part in parts]), moves)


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


class _Reader:
    """Runs the kernels on one chunk at one tick, a channel at a time."""

    def __init__(self, chunk: Chunk, seen: Survey, tick: int) -> None:
        self._chunk = chunk
        self._mesh = chunk.mesh
        self._settings = chunk.settings
        self._seen = seen
        self._tick = tick
        windows = chunk.settings.windows
        self._periods = steps.Periods(chunk.settings.verdict.persistence, windows.referent, windows.referent_samples)
        # Each call of `steps` writes over these two. They have an entry for each link.
        self.levels = np.zeros(len(chunk.mesh.links), steps.READING)
        self._steps = np.empty(len(chunk.mesh.links), steps.STEP)

    def _bounds(self, channel: int) -> tuple[Array, Array]:
        """Return where each link's history of the channel begins and ends, in arrays that a kernel can read."""
        return self._seen.low[:, channel].copy(), self._seen.high[:, channel].copy()

    def steps(self, channel: int, is_worse: bool) -> Array:
        """Return a MOVE for each link that has stepped in this direction, and leave every link's level in `levels`."""
        times = self._mesh.times
        values = self._mesh.values
        lows, highs = self._bounds(channel)
        if channel == LOSS:
            rule = shift_rule("packet_loss", Direction.WORSE, self._tick, self._settings)
            sent = self._chunk.packets_sent
            loss_steps.find_loss_steps(times, values, sent, lows, highs, rule, self._periods, self.levels, self._steps)
        else:
            scale = scale_of(METRICS[channel], self._settings)
            if not is_worse:
                scale = scale._replace(unit=-scale.unit)
            steps.find_steps(times, values, lows, highs, scale, self._periods, self.levels, self._steps)

        links = np.flatnonzero(self._steps["start"])
        moves = np.empty(len(links), MOVE)
        moves["link"] = links
        moves["channel"] = channel
        moves["worse"] = is_worse
        for name in steps.STEP.names or ():
            moves[name] = self._steps[name][links]
        return moves

    def excess(self, channel: int, subjects: int) -> Array:
        """Return by how much each link has been worse over so many subjects. Sparse links use only the longest."""
        horizon = subjects * self._settings.windows.subject
        is_asked = (self._seen.cadence[:, channel] <= SPARSE) | (subjects == HORIZONS[-1])
        view = pooling.View(
            onset=self._tick - horizon,
            tick=self._tick,
            referent=self._periods.referent,
            referent_samples=self._periods.referent_samples,
            by_mean=channel == LOSS,
        )
        scale = pooled_scale(METRICS[channel], horizon, self._settings)
        lows, highs = self._bounds(channel)
        asked = np.flatnonzero(is_asked)
        excess = np.full(len(lows), np.nan, np.float32)
        pooling.excesses(self._mesh.times, self._mesh.values, lows, highs, asked, view, scale, SPARSE, excess)
        return excess


def take_readings(chunk: Chunk, seen: Survey, tick: int) -> Readings:
    """Read every series of the chunk at the tick."""
    series = np.zeros((len(chunk.mesh.links), len(METRICS)), SERIES)
    series["samples"] = metrics_only(seen.high - seen.low)
    series["level"] = np.nan
    series["excess"] = np.nan
    for name in _FROM_SURVEY:
        series[name] = metrics_only(getattr(seen, name))

    reader = _Reader(chunk, seen, tick)
    moves = [np.empty(0, MOVE)]
    for channel in np.flatnonzero(series["samples"].any(axis=0)).tolist():
        if channel == DELAY:  # A fall in delay, opposite a rise, gives away a clock.
            moves.append(reader.steps(channel, is_worse=False))
        moves.append(reader.steps(channel, is_worse=True))
        for name in steps.READING.names or ():
            series[name][:, channel] = reader.levels[name]
        for horizon, subjects in enumerate(HORIZONS):
            series["excess"][:, channel, horizon] = reader.excess(channel, subjects)
    return Readings(series, np.concatenate(moves))
