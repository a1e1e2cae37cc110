"""Defines the true events that the simulator writes and `evaluate` reads, and writes them and a mesh as tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....conf.times import iso
from ....models.compiled import Array
from ...measurements.mesh import CHANNELS, DELAY, ROUTE, Link, Mesh
from ...records.series import variant_of


class Event(NamedTuple):
    """A true degradation of one link. Those with one `fault` number are one incident."""

    src: str
    dest: str
    metric: str | None  # None: any metric
    start: int
    end: int
    kind: str = "event"
    fault: int = 0
    suspect: str | None = None  # the site, host or hop that is to blame
    required: bool = True  # False: an alarm here is neither a catch nor false


def events_frame(events: Sequence[Event]) -> pd.DataFrame:
    """Return a table with a row for each event, and its times in ISO 8601."""
    frame = pd.DataFrame(events, columns=Event._fields)
    return frame.assign(start=frame["start"].map(iso), end=frame["end"].map(iso))


def _links_frame(links: Sequence[Link]) -> pd.DataFrame:
    """Return a row for each link. It has a column `test` only if that is needed to tell pings or UDP apart."""
    rows = [(link.src, link.dest, link.ip_version, link.src_site, link.dest_site) for link in links]
    frame = pd.DataFrame(rows, columns=["src", "dest", "ipv6", "src_site", "dest_site"])
    frame["ipv6"] = frame["ipv6"] == 6
    if any(variant_of(link.test) for link in links):
        frame["test"] = [link.test for link in links]
    return frame


def _by_link_and_time(mesh: Mesh) -> tuple[Array, Array, Array]:
    """Return the link number and the time of each test, and its values as channels x tests, NaN where it has none."""
    series, times, values = mesh.samples()
    links, channels = np.divmod(series, len(CHANNELS))
    order = np.lexsort((times, links))
    links = links[order]
    times = times[order]

    starts_a_test = np.ones(len(order), bool)
    starts_a_test[1:] = (np.diff(links) != 0) | (np.diff(times) != 0)
    test_numbers = np.cumsum(starts_a_test) - 1
    table = np.full((len(CHANNELS), int(starts_a_test.sum())), np.nan, np.float32)
    table[channels[order], test_numbers] = values[order]
    return links[starts_a_test], times[starts_a_test], table


def mesh_frame(mesh: Mesh) -> pd.DataFrame:
    """Return the long table that meshsift reads: a row for each link and time, and a column for each channel in use."""
    link_numbers, times, table = _by_link_and_time(mesh)
    frame: pd.DataFrame = _links_frame(mesh.links).iloc[link_numbers].reset_index(drop=True)
    frame.insert(0, "timestamp", pd.to_datetime(times, unit="ms", utc=True))
    is_in_use = [np.isfinite(values).any() for values in table]
    is_in_use[DELAY] = True  # so that even an empty mesh has a column of values
    for channel, name in enumerate(CHANNELS):
        if channel != ROUTE and is_in_use[channel]:
            frame[name] = table[channel]
    if is_in_use[ROUTE]:
        frame["hops"] = pd.Series(table[ROUTE]).map(dict(mesh.paths))
    return frame
