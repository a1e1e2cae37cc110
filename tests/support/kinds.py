"""Kinds of trouble on one link, for the tests and the league table. A sample has 600 packets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.support.data import link

ONSET = 80.3  # hours: after a full history, and between two ticks


class Kind(NamedTuple):
    apply: Callable  # (frame, hours since the onset, random) -> the columns that change
    kind: str
    metric: str
    within: float  # hours, at a sample a minute


def quiet(step=1, hours=ONSET + 16, seed=0, packets=600, **options):
    """With a stray spike and a stray lost packet now and then."""
    frame, random = link(hours=hours, step=step, seed=seed, **options), np.random.default_rng([seed, 1])
    spikes = (random.random(len(frame)) < 0.003) * random.exponential(30, len(frame))
    jitter = random.gamma(9, 0.022, len(frame)) + (random.random(len(frame)) < 0.003) * 10
    loss = random.binomial(packets, 1e-6, len(frame)) / packets
    return frame.assign(delay=frame["delay"] + spikes, delay_sd=jitter, packet_loss=loss)


def outage(minutes):
    def apply(frame, since, random):
        return {"packet_loss": np.where((since >= 0) & (since < minutes / 60 - 1e-9), 1, frame["packet_loss"])}

    return Kind(apply, "outage", "packet_loss", 1.1)


def intermittent(down, every, hours=24):
    def apply(frame, since, random):
        bad = (since >= 0) & (since < hours) & ((since * 60).round() % every < down)
        return {"packet_loss": np.where(bad, 1, frame["packet_loss"])}

    return Kind(apply, "intermittent", "packet_loss", 3)


def loss(rate, within):
    def apply(frame, since, random):
        return {"packet_loss": np.where(since >= 0, random.binomial(600, rate, len(frame)) / 600, frame["packet_loss"])}

    return Kind(apply, "shift", "packet_loss", within)


def added(kind, within, share=1.0, **amounts):
    def apply(frame, since, random):
        hit = (since >= 0) & (since < 12) & (random.random(len(frame)) < share)
        return {name: frame[name] + hit * by * random.normal(1, 0.1, len(frame)) for name, by in amounts.items()}

    return Kind(apply, kind, "delay", within)


KINDS = {
    "20 ms step": added("shift", 1.5, delay=20),
    "5 ms step": added("shift", 1.5, delay=5),
    "outage of 10 min": outage(10),
    "down 2 min in 15": intermittent(2, 15),
    "down 1 min in 30": intermittent(1, 30),
    "0.05% loss": loss(5e-4, 3),
    "0.01% loss": loss(1e-4, 12),
    "jitter of 8 ms": added("spread", 3, delay_sd=7.8),
    "spikes of 60 ms in 30%": added("spread", 3, 0.3, delay=60),
    "2.5 ms with 1.2 ms of jitter": added("spread", 3, delay=2.5, delay_sd=1.2),
}


def troubled(kind, **options):
    frame = quiet(**options)
    since = (frame["h"] - ONSET).round(9).to_numpy()
    return frame.assign(**kind.apply(frame, since, np.random.default_rng(options.get("seed", 0))))
