"""The cache's table of paths. Each distinct path is stored once, and blocks hold its code."""

import sqlite3
from itertools import count

import numpy as np

from ...measurements.mesh import Samples
from ...measurements.paths import Paths

SCHEMA = "CREATE TABLE IF NOT EXISTS paths (code INTEGER PRIMARY KEY, hops TEXT NOT NULL, last_seen INTEGER NOT NULL)"


def stored(db: sqlite3.Connection) -> dict[int, str]:
    return dict(db.execute("SELECT code, hops FROM paths"))


def store(db: sqlite3.Connection, samples: Samples, paths: Paths) -> tuple[Samples, Paths]:
    """The samples with the table's codes, and all that the table then holds."""
    known, routes = stored(db), samples.is_route
    code_of = {text: code for code, text in known.items()}
    free = (code for code in count() if code not in known)  # reused, since float32 counts only to 16 million
    used, which = np.unique(samples.values[routes], return_inverse=True)
    texts, latest = [paths[int(each)] for each in used], np.zeros(len(used), np.int64)
    np.maximum.at(latest, which, samples.times[routes])
    codes = [code_of[text] if text in code_of else next(free) for text in texts]
    db.executemany(
        "INSERT INTO paths VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET last_seen = max(last_seen, excluded.last_seen)",
        zip(codes, texts, latest.tolist(), strict=True),
    )
    values = samples.values.copy()
    values[routes] = np.array(codes, np.float32)[which]
    return samples._replace(values=values), known | dict(zip(codes, texts, strict=True))


def forget_before(db: sqlite3.Connection, time: int) -> None:
    db.execute("DELETE FROM paths WHERE last_seen < ?", (time,))
