"""Keeps the cache's table of links. Ids count up from 0, and a link's id is its place in the blocks."""

import sqlite3
from collections.abc import Sequence

import numpy as np

from ....models.compiled import Array
from ...measurements.mesh import CHANNELS, Link, Samples, unique_links
from ...records.series import LinkKey, link_key


def stored_ids(db: sqlite3.Connection) -> dict[LinkKey, int]:
    """Return the id of every link in the table."""
    rows = db.execute("SELECT src, dest, ip_version, test, id FROM links")
    return {link_key(src, dest, ip_version, test): link_id for src, dest, ip_version, test, link_id in rows}


def last_seen(links: Sequence[Link], samples: Samples) -> Array:
    """Return the time of each link's latest sample, or 0 if it has none."""
    latest = np.zeros(len(links), np.int64)
    np.maximum.at(latest, samples.series // len(CHANNELS), samples.times)
    return latest


def store(db: sqlite3.Connection, links: Sequence[Link], samples: Samples) -> dict[LinkKey, int]:
    """Add the links that are new, and note when each was last measured. Return the ids of all links in the table."""
    ids = stored_ids(db)
    for link in unique_links(link for link in links if link.key not in ids):
        ids[link.key] = len(ids)
        db.execute(
            "INSERT INTO links VALUES (?, ?, ?, ?, NULL, NULL, 0, ?)",
            (ids[link.key], link.src, link.dest, link.ip_version, link.test),
        )
    times = last_seen(links, samples).tolist()
    db.executemany(
        "UPDATE links SET last_seen = max(last_seen, ?), test = coalesce(test, ?) WHERE id = ?",
        [(time, link.test, ids[link.key]) for time, link in zip(times, links, strict=True)],
    )
    return ids


def store_sites(db: sqlite3.Connection, links: Sequence[Link], ids: dict[LinkKey, int]) -> None:
    """Note the sites of those links that the table has. A site that a link does not name stays as it was."""
    db.executemany(
        "UPDATE links SET src_site = coalesce(?, src_site), dest_site = coalesce(?, dest_site) WHERE id = ?",
        [(link.src_site, link.dest_site, ids[link.key]) for link in links if link.key in ids],
    )


def seen_since(db: sqlite3.Connection, time: int) -> list[Link]:
    """Return the links that were measured at this time or later. Each host has the site of its latest measurement."""
    query = "SELECT src, dest, ip_version, src_site, dest_site, test FROM links WHERE last_seen >= ? ORDER BY last_seen"
    rows = db.execute(query, (time,)).fetchall()
    site_of = {}
    for src, dest, _, src_site, dest_site, _ in rows:
        if src_site:
            site_of[src] = src_site
        if dest_site:
            site_of[dest] = dest_site
    return [
        Link(src, dest, ip_version, site_of.get(src), site_of.get(dest), test)
        for src, dest, ip_version, _, _, test in rows
    ]
