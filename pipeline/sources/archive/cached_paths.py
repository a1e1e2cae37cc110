"""Keeps the cache's table of traceroute paths. Each distinct path is stored once, and blocks hold its code."""

import sqlite3
from itertools import count

import numpy as np

from ...measurements.mesh import Samples
from ...measurements.paths import Paths

SCHEMA = "CREATE TABLE IF NOT EXISTS paths (code INTEGER PRIMARY KEY, hops TEXT NOT NULL, last_seen INTEGER NOT NULL)"


def stored(db: sqlite3.Connection) -> dict[int, str]:
    """Return the text of every path in the table, by its code."""
    return dict(db.execute("SELECT code, hops FROM paths"))


def _codes_for(texts: list[str], known: dict[int, str]) -> list[int]:
    """Return the code of each path. A new one gets the lowest free code, since float32 counts only to 16 million."""
    code_of = {text: code for code, text in known.items()}
    free_codes = (code for code in count() if code not in known)
    return [code_of[text] if text in code_of else next(free_codes) for text in texts]


def store(db: sqlite3.Connection, samples: Samples, paths: Paths) -> tuple[Samples, Paths]:
    """Store the paths that the samples use. Return the samples with the table's codes, and all that it then holds."""
    is_route = samples.is_route
    given_codes, path_numbers = np.unique(samples.values[is_route], return_inverse=True)
    texts = [paths[int(code)] for code in given_codes]
    last_seen = np.zeros(len(texts), np.int64)
    np.maximum.at(last_seen, path_numbers, samples.times[is_route])

    known = stored(db)
    codes = _codes_for(texts, known)
    db.executemany(
        "INSERT INTO paths VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET last_seen = max(last_seen, excluded.last_seen)",
        zip(codes, texts, last_seen.tolist(), strict=True),
    )
    values = samples.values.copy()
    values[is_route] = np.array(codes, np.float32)[path_numbers]
    return samples._replace(values=values), known | dict(zip(codes, texts, strict=True))


def forget_before(db: sqlite3.Connection, time: int) -> None:
    """Delete the paths that no traceroute has taken since this time."""
    db.execute("DELETE FROM paths WHERE last_seen < ?", (time,))
