"""The real measurements, found through MESHSIFT_DATA, and the truth that goes with them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from meshsift.conf.settings import InputSettings
from meshsift.conf.times import DAY, HOUR
from meshsift.pipeline.measurements.mesh import Mesh
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.sources.simulation.events import Event

FOLDER = Path(os.environ.get("MESHSIFT_DATA", Path(__file__).parents[2] / "shared" / "data"))


def wlcg() -> Mesh:
    return read_files([FOLDER / "wlcg-2016"], InputSettings()).mesh


def rnp_throughput() -> Mesh:
    return read_files([FOLDER / "rnp-2024" / "throughput.parquet"], InputSettings()).mesh


def _ripe_events(path: Path) -> list[Event]:
    """Every labelled change excuses an alarm. It must be caught if it comes after the first day, lasts an hour,
    and lies 5 ms above both the level before it and the median of the day before."""
    table = pd.read_csv(path, sep=";")
    times = pd.DatetimeIndex(pd.to_datetime(table["epoch"], dayfirst="/" in table["epoch"][0])).as_unit("ms").asi8
    rtt, starts = table["rtt"].where(table["rtt"] > 0), np.flatnonzero(table["cp"])
    events = []
    for previous, row, following in zip([0, *starts], starts, [*starts[1:], len(table) - 1], strict=False):
        time = int(times[row])
        usual = [rtt[previous:row].median(), rtt[(times >= time - DAY) & (times < time)].median()]
        risen = all(rtt[row:following].median() >= level + 5 for level in usual)
        required = risen and time >= times[0] + DAY and times[following] >= time + HOUR
        events.append(Event(path.stem, path.stem, "delay", time, time, required=bool(required)))
    return events


def ripe() -> tuple[Mesh, list[Event]]:
    paths = sorted((FOLDER / "ripe-rtt").glob("*.csv"))
    # Only changes of delay are labelled, so failed probes are left out.
    return read_files(paths, InputSettings(missing=["-1", "-2", "-3", "-4"])).mesh, [
        event for path in paths for event in _ripe_events(path)
    ]
