"""Turns raw readings into measurements, by the same rules for files and archives.

Readings are columns of one length, by name. NaN stands for a reading that a row lacks.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ...conf.times import SECOND
from ...models.compiled import Array
from .mesh import CHANNELS, USUAL_PACKETS, Samples

MAX_DELAY_MS = 1e7  # Clocks do err by minutes, and those values are kept.
MAX_THROUGHPUT = 1e14  # bit/s
# A UDP test of which nothing arrived keeps this share of its rate, since 0 would read as a test that failed to run.
_LEAST_ARRIVED_SHARE = 1e-6
# A median may exceed its mathematical bound by the larger of 1 ms and a twentieth of the mean.
_MEDIAN_SLACK_MS = np.float32(1)
_MEDIAN_SLACK_DIVISOR = 20


def to_samples(links: Array, times: Array, readings: Mapping[str, Array], set_aside: Counter[str]) -> Samples:
    """Return rows of readings in meshsift's units as samples. `links` and `times` give each row's link number and time.

    The values that are dropped are counted in `set_aside`, by reason.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        derived = dict(readings)
        _fill_loss_from_counts(derived)
        _discount_lost_udp(derived)
        _scale_buckets_to_ms(derived)

        columns = _Columns(derived, row_count=len(times), set_aside=set_aside)
        _drop_impossible_values(columns)
        columns["delay"] = _best_delay(columns)
        _drop_delay_at_total_loss(columns)
        _drop_unusable_side_readings(columns)

    parts = []
    for channel, name in enumerate(CHANNELS):
        if name not in columns:
            continue
        is_known = np.isfinite(columns[name])
        if is_known.any():
            series = links * len(CHANNELS) + channel
            parts.append(Samples(series, times, columns[name]).where(is_known))
    return Samples.join(parts)


def _lost_share(lost: Array, sent: Array) -> Array:
    """Return the share of the packets that were lost, or NaN where none were sent."""
    return np.asarray(lost / np.where(sent > 0, sent, np.nan))


def _fill_loss_from_counts(readings: dict[str, Array]) -> None:
    """Work the loss out from the counts of packets, in the rows that state none."""
    if "lost" not in readings or "sent" not in readings:
        return
    counted = _lost_share(readings["lost"], readings["sent"])
    stated = readings.get("packet_loss", counted)
    readings["packet_loss"] = np.where(np.isnan(stated), counted, stated)


def _discount_lost_udp(readings: dict[str, Array]) -> None:
    """Reduce the throughput of UDP tests to what arrived. A UDP sender keeps its rate however much is lost."""
    if not {"throughput", "udp_sent", "udp_lost"} <= readings.keys():
        return
    arrived_share = 1 - _lost_share(readings["udp_lost"], readings["udp_sent"])
    factor = np.where(np.isnan(arrived_share), 1, np.maximum(arrived_share, _LEAST_ARRIVED_SHARE))
    readings["throughput"] = readings["throughput"] * factor


def _scale_buckets_to_ms(readings: dict[str, Array]) -> None:
    """Convert delays that are counted in a histogram's buckets to ms. `bucket_width` is in seconds."""
    if "bucket_width" not in readings:
        return
    width = readings["bucket_width"]
    ms_per_bucket = np.where(width > 0, np.round(width * SECOND, decimals=6), 1.0)
    for name in ("delay", "delay_mean", "delay_sd"):
        if name in readings:
            readings[name] = readings[name] * ms_per_bucket


class _Columns(dict[str, Array]):
    """Holds a copy of the readings while they are cleaned. A column that the input lacks reads as all NaN.

    The copy is float32, as in the archives, so that a file is rounded alike and gives the same results.
    """

    def __init__(self, readings: Mapping[str, Array], row_count: int, set_aside: Counter[str]) -> None:
        super().__init__({name: np.array(values, np.float32) for name, values in readings.items()})
        self._all_nan = np.full(row_count, np.nan, np.float32)
        self._set_aside = set_aside

    def __missing__(self, name: str) -> Array:
        return self._all_nan

    def drop(self, name: str, where: Array, reason: str) -> None:
        """Blank a column's values where the mask is true, and count them under the reason."""
        count = int((where & ~np.isnan(self[name])).sum())
        if count:
            self._set_aside[reason] += count
            self[name][where] = np.nan

    def keep_only(self, name: str, where: Array) -> None:
        """Blank a column's values where the mask is false, without counting them."""
        self[name] = np.where(where, self[name], self._all_nan)


def _drop_impossible_values(columns: _Columns) -> None:
    for name in ("delay", "delay_mean", "rtt", "delay_sd"):
        if name in columns:
            columns.drop(name, where=np.abs(columns[name]) > MAX_DELAY_MS, reason="impossible delay")
    if "rtt" in columns:
        columns.drop("rtt", where=columns["rtt"] <= 0, reason="failed probe (round-trip time not above 0)")
    if "packet_loss" in columns:
        loss = columns["packet_loss"]
        columns.drop("packet_loss", where=(loss < 0) | (loss > 1), reason="impossible loss")
    if "throughput" in columns:
        rate = columns["throughput"]  # A rate of 0 stays: it is a test that failed.
        columns.drop("throughput", where=(rate < 0) | (rate > MAX_THROUGHPUT), reason="impossible throughput")


def _best_delay(columns: _Columns) -> Array:
    """Return each row's median delay; or its mean, if the median is missing or faulty; or else its round-trip time.

    A true median is never further from the mean than one standard deviation, but some collectors store one that is.
    """
    median = columns["delay"]
    mean = columns["delay_mean"]
    slack = np.maximum(_MEDIAN_SLACK_MS, np.abs(mean) / _MEDIAN_SLACK_DIVISOR)
    is_faulty = np.abs(median - mean) > columns["delay_sd"] + slack
    one_way = np.where(np.isnan(median) | is_faulty, mean, median)
    return np.where(np.isnan(one_way), columns["rtt"], one_way)


def _drop_delay_at_total_loss(columns: _Columns) -> None:
    """Drop the delay of a test in which no packet arrived. Collectors store 0 for it, or their timeout."""
    is_total_loss = columns["packet_loss"] == 1
    is_zero = columns["delay"] == 0
    # A row that states no loss still shows a total one, by having 0 for every statistic of the delay.
    has_only_zeros = (columns["delay_sd"] == 0) & (columns["delay_mean"] == 0)
    columns.drop("delay", where=is_zero & (has_only_zeros | is_total_loss), reason="delay of 0 at total loss")
    columns.drop("delay", where=is_total_loss, reason="delay at total loss, such as a timeout")


def _drop_unusable_side_readings(columns: _Columns) -> None:
    """Keep jitter, retransmits and counts of packets only where they are valid, and the metric they qualify is known.

    The usual count of packets is dropped too, since it is assumed wherever none is kept.
    """
    has_delay = ~np.isnan(columns["delay"])
    columns.keep_only("delay_sd", where=has_delay & (columns["delay_sd"] >= 0))
    if "retransmits" in columns:
        has_throughput = ~np.isnan(columns["throughput"])
        columns.keep_only("retransmits", where=has_throughput & (columns["retransmits"] >= 0))
    if "sent" in columns:
        has_loss = ~np.isnan(columns["packet_loss"])
        is_unusual = (columns["sent"] > 0) & (columns["sent"] != USUAL_PACKETS)
        columns.keep_only("sent", where=has_loss & is_unusual)
