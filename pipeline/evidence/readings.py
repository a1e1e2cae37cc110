"""What every link offers to the places that it crosses, flagged or not."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.changes import loss_steps, steps
from ...models.changes.loss import HEAVY
from ...models.compiled import Array
from ...models.places import pooling
from ..measurements.mesh import DELAY, LOSS, METRICS
from ..tuning import DELAY_SHARE, HORIZONS, LOSS_SHARE, SPARSE, VISIBLE_LOSS
from .chunk import Chunk
from .rules import shift_rule
from .survey import Survey, metrics_only

SERIES = np.dtype(
    [
        ("status", np.int8),
        ("samples", np.int32),
        ("first_seen", np.int64),
        ("last_seen", np.int64),  # 0 where the history is empty
        ("cadence", np.float32),
        ("long_gap", np.float32),
        ("last_gap", np.float32),
        *steps.READING.descr,
        ("excess", np.float32, len(HORIZONS)),  # over each horizon, in smallest changes; NaN where it has no say
    ]
)
MOVE = np.dtype([("link", np.int32), ("channel", np.int8), ("worse", np.bool_), *steps.STEP.descr])


class Readings(NamedTuple):
    series: Array  # SERIES, links x metrics
    moves: Array  # MOVE: each series' latest step for the worse, and each fall of a delay

    @classmethod
    def join(cls, parts: Sequence["Readings"]) -> "Readings":
        moves, first = np.concatenate([part.moves for part in parts]), 0
        moves["link"] += np.repeat(
            [(first := first + len(part.series)) - len(part.series) for part in parts], [len(x.moves) for x in parts]
        ).astype(np.int32)
        return cls(np.concatenate([part.series for part in parts]), moves)


def scale_of(metric: str, settings: Settings) -> steps.Scale:
    """A test can only fall short of a link's capacity, so the usual throughput is that of its better tests."""
    least, factor = settings.verdict.min_change, 1 / settings.sensitivity
    if metric == "delay":
        return steps.Scale(steps.LINEAR, least.delay_ms * factor, DELAY_SHARE * factor, 0.5)
    if metric == "packet_loss":
        return steps.Scale(steps.ROOT, math.sqrt(max(least.packet_loss, VISIBLE_LOSS) * factor), 0.0, 0.5)
    return steps.Scale(steps.LOGARITHMIC, math.log(1 - least.throughput_share) * factor, 0.0, 0.25)


def pooled_scale(metric: str, lasted: int, settings: Settings) -> steps.Scale:
    """Pooled samples hold enough packets to show any loss. As on one link, slighter loss must last longer to matter."""
    if metric != "packet_loss":
        return scale_of(metric, settings)
    least = max(settings.verdict.min_change.packet_loss, HEAVY * (settings.verdict.persistence / lasted) ** 2)
    return steps.Scale(steps.LINEAR, least / settings.sensitivity, LOSS_SHARE, 0.5)


def take_readings(chunk: Chunk, seen: Survey, tick: int) -> Readings:
    mesh, settings = chunk.mesh, chunk.settings
    series, moves = np.zeros((len(mesh.links), len(METRICS)), SERIES), [np.empty(0, MOVE)]
    series["samples"], series["level"] = metrics_only(seen.high - seen.low), np.nan
    series["excess"] = np.nan
    for name in ("status", "first_seen", "last_seen", "cadence", "long_gap", "last_gap"):
        series[name] = metrics_only(getattr(seen, name))
    periods = steps.Periods(settings.verdict.persistence, settings.windows.referent, settings.windows.referent_samples)
    readings, found = np.zeros(len(series), steps.READING), np.empty(len(series), steps.STEP)
    for channel in np.flatnonzero(series["samples"].any(axis=0)).tolist():
        scale = scale_of(METRICS[channel], settings)
        # A delay that falls is looked for too: opposite a rise, it gives away a clock.
        for worse in (False, True) if channel == DELAY else (True,):
            oriented = scale if worse else scale._replace(unit=-scale.unit)
            bounds = seen.low[:, channel].copy(), seen.high[:, channel].copy()
            if channel == LOSS:
                rule, sent = shift_rule("packet_loss", "worse", tick, settings), chunk.packets_sent
                loss_steps.find_loss_steps(mesh.times, mesh.values, sent, *bounds, rule, periods, readings, found)
            else:
                steps.find_steps(mesh.times, mesh.values, *bounds, oriented, periods, readings, found)
            links = np.flatnonzero(found["start"])
            moves.append(some := np.empty(len(links), MOVE))
            some["link"], some["channel"], some["worse"] = links, channel, worse
            for name in steps.STEP.names or ():
                some[name] = found[name][links]
        for number, subjects in enumerate(HORIZONS):
            horizon, excess = subjects * settings.windows.subject, np.full(len(series), np.nan, np.float32)
            asked = np.flatnonzero((seen.cadence[:, channel] <= SPARSE) | (subjects == HORIZONS[-1]))
            view = pooling.View(tick - horizon, tick, *periods[1:], channel == LOSS)
            scale = pooled_scale(METRICS[channel], horizon, settings)
            pooling.excesses(mesh.times, mesh.values, *bounds, asked, view, scale, SPARSE, excess)
            series["excess"][:, channel, number] = excess
        for name in steps.READING.names or ():
            series[name][:, channel] = readings[name]
    return Readings(series, np.concatenate(moves))
