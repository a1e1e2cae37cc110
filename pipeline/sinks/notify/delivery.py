"""Empties a channel's queue, in order, and no faster than its receiver allows."""

import sqlite3
import threading
import time
from contextlib import closing, suppress
from typing import NamedTuple

from ....conf import InputError, ServiceError
from ....conf.connections import Channel
from ....conf.times import SECOND, iso, now, parse_time
from ...store.facts import pause_of
from ...store.outbox import Delivery
from ...store.receipts import Receipt, Receipts
from ...store.store import Store
from .channels import ChannelEvent, ChannelKind, Queue, kind_of
from .transport import Rejected, TooMany, send

_GAPS = {ChannelKind.SLACK: SECOND}  # Slack takes one message a second.
_SHORTEST_PAUSE = 1  # A receiver that asks for a pause gets at least this many seconds.
_PATIENCE = 60  # One round waits for at most this many seconds. Then it reports an error, and the rest stays queued.


class _Pause(NamedTuple):
    """A time in which nothing may be sent, in ms."""

    start: int
    end: int


def _subject_of(delivery: Delivery) -> str:
    """Return the id of the incident that a message is about, or else the message's own key."""
    return str(delivery.payload.get("incident", {}).get("id", delivery.key))


def _is_review(delivery: Delivery) -> bool:
    return delivery.payload.get("event") == ChannelEvent.REVIEW


def _has_receipt(store: Store, delivery: Delivery) -> bool:
    """Say whether the message is a weekly review that has been delivered before."""
    if not _is_review(delivery):
        return False
    try:
        with closing(Receipts(store.path.parent)) as receipts:
            return delivery.key in receipts
    except (InputError, ServiceError, sqlite3.Error) as error:  # The alarms behind it in the queue must still go.
        raise Rejected(f"the receipts of weekly reviews cannot be read: {error}") from None


class Courier:
    """Delivers the messages of one channel.

    It keeps its pause, and what the receiver has taken, in memory too. So a full disk does not make it send twice.
    """

    def __init__(self, name: str, stopping: threading.Event) -> None:
        self._name = name
        self._stopping = stopping
        self._taken: dict[str, Delivery] = {}  # The receiver has these, but they are still in the queue.
        self._pause: _Pause | None = None

    def deliver(self, store: Store, channel: Channel) -> None:
        """Send all that is queued, and raise a `ServiceError` if any of it could not be sent.

        A message that the receiver rejects stays queued, and holds up only the later messages of its own incident.
        """
        give_up_at = time.monotonic() + _PATIENCE
        rejections: dict[str, Rejected] = {}
        for delivery in store.outbox.pending(Queue.DUE.of(self._name)):
            subject = _subject_of(delivery)
            if subject in rejections:
                continue
            try:
                self._hand_over(store, channel, delivery, give_up_at)
            except Rejected as error:
                rejections[subject] = error
            except ServiceError as error:
                raise ServiceError(f"notify.{self._name}: {error}") from None
        if self._taken:
            self._remove_taken(store)  # If the store still cannot be written, that is now an error.
        if rejections:
            first_rejection = next(iter(rejections.values()))
            raise ServiceError(f"notify.{self._name}: {first_rejection}")

    def _hand_over(self, store: Store, channel: Channel, delivery: Delivery, give_up_at: float) -> None:
        """Send one message, again after each pause that the receiver asks for, and take it off the queue."""
        if delivery.key not in self._taken and _has_receipt(store, delivery):
            self._taken[delivery.key] = delivery
        while delivery.key not in self._taken:
            self._wait_for_turn(store, give_up_at)
            if self._stopping.is_set():
                return
            self._try_to_send(store, channel, delivery)
        with suppress(sqlite3.OperationalError, ServiceError):
            self._remove_taken(store)

    def _try_to_send(self, store: Store, channel: Channel, delivery: Delivery) -> None:
        """Send a message once, and begin the pause that must follow, whether it was taken or not."""
        pause = _GAPS.get(kind_of(channel), 0)
        try:
            send(channel, delivery.payload)
            self._taken[delivery.key] = delivery
        except TooMany as error:
            pause = int(max(error.seconds, _SHORTEST_PAUSE) * SECOND)
        finally:
            if pause:
                self._begin_pause(store, pause)

    def _begin_pause(self, store: Store, length: int) -> None:
        """Note a pause of so many ms. It is stored if that can be done, so that it outlasts a restart."""
        self._pause = _Pause(start=now(), end=now() + length)
        with suppress(sqlite3.OperationalError):
            store.facts.set(pause_of(self._name), f"{self._pause.start} {self._pause.end}")

    def _stored_pause(self, store: Store) -> _Pause:
        stored = store.facts.get(pause_of(self._name)) or "0 0"
        start, end = stored.split()
        return _Pause(int(start), int(end))

    def _wait_for_turn(self, store: Store, give_up_at: float) -> None:
        """Wait for the pause to end, or raise a `ServiceError` if that is after `give_up_at` on the monotonic clock.

        A pause that begins in the future was noted under a wrong clock, and is ignored.
        """
        pause = self._pause or self._stored_pause(store)
        seconds = 0.0
        if pause.start <= now() < pause.end:
            seconds = (pause.end - now()) / SECOND
        if seconds and time.monotonic() + seconds > give_up_at:
            raise ServiceError(f"its receiver limits the rate; the next message goes at {iso(pause.end)}")
        self._stopping.wait(seconds)

    def _remove_taken(self, store: Store) -> None:
        """Take what the receiver has off the queue. A weekly review first gets its receipt."""
        reviews = [delivery for delivery in self._taken.values() if _is_review(delivery)]
        if reviews:
            taken = [Receipt(review.key, self._name, parse_time(review.payload["tick"])) for review in reviews]
            with closing(Receipts(store.path.parent)) as receipts:
                receipts.put(taken, unsent=True)
        store.outbox.remove(self._taken.values())
        self._taken.clear()
