"""A simulated site for studies: 20 links with a sample a minute, and changes placed in single hours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

START = pd.Timestamp("2026-01-05", tz="UTC")
LINKS = 20
SITE = "HUB"
EXTRA = "queue_length"


def noise(random, rows, memory=0.0):
    """Gaussian noise of deviation 1, in which each value keeps the share `memory` of the one before."""
    settling = 1000
    innovations = random.normal(size=rows + settling)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], innovations)[settling:]


def far_host(link):
    return f"far{link:02}.example"


def feature(link, metric):
    return f"hub.example → {far_host(link)}: {metric}"


def end_of_hour(hour):
    """The `subject_end` of the window whose subject is this hour of the simulation, counted from 0."""
    return START + pd.Timedelta(hours=hour + 1)


@dataclass
class Site:
    """The arrays are links x minutes. A test changes them, and then takes the frames."""

    delay: np.ndarray
    jitter: np.ndarray
    loss: np.ndarray
    extra: np.ndarray
    random: np.random.Generator

    @classmethod
    def quiet(cls, hours, seed=0, memory=0.0, links=LINKS):
        random = np.random.default_rng(seed)
        rows = hours * 60
        return cls(
            delay=np.array([10 + 5 * link + 0.5 * noise(random, rows, memory) for link in range(links)]),
            jitter=np.array([0.3 * np.exp(0.2 * noise(random, rows, memory)) for _ in range(links)]),
            loss=random.binomial(600, 1e-4, (links, rows)) / 600,
            extra=100 + 10 * noise(random, rows, memory),
            random=random,
        )

    def with_four_changes(self, first_hour, hours_apart):
        """Change a delay, a variance, a loss and the extra series. Returns each one's feature by its hour."""
        hours = [first_hour + number * hours_apart for number in range(4)]
        shift, spread, lossy, busy = (slice(hour * 60, hour * 60 + 60) for hour in hours)
        self.delay[3, shift] += 2.5
        usual = self.delay[7].mean()
        self.delay[7, spread] = usual + 3 * (self.delay[7, spread] - usual)
        self.loss[11, lossy] = self.random.binomial(600, 0.005, 60) / 600
        self.extra[busy] += 50
        features = [feature(3, "delay"), feature(7, "delay"), feature(11, "packet_loss"), EXTRA]
        return dict(zip(hours, features, strict=True))

    @property
    def times(self):
        return START + pd.to_timedelta(np.arange(len(self.extra)), unit="min")

    @property
    def frame(self):
        links = []
        for link in range(len(self.delay)):
            ends = {"src": "hub.example", "dest": far_host(link), "src_site": SITE, "dest_site": f"FAR{link:02}"}
            values = {"delay_median": self.delay[link], "delay_sd": self.jitter[link], "packet_loss": self.loss[link]}
            links.append(pd.DataFrame({"timestamp": self.times} | ends | values))
        return pd.concat(links, ignore_index=True)

    @property
    def extra_frame(self):
        return pd.DataFrame({"timestamp": self.times, EXTRA: self.extra})
