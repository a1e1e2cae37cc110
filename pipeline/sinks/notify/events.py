"""Which changes of an incident each channel hears of, and the queue that gets them there."""

from collections.abc import Mapping

from ....conf import ServiceError
from ....conf.connections import Channel
from ....conf.times import iso
from ...measurements.mesh import digest
from ...measurements.selection import any_match
from ...records.findings import SCHEMA_VERSION, Incident
from ...records.wording import severity_band, severity_name
from ...tick import TickResult
from ..results.store import Delivery, Store
from .transport import Rejected, send


def _routed(incident: Incident | None, channel: Channel) -> bool:
    if incident is None or incident.severity < channel.min_severity:
        return False
    return not channel.sites or any_match(channel.sites, *incident.sites)


def _event(incident: Incident, before: Incident | None, channel: Channel) -> str | None:
    """An incident opens for a channel when it first meets that channel's routing."""
    if before is None or not _routed(before, channel):
        return "opened" if incident.is_open and _routed(incident, channel) else None
    if not incident.is_open:
        return "closed"
    return "worsened" if severity_band(incident.severity) > severity_band(before.severity) else None


def notifications_for(result: TickResult, channels: Mapping[str, Channel], hold: bool) -> list[Delivery]:
    """With `hold`, they wait for the digest that follows a catch-up."""
    deliveries = []
    for name, channel in channels.items():
        for incident in sorted(result.incidents, key=lambda each: -each.severity):
            event = _event(incident, result.earlier_incidents.get(incident.id), channel)
            if event in channel.events:
                key = f"{incident.id}-{event}" + (f"-{severity_name(incident.severity)}" if event == "worsened" else "")
                payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": event, "tick": iso(result.tick)}
                queue = f"{'held' if hold else 'notify'}:{name}"
                deliveries.append(Delivery(queue, key, payload | {"incident": incident.to_json()}))
    return deliveries


def release_digests(store: Store, channels: Mapping[str, Channel]) -> None:
    for name in channels:
        if held := list(store.pending(f"held:{name}")):
            key = "digest-" + digest(*(each.key for each in held))
            latest = {each.payload["incident"]["id"]: each.payload["incident"] for each in held}
            payload = {
                "schema_version": SCHEMA_VERSION,
                "key": key,
                "event": "digest",
                "tick": held[-1].payload["tick"],
                "since": held[0].payload["tick"],
                "incidents": sorted(latest.values(), key=lambda each: (each["status"] != "open", -each["severity"])),
            }
            store.delivered(held, instead=Delivery(f"notify:{name}", key, payload))


def deliver(store: Store, name: str, channel: Channel) -> None:
    """In order. A message that the receiver rejects stays queued, but does not hold up the rest."""
    rejection = None
    for delivery in store.pending(f"notify:{name}"):
        try:
            send(channel, delivery.payload)
        except Rejected as error:
            rejection = rejection or error
            continue
        except ServiceError as error:
            raise ServiceError(f"notify.{name}: {error}") from None
        store.delivered([delivery])
    if rejection:
        raise ServiceError(f"notify.{name}: {rejection}")
