"""The rules that turn raw readings into measurements, the same for files and archives."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ...models.compiled import Array
from .mesh import CHANNELS, USUAL_PACKETS, Samples

MAX_DELAY_MS = 1e7  # clocks do err by minutes, and those values are kept
MAX_THROUGHPUT = 1e14
_TRICKLE = 1e-6  # of a UDP test's rate, where nothing arrived: 0 would read as a test that failed to run


def _derived(readings: Mapping[str, Array]) -> dict[str, Array]:
    """Loss from packet counts where none is stored, and delay from histogram buckets into ms."""
    derived = dict(readings)
    if "lost" in derived and "sent" in derived:
        counted = derived["lost"] / np.where(derived["sent"] > 0, derived["sent"], np.nan)
        stored = derived.get("packet_loss", counted)
        derived["packet_loss"] = np.where(np.isnan(stored), counted, stored)
    if {"throughput", "udp_sent", "udp_lost"} <= derived.keys():  # a UDP sender keeps its rate whatever arrives
        arrived = 1 - derived["udp_lost"] / np.where(derived["udp_sent"] > 0, derived["udp_sent"], np.nan)
        derived["throughput"] = derived["throughput"] * np.where(np.isnan(arrived), 1, np.maximum(arrived, _TRICKLE))
    if "bucket_width" in derived:
        scale = np.where(derived["bucket_width"] > 0, np.round(derived["bucket_width"] * 1000, 6), 1.0)
        derived |= {name: derived[name] * scale for name in ("delay", "delay_mean", "delay_sd") if name in derived}
    return derived


def to_samples(links: Array, times: Array, readings: Mapping[str, Array], set_aside: Counter[str]) -> Samples:
    """Rows of readings in meshsift's units as samples. What is dropped is counted in `set_aside`, by reason."""
    with np.errstate(over="ignore", invalid="ignore"):
        # Archives store float32, so files are rounded alike and give the same result.
        columns = {name: np.array(values, np.float32) for name, values in _derived(readings).items()}

        def drop(name: str, bad: Array, reason: str) -> None:
            if count := int((bad & ~np.isnan(columns[name])).sum()):
                set_aside[reason] += count
                columns[name][bad] = np.nan

        for name in ("delay", "delay_mean", "rtt", "delay_sd"):
            if name in columns:
                drop(name, np.abs(columns[name]) > MAX_DELAY_MS, "impossible delay")
        if "rtt" in columns:
            drop("rtt", columns["rtt"] <= 0, "failed probe (round-trip time not above 0)")
        if "packet_loss" in columns:
            drop("packet_loss", (columns["packet_loss"] < 0) | (columns["packet_loss"] > 1), "impossible loss")
        if "throughput" in columns:
            rate = columns["throughput"]  # 0 stays: it is a test that failed
            drop("throughput", (rate < 0) | (rate > MAX_THROUGHPUT), "impossible throughput")

        nothing = np.full(len(times), np.nan, np.float32)
        delay, mean, jitter = (columns.get(name, nothing) for name in ("delay", "delay_mean", "delay_sd"))
        # A median is never further from the mean than one deviation. Some collectors store one that is.
        faulty = np.abs(delay - mean) > jitter + np.maximum(np.float32(1), np.abs(mean) / 20)
        delay = np.where(np.isnan(delay) | faulty, mean, delay)
        columns["delay"] = np.where(np.isnan(delay), columns.get("rtt", nothing), delay)
        drop("delay", (columns["delay"] == 0) & (jitter == 0) & (mean == 0), "delay of 0 at total loss")
        drop("delay", (columns["delay"] == 0) & (columns.get("packet_loss", nothing) == 1), "delay of 0 at total loss")
        drop("delay", columns.get("packet_loss", nothing) == 1, "delay at total loss, such as a timeout")
        columns["delay_sd"] = np.where(np.isnan(columns["delay"]) | (jitter < 0), nothing, jitter)
        if "retransmits" in columns:
            counted = (columns["retransmits"] >= 0) & ~np.isnan(columns.get("throughput", nothing))
            columns["retransmits"] = np.where(counted, columns["retransmits"], nothing)
        if "sent" in columns:
            unusual = (columns["sent"] > 0) & (columns["sent"] != USUAL_PACKETS)
            columns["sent"] = np.where(
                unusual & ~np.isnan(columns.get("packet_loss", nothing)), columns["sent"], nothing
            )

    parts = []
    for channel, name in enumerate(CHANNELS):
        if name in columns and (known := np.isfinite(columns[name])).any():
            parts.append(Samples(links * len(CHANNELS) + channel, times, columns[name]).where(known))
    return Samples.join(parts)
