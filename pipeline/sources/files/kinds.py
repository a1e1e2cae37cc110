"""Works out which kind of test each row of a table comes from, and keeps pings apart from one-way tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ....models.compiled import Array
from ...measurements.mesh import Link
from ...records.series import RTT, TCP, UDP, variant_of
from .cells import names_in
from .columns import ColumnRole, Roles, plain
from .notes import Context
from .readings import Readings

OWD = "owd"  # a test of one-way delay
_KIND_OF_WORD = {
    "owd": OWD,
    "latency": OWD,
    "latencybg": OWD,
    "owamp": OWD,
    "rtt": RTT,
    "ping": RTT,
    "icmp": RTT,
    "tcp": TCP,
    "throughput": TCP,
    "udp": UDP,
}
_ONE_WAY_DELAYS = (ColumnRole.DELAY, ColumnRole.DELAY_MEAN)
_MEASURED_BY_PINGS_TOO = (
    ColumnRole.DELAY_SD,
    ColumnRole.PACKET_LOSS,
    ColumnRole.LOST,
    ColumnRole.SENT,
    *_ONE_WAY_DELAYS,
)


class PingSplit(NamedTuple):
    """A table's readings, shared out between its links and their pings. Each side is NaN in the other's rows."""

    other_readings: Readings
    ping_links: list[Link]  # one for each of the table's links
    ping_readings: Readings


def _kind_by_header(roles: Roles) -> str:
    """Return OWD if a header says that its delays are one-way, and otherwise ""."""
    headers = [plain(column.header) for column in roles.get(ColumnRole.DELAY, [])]
    is_one_way = any(header.startswith(("owd", "one_way")) for header in headers)
    return OWD if is_one_way else ""


def kinds_of_test(frame: pd.DataFrame, roles: Roles, context: Context) -> "pd.Series[str]":
    """Return each row's kind of test, or "" where nothing says it.

    A test column that the user has named may hold any labels. In one that was only recognised, only known words count.
    """
    labels = names_in(frame, roles.get(ColumnRole.TEST, []))
    kinds = labels.str.lower().map(_KIND_OF_WORD)
    kinds = kinds.fillna(labels if ColumnRole.TEST in context.options.columns else "")
    return kinds.replace("", _kind_by_header(roles))


def _with_failed_probes_as_loss(readings: Readings) -> Readings:
    """Add loss to pings that count none: each probe is one packet, which is lost if its time is not above 0."""
    rtt = readings[ColumnRole.RTT]
    failed = rtt <= 0
    counts_loss = ColumnRole.PACKET_LOSS in readings or ColumnRole.LOST in readings
    if counts_loss or not failed.any():
        return readings
    loss = np.where(np.isnan(rtt), np.nan, failed)
    return readings | {ColumnRole.PACKET_LOSS: loss, ColumnRole.SENT: np.ones(len(rtt))}


def _links_with_values(
    roles: tuple[ColumnRole, ...], readings: Readings, link_numbers: Array, link_count: int
) -> Array:
    """Mark each link that has, in any of its rows, a value for one of these roles."""
    has_value = np.zeros(len(link_numbers), bool)
    for role in roles:
        if role in readings:
            has_value |= np.isfinite(readings[role])
    return np.bincount(link_numbers[has_value], minlength=link_count) > 0


def split_off_pings(links: list[Link], link_numbers: Array, readings: Readings) -> PingSplit:
    """Give the round-trip times of a table to links of their own. `link_numbers` says which link each row is of.

    Loss and jitter go with the round-trip times, unless their link has one-way delays too. A link that is labelled
    as a ping gives up its delays as well, whatever their column is called.
    """
    is_labelled = np.array([bool(variant_of(link.test)) for link in links], bool)
    has_round_trips = _links_with_values((ColumnRole.RTT,), readings, link_numbers, len(links))
    has_one_way_delays = _links_with_values(_ONE_WAY_DELAYS, readings, link_numbers, len(links))
    is_ping_link = is_labelled | (has_round_trips & ~has_one_way_delays)
    is_ping_row = is_ping_link[link_numbers]

    other_readings = dict(readings)
    ping_readings: Readings = {ColumnRole.RTT: other_readings.pop(ColumnRole.RTT)}
    for role in _MEASURED_BY_PINGS_TOO:
        if role in readings:
            ping_readings[role] = np.where(is_ping_row, readings[role], np.nan)
            other_readings[role] = np.where(is_ping_row, np.nan, readings[role])
    ping_links = [link if variant_of(link.test) else link._replace(test=RTT) for link in links]
    return PingSplit(other_readings, ping_links, _with_failed_probes_as_loss(ping_readings))
