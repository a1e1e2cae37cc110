"""Joins several queued messages into one digest."""

from collections.abc import Sequence

from ....conf.connections import Channel
from ....conf.times import DAY, HOUR, parse_time
from ...measurements.mesh import digest
from ...records.encoding import Json
from ...records.incident import Incident
from ...store.outbox import Delivery
from .channels import ChannelEvent, asks_for
from .payloads import DigestKind, DigestPayload


def _most_pressing_first(stored: Json) -> tuple[bool, bool, int]:
    """Return a sort key that puts open incidents first, then those at places, and then the more severe."""
    incident = Incident.from_json(stored)
    return not incident.is_open, incident.is_lone, -incident.severity


def digest_of(parts: Sequence[Delivery], queue: str, *, kind: DigestKind | None, url: str | None) -> Delivery:
    """Return one delivery that stands for these, which are oldest first. Of each incident it has the latest record."""
    incident_by_id = {}
    standing = []
    for part in parts:
        if "incident" in part.payload:
            incident = part.payload["incident"]
            incident_by_id[incident["id"]] = incident
        if "problem" in part.payload:
            standing.append({"event": part.payload["event"], "problem": part.payload["problem"]})
    payload = DigestPayload(
        key="digest-" + digest(*(part.key for part in parts)),
        event=ChannelEvent.DIGEST,
        tick=parts[-1].payload["tick"],
        url=url,
        kind=kind,
        since=parts[0].payload["tick"],
        incidents=sorted(incident_by_id.values(), key=_most_pressing_first),
        standing=standing,
    )
    return payload.for_queue(queue)


def is_due_for_digest(delivery: Delivery, channel: Channel, last_tick: int) -> bool:
    """Say whether a message in the daily queue has waited long enough: it is from before the channel's last hour.

    It does not wait if the channel no longer has a daily digest, nor if a rewind has left it after the last tick.
    """
    if channel.daily_digest == "none" and not asks_for(channel, ChannelEvent.STANDING):
        return True
    last_digest_time = last_tick - (last_tick - channel.digest_hour * HOUR) % DAY
    queued_at = parse_time(delivery.payload["tick"])
    return queued_at <= last_digest_time or queued_at > last_tick
