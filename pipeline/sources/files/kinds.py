"""Which kind of test each row of a table is of."""

import numpy as np
import pandas as pd

from ....models.compiled import Array
from ...measurements.mesh import Link
from ...records.series import RTT, UDP, variant_of
from .columns import Column, plain
from .notes import Context

_WORDS = dict.fromkeys(("owd", "latency", "latencybg", "owamp"), "owd") | dict.fromkeys((RTT, "ping", "icmp"), RTT)
_WORDS |= {"tcp": "tcp", "throughput": "tcp", UDP: UDP}
_ONE_WAY = ("delay", "delay_mean")
_OF_A_PING = ("rtt", "delay_sd", "packet_loss", "lost", "sent")


def tests_in(names: "pd.Series[str]", context: Context) -> "pd.Series[str]":
    """A column that the user has named may hold any labels. One that was only recognised counts for known words."""
    known = names.str.lower().map(_WORDS)
    return known.fillna(names if "test" in context.options.columns else "")


def said_by_header(roles: dict[str, list[Column]]) -> str:
    return "owd" if any(plain(each.header).startswith(("owd", "one_way")) for each in roles.get("delay", [])) else ""


def _with_failed_probes(readings: dict[str, Array]) -> dict[str, Array]:
    """Where a file counts no loss, each probe is a packet."""
    rtt = readings["rtt"]
    if readings.keys() & {"packet_loss", "lost"} or not (rtt <= 0).any():
        return readings
    return readings | {"packet_loss": np.where(np.isnan(rtt), np.nan, rtt <= 0), "sent": np.ones(len(rtt))}


def parted(links: list[Link], numbers: Array, readings: dict[str, Array]) -> list[tuple[list[Link], dict[str, Array]]]:
    """Round-trip times are a link of their own. Loss and jitter go with them, unless their link has a one-way delay."""
    if "rtt" not in readings:
        return [(links, readings)]

    def having(*roles: str) -> Array:
        rows = np.any([np.isfinite(readings[role]) for role in roles if role in readings] or [numbers < 0], axis=0)
        return np.bincount(numbers[rows], minlength=len(links)) > 0

    labelled = np.array([bool(variant_of(link.test)) for link in links], bool)
    pings = (labelled | (having("rtt") & ~having(*_ONE_WAY)))[numbers]
    own = {role: np.where(pings, readings[role], np.nan) for role in _OF_A_PING if role in readings} | {
        "rtt": readings["rtt"]
    }
    rest = {
        role: np.where(pings, np.nan, values) if role in own else values
        for role, values in readings.items()
        if role != "rtt"
    }
    # A row that is labelled a ping is one, whatever its column is called.
    for role in (role for role in _ONE_WAY if role in rest):
        own[role], rest[role] = np.where(pings, rest[role], np.nan), np.where(pings, np.nan, rest[role])
    as_pings = [link if variant_of(link.test) else link._replace(test=RTT) for link in links]
    return [(links, rest), (as_pings, _with_failed_probes(own))]
