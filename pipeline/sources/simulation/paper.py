"""Simulates the data of Zhang et al.: six series at 1 Hz for seven days, with the six anomalies of their Table 1."""

from typing import NamedTuple

import numpy as np

from ....conf.times import DAY, HOUR, SECOND, parse_time
from ...measurements.mesh import CHANNELS, DELAY, Link, Mesh, Samples
from .events import Event


class Anomaly(NamedTuple):
    """A time during which some series are raised."""

    sigmas: int  # by how many of its own standard deviations each is raised
    affected: tuple[int, ...]  # the numbers of the series
    hours: int


START = parse_time("2017-08-01")
# One starts at noon of each day from the second on. Successive anomalies hit different series.
ANOMALIES = (
    Anomaly(sigmas=2, affected=(0,), hours=1),
    Anomaly(sigmas=2, affected=(1,), hours=3),
    Anomaly(sigmas=2, affected=(2, 3, 4), hours=1),
    Anomaly(sigmas=5, affected=(5,), hours=1),
    Anomaly(sigmas=5, affected=(0,), hours=3),
    Anomaly(sigmas=5, affected=(1, 2, 3), hours=1),
)
_SERIES = 6
_DAYS = 7


def simulate_paper(seed: int = 0, step_ms: int = SECOND) -> tuple[Mesh, list[Event]]:
    """Return the paper's data as a mesh, and its anomalies as events.

    The series are the delays of six links from one host, so the host view sees the paper's table.
    """
    random = np.random.default_rng(seed)
    links = [Link("source.example", f"series-{number}.example") for number in range(_SERIES)]
    times = np.arange(START, START + _DAYS * DAY, step_ms)
    means = random.uniform(0.2, 0.5, _SERIES)
    deviations = random.uniform(0.00625, 0.05, _SERIES)
    table = random.normal(means[:, None], deviations[:, None], (_SERIES, len(times)))

    events = []
    for number, anomaly in enumerate(ANOMALIES):
        start = START + (number + 1) * DAY + 12 * HOUR
        end = start + anomaly.hours * HOUR
        during = (times >= start) & (times < end)
        for series in anomaly.affected:
            table[series, during] += anomaly.sigmas * deviations[series]
            link = links[series]
            events.append(Event(link.src, link.dest, "delay", start, end, kind=f"{anomaly.sigmas} sigma", fault=number))

    samples = Samples(
        series=np.repeat(np.arange(_SERIES) * len(CHANNELS) + DELAY, len(times)),
        times=np.tile(times, _SERIES),
        values=np.clip(table, 0, 1).astype(np.float32).ravel(),
    )
    return Mesh.build(links, samples), events
