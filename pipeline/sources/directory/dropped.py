"""Remembers the downtimes that a feed no longer lists. They still explain the measurements of their time."""

from collections.abc import Sequence
from pathlib import Path

import orjson

from ...measurements.directory import Downtime

_MOST_REMEMBERED = 20_000


def dropped_downtimes(earlier: Sequence[Downtime], listed: Sequence[Downtime], time: int) -> list[Downtime]:
    """Return the earlier downtimes that are not listed now, as far as they had taken place by this time.

    One that had not begun was called off, and one that recurs is not remembered.
    """
    still_listed = {(downtime.start, downtime.hosts, downtime.sites) for downtime in listed}
    dropped = []
    for downtime in earlier:
        if downtime.start >= time or downtime.repeats:
            continue
        if (downtime.start, downtime.hosts, downtime.sites) not in still_listed:
            dropped.append(downtime._replace(end=min(downtime.end, time)))
    return sorted(dropped)[-_MOST_REMEMBERED:]


def dump_dropped(downtimes: Sequence[Downtime]) -> bytes:
    """Return downtimes as the JSON that `load_dropped` reads."""
    rows = [
        [downtime.start, downtime.end, downtime.hosts, downtime.sites, downtime.is_outage, downtime.description]
        for downtime in downtimes
    ]
    return orjson.dumps(rows)


def load_dropped(path: Path) -> list[Downtime]:
    """Return the downtimes that are kept in a file, or none if it is missing or damaged."""
    try:
        return [
            Downtime(start, end, tuple(hosts), tuple(sites), is_outage, description)
            for start, end, hosts, sites, is_outage, description in orjson.loads(path.read_bytes())
        ]
    except (OSError, ValueError, TypeError):
        return []
