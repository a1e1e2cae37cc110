"""True events, as the simulator writes them and `evaluate` reads them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....conf.times import iso
from ...measurements.mesh import CHANNELS, METRICS, ROUTE, Mesh


class Event(NamedTuple):
    """A degradation of one link. Those with one `fault` number are one incident."""

    src: str
    dest: str
    metric: str | None  # None: any metric
    start: int
    end: int
    kind: str = "event"
    fault: int = 0
    suspect: str | None = None
    required: bool = True  # False: an alarm here is neither a catch nor false


def events_frame(events: Sequence[Event]) -> pd.DataFrame:
    frame = pd.DataFrame(events, columns=Event._fields)
    return frame.assign(start=frame["start"].map(iso), end=frame["end"].map(iso))


def mesh_frame(mesh: Mesh) -> pd.DataFrame:
    """The long table that meshsift reads: one row per link and time."""
    series, times, values = mesh.samples()
    link, channel = np.divmod(series, len(CHANNELS))
    order = np.lexsort((times, link))
    starts = np.append(True, (np.diff(link[order]) != 0) | (np.diff(times[order]) != 0))[: len(order)]
    table = np.full((len(CHANNELS), int(starts.sum())), np.nan, np.float32)
    table[channel[order], np.cumsum(starts) - 1] = values[order]
    ends = pd.DataFrame([link[:5] for link in mesh.links], columns=["src", "dest", "ipv6", "src_site", "dest_site"])
    if any(link.key[3] for link in mesh.links):  # pings and UDP are links of their own
        ends["test"] = [link.test for link in mesh.links]
    frame: pd.DataFrame = ends.assign(ipv6=ends["ipv6"] == 6).iloc[link[order][starts]].reset_index(drop=True)
    frame.insert(0, "timestamp", pd.to_datetime(times[order][starts], unit="ms", utc=True))
    for name, column in zip(CHANNELS, table, strict=True):
        if name != CHANNELS[ROUTE] and (name in METRICS[:1] or np.isfinite(column).any()):
            frame[name] = column
    if np.isfinite(table[ROUTE]).any():
        frame["hops"] = pd.Series(table[ROUTE]).map(dict(mesh.paths))
    return frame
