"""The queues of messages and MLflow runs that have yet to be delivered."""

import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import orjson

from ..clients.sqlite import transaction
from ..records.encoding import Json

MLFLOW_QUEUE = "mlflow"


class Delivery(NamedTuple):
    """Something that is owed to MLflow or to a notification channel."""

    queue: str  # It is `MLFLOW_QUEUE`, or a channel's name after `notify:`, `held:` or `daily:`.
    key: str  # A queue holds each key once.
    payload: Json


class Outbox:
    """The table of deliveries. Its column `channel` holds their queues."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, deliveries: Iterable[Delivery]) -> None:
        """Queue those whose key is not queued already, as part of the caller's transaction."""
        rows = [(delivery.queue, delivery.key, orjson.dumps(delivery.payload)) for delivery in deliveries]
        self._db.executemany("INSERT OR IGNORE INTO outbox (channel, key, payload) VALUES (?, ?, ?)", rows)

    def pending(self, queue: str) -> Iterator[Delivery]:
        """Yield the queue's deliveries, oldest first. They are read one by one, so the queue may change meanwhile."""
        query = "SELECT position, key, payload FROM outbox WHERE channel = ? AND position > ? ORDER BY 1 LIMIT 1"
        position = 0
        while row := self._db.execute(query, (queue, position)).fetchone():
            position, key, payload = row
            yield Delivery(queue, key, orjson.loads(payload))

    def remove(self, deliveries: Iterable[Delivery], instead: Delivery | None = None) -> None:
        """Take deliveries off their queues. `instead`, such as a digest of them, is queued in the same transaction."""
        with transaction(self._db):
            keys = [(delivery.queue, delivery.key) for delivery in deliveries]
            self._db.executemany("DELETE FROM outbox WHERE channel = ? AND key = ?", keys)
            if instead:
                self.add([instead])

    def counts(self) -> dict[str, int]:
        """Count the deliveries in each queue. Those that wait for a daily digest are not late, and are left out."""
        query = "SELECT channel, count(*) FROM outbox WHERE channel NOT LIKE 'daily:%' GROUP BY channel"
        return dict(self._db.execute(query).fetchall())
