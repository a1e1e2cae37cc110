"""Emptying a channel's queue, in order, and no faster than its receiver allows."""

import time

from ....conf import ServiceError
from ....conf.connections import Channel
from ....conf.times import SECOND, iso, now
from ..results.store import Store
from .transport import Rejected, TooMany, send

_GAPS = {"slack": SECOND}  # its limit is a message a second
_PATIENCE = 60 * SECOND  # of waiting in one go, since the next tick waits too; the rest stays queued


def deliver(store: Store, name: str, channel: Channel) -> None:
    """A message that the receiver rejects stays queued, and holds up only later ones of its incident."""
    rejection, held_up, fact, deadline = None, set(), f"next message of {name}", now() + _PATIENCE
    for delivery in store.pending(f"notify:{name}"):
        about = delivery.payload.get("incident", {}).get("id", delivery.key)
        while about not in held_up:
            if (allowed := int(store.fact(fact) or 0)) > deadline:
                raise ServiceError(
                    f"notify.{name}: its receiver limits the rate; the next message goes at {iso(allowed)}"
                )
            time.sleep(max(allowed - now(), 0) / SECOND)
            try:
                send(channel, delivery.payload)
            except TooMany as error:
                store.note(fact, str(now() + int(max(error.seconds, 1) * SECOND)))
                continue
            except Rejected as error:
                rejection = rejection or error
                held_up.add(about)
            except ServiceError as error:
                raise ServiceError(f"notify.{name}: {error}") from None
            else:
                store.delivered([delivery])
            if gap := _GAPS.get(channel.kind):
                store.note(fact, str(now() + gap))
            break
    if rejection:
        raise ServiceError(f"notify.{name}: {rejection}")
