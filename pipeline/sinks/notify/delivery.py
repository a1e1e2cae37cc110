"""Emptying a channel's queue, in order, and no faster than its receiver allows."""

import sqlite3
import threading
import time
from contextlib import suppress

from ....conf import ServiceError
from ....conf.connections import Channel
from ....conf.times import SECOND, iso, now
from ...store.facts import pause_of
from ...store.outbox import Delivery
from ...store.store import Store
from .transport import Rejected, TooMany, send

_GAPS = {"slack": SECOND}  # its limit is a message a second
_PATIENCE = 60  # seconds of waiting in one go, after which health is told; the rest stays queued


class Courier:
    """Of one channel. It remembers what a full disk cannot."""

    def __init__(self, name: str, stopping: threading.Event) -> None:
        self._name, self._stopping, self._fact = name, stopping, pause_of(name)
        self._taken: dict[str, Delivery] = {}  # by the receiver, and still queued
        self._pause: list[int] | None = None  # its start and its end

    def _pause_for(self, store: Store, length: int) -> None:
        self._pause = [now(), now() + length]
        with suppress(sqlite3.OperationalError):
            store.facts.set(self._fact, " ".join(map(str, self._pause)))

    def _wait_for_turn(self, store: Store, until: float) -> None:
        start, end = self._pause or map(int, (store.facts.get(self._fact) or "0 0").split())
        seconds = (end - now()) / SECOND if start <= now() < end else 0  # one from the future was a wrong clock's
        if seconds and time.monotonic() + seconds > until:
            raise ServiceError(f"its receiver limits the rate; the next message goes at {iso(end)}")
        self._stopping.wait(seconds)

    def _strike_off(self, store: Store) -> None:
        store.outbox.remove(self._taken.values())
        self._taken.clear()

    def _hand_over(self, store: Store, channel: Channel, delivery: Delivery, until: float) -> None:
        while delivery.key not in self._taken:
            self._wait_for_turn(store, until)
            if self._stopping.is_set():
                return
            pause = _GAPS.get(channel.kind, 0)
            try:
                send(channel, delivery.payload)
                self._taken[delivery.key] = delivery
            except TooMany as error:
                pause = int(max(error.seconds, 1) * SECOND)
            finally:
                if pause:
                    self._pause_for(store, pause)
        with suppress(sqlite3.OperationalError):
            self._strike_off(store)

    def deliver(self, store: Store, channel: Channel) -> None:
        """A message that the receiver rejects stays queued, and holds up only later ones of its incident."""
        rejections, until = dict[str, Rejected](), time.monotonic() + _PATIENCE
        for delivery in store.outbox.pending(f"notify:{self._name}"):
            try:
                if (about := delivery.payload.get("incident", {}).get("id", delivery.key)) not in rejections:
                    self._hand_over(store, channel, delivery, until)
            except Rejected as error:
                rejections[about] = error
            except ServiceError as error:
                raise ServiceError(f"notify.{self._name}: {error}") from None
        if self._taken:
            self._strike_off(store)
        for rejection in rejections.values():
            raise ServiceError(f"notify.{self._name}: {rejection}")
