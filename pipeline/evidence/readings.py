"""What every link offers to the places that it crosses, flagged or not."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models import steps
from ...models.compiled import Array
from ..measurements.mesh import DELAY, METRICS, Mesh
from .rules import DELAY_SHARE
from .survey import Survey, metrics_only

_VISIBLE_LOSS = 0.0008  # half a packet in a usual sample; less shows only over many, to the link's own verdict
SERIES = np.dtype(
    [
        ("status", np.int8),
        ("samples", np.int32),
        ("last_seen", np.int64),  # 0 where the history is empty
        ("cadence", np.float32),
        ("long_gap", np.float32),
        *steps.READING.descr,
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
        return steps.Scale(steps.ROOT, math.sqrt(max(least.packet_loss, _VISIBLE_LOSS) * factor), 0.0, 0.5)
    return steps.Scale(steps.LOGARITHMIC, math.log(1 - least.throughput_share) * factor, 0.0, 0.25)


def take_readings(mesh: Mesh, seen: Survey, settings: Settings) -> Readings:
    series, moves = np.zeros((len(mesh.links), len(METRICS)), SERIES), [np.empty(0, MOVE)]
    series["samples"], series["level"] = metrics_only(seen.high - seen.low), np.nan
    for name in ("status", "last_seen", "cadence", "long_gap"):
        series[name] = metrics_only(getattr(seen, name))
    periods = steps.Periods(settings.verdict.persistence, settings.windows.referent, settings.windows.referent_samples)
    readings, found = np.empty(len(series), steps.READING), np.empty(len(series), steps.STEP)
    for channel in np.flatnonzero(series["samples"].any(axis=0)).tolist():
        scale = scale_of(METRICS[channel], settings)
        # A delay that falls is looked for too: opposite a rise, it gives away a clock.
        for worse in (False, True) if channel == DELAY else (True,):
            oriented = scale if worse else scale._replace(unit=-scale.unit)
            bounds = seen.low[:, channel].copy(), seen.high[:, channel].copy()
            steps.find_steps(mesh.times, mesh.values, *bounds, oriented, periods, readings, found)
            links = np.flatnonzero(found["start"])
            moves.append(some := np.empty(len(links), MOVE))
            some["link"], some["channel"], some["worse"] = links, channel, worse
            for name in steps.STEP.names or ():
                some[name] = found[name][links]
        for name in steps.READING.names or ():
            series[name][:, channel] = readings[name]
    return Readings(series, np.concatenate(moves))
