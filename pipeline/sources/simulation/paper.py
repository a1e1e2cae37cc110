"""Zhang et al.'s simulated data: six series at 1 Hz for seven days, with the six anomalies of their Table 1."""

import numpy as np

from ....conf.times import DAY, HOUR, SECOND, parse_time
from ...measurements.mesh import CHANNELS, DELAY, Link, Mesh, Samples
from .events import Event

START = parse_time("2017-08-01")
# Offset in sigma, the series affected, hours. Successive anomalies hit different series.
ANOMALIES = ((2, (0,), 1), (2, (1,), 3), (2, (2, 3, 4), 1), (5, (5,), 1), (5, (0,), 3), (5, (1, 2, 3), 1))


def simulate_paper(seed: int = 0, step_ms: int = SECOND) -> tuple[Mesh, list[Event]]:
    """The series are the delays of six links from one host, so the host view sees the paper's table."""
    random = np.random.default_rng(seed)
    links = [Link("source.example", f"series-{number}.example") for number in range(6)]
    times = np.arange(START, START + 7 * DAY, step_ms)
    means, sigmas = random.uniform(0.2, 0.5, 6), random.uniform(0.00625, 0.05, 6)
    table, events = random.normal(means[:, None], sigmas[:, None], (6, len(times))), []
    for number, (offset, affected, hours) in enumerate(ANOMALIES):
        start = START + (number + 1) * DAY + 12 * HOUR
        for series in affected:
            table[series, (times >= start) & (times < start + hours * HOUR)] += offset * sigmas[series]
            events.append(Event(*links[series][:2], "delay", start, start + hours * HOUR, f"{offset} sigma", number))
    numbers = np.repeat(np.arange(6) * len(CHANNELS) + DELAY, len(times))
    return Mesh.build(
        links, Samples(numbers, np.tile(times, 6), np.clip(table, 0, 1).astype(np.float32).ravel())
    ), events
