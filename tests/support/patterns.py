"""Weeks of a small mesh, on which busy hours and slow routes can be placed."""

import numpy as np
import pandas as pd

from meshsift.pipeline.causes.explain import explain, searched_period
from meshsift.pipeline.causes.hours import hours_of
from meshsift.pipeline.measurements.directory import Directory
from tests.support import data

HOSTS = "abcdef"
BACKUP = "backup.example"


def weeks_of(metric, weeks=6, seed=0, hosts=HOSTS):
    """Throughput about every four hours, or delay or loss every hour. Each link has its own level and drift."""
    random = np.random.default_rng(seed)
    pairs = [(src, dest) for src in hosts for dest in hosts if src != dest]
    frames = []
    for src, dest in pairs:
        gaps = random.uniform(2, 6, 42 * weeks + 20) if metric == "throughput" else np.ones(168 * weeks)
        hours = np.cumsum(gaps) - 0.5
        hours = hours[hours < 168 * weeks]
        every_other_day = np.arange(0, 168 * weeks + 48, 48)
        drift = np.interp(hours, every_other_day, random.normal(0, 1, len(every_other_day)))
        noise = random.normal(0, 1, len(hours))
        values = {
            "throughput": random.uniform(1e9, 8e9) * np.exp(0.15 * drift + 0.2 * noise),
            "delay": random.uniform(10, 80) + drift + 0.3 * noise,
            "packet_loss": random.poisson(0.5, len(hours)) / 36_000,
        }[metric]
        frames.append(pd.DataFrame({"h": hours, "src": src, "dest": dest, metric: values}))
    return _stamped(pd.concat(frames, ignore_index=True))


def _stamped(frame):
    times = pd.to_datetime(data.START + (frame["h"] * 3600).round().astype(int) * 1000, unit="ms", utc=True)
    return frame.assign(timestamp=times, src_site=frame["src"].str.upper(), dest_site=frame["dest"].str.upper())


def spells(weeks=6, seed=0):
    """For each hour, whether it lies in a spell. Spells of 6 to 30 hours take about a quarter of the time."""
    random = np.random.default_rng(seed)
    marks = np.zeros(168 * weeks, bool)
    hour = int(random.integers(10, 60))
    while hour < len(marks):
        length = int(random.integers(6, 30))
        marks[hour : hour + length] = True
        hour += length + int(random.integers(20, 80))
    return marks


def traceroutes(pairs, on_backup):
    """Two traceroutes an hour on each pair. In the marked hours they leave their source by the backup's two hops."""
    hours = np.arange(0.25, len(on_backup), 0.5)
    frames = []
    for src, dest in pairs:
        uplinks = np.where(on_backup[hours.astype(int)], f"{BACKUP} far-{BACKUP}", f"main-{src}.example")
        hops = [f"gw-{src}.example {uplink} core.example gw-{dest}.example" for uplink in uplinks]
        frames.append(pd.DataFrame({"h": hours, "src": src, "dest": dest, "hops": hops}))
    return _stamped(pd.concat(frames, ignore_index=True))


def in_hours(frame, first, until, weekdays=False):
    times = frame["timestamp"].dt
    is_within = (times.hour - first) % 24 < (until - first) % 24
    return is_within & (times.day_of_week < 5) if weekdays else is_within


def during(frame, marks):
    return marks[frame["h"].astype(int)]


def worsened(frame, is_hit):
    """Where hit, throughput is three tenths, delay is 12 ms more, and loss is 0.5% more."""
    changes = {
        "throughput": lambda rate: 0.3 * rate,
        "delay": lambda ms: ms + 12,
        "packet_loss": lambda lost: lost + 0.005,
    }
    (metric,) = changes.keys() & set(frame.columns)
    return frame.assign(**{metric: frame[metric].mask(is_hit, changes[metric](frame[metric]))})


def hours_in(frame, until=None):
    mesh = data.mesh_of(frame)
    return hours_of(mesh, mesh.links, *searched_period(until or data.hour(np.ceil(frame["h"].max()))))


def assert_same_hours(found, expected, tolerance=1e-7):
    np.testing.assert_allclose(found.levels, expected.levels, rtol=tolerance)
    for name in ("routes", "test_routes"):
        texts = [np.array([*hours.paths, ""])[getattr(hours, name)] for hours in (found, expected)]
        np.testing.assert_array_equal(*texts)


def explained(*frames, listed=(), until=None):
    return explain(hours_in(pd.concat(frames, ignore_index=True), until), Directory(), listed)
