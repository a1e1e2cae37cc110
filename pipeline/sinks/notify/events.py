"""Which changes of an incident each channel hears of, and the queue that gets them there."""

from collections.abc import Mapping, Sequence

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

_MAJOR = 50


def _routed(incident: Incident | None, channel: Channel) -> bool:
    if incident is None or incident.severity < channel.min_severity:
        return False
    return not channel.sites or any_match(channel.sites, *incident.sites)


def _event(incident: Incident, before: Incident | None, channel: Channel) -> str | None:
    """An incident opens for a channel when it first meets that channel's routing, and again when it comes back."""
    if before is None or not before.is_open or not _routed(before, channel):
        return "opened" if incident.is_open and _routed(incident, channel) else None
    if not incident.is_open:
        return "closed"
    deeper = severity_band(incident.severity) > severity_band(before.severity)
    named = incident.blamed and not {*incident.blamed} & {*before.blamed}
    return "worsened" if deeper or named or (incident.cause == "outage" != before.cause) else None


def _key(incident: Incident, before: Incident | None, event: str) -> str:
    key = f"{incident.id}-{event}" + f"-{incident.recurrences}" * bool(incident.recurrences)
    if event != "worsened" or before is None:
        return key
    same_band = severity_band(incident.severity) == severity_band(before.severity)
    return f"{key}-{severity_name(incident.severity)}" + f"-{digest(incident.cause, incident.blamed)[:6]}" * same_band


def _digest(queue: str, parts: Sequence[Delivery], **more: object) -> Delivery:
    key = "digest-" + digest(*(each.key for each in parts))
    latest = {each.payload["incident"]["id"]: each.payload["incident"] for each in parts}
    ranked = sorted(
        latest.values(), key=lambda x: (x["status"] != "open", Incident.from_json(x).is_lone, -x["severity"])
    )
    payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": "digest", "tick": parts[-1].payload["tick"]}
    return Delivery(queue, key, payload | {"since": parts[0].payload["tick"], "incidents": ranked} | more)


def notifications_for(result: TickResult, channels: Mapping[str, Channel], hold: bool) -> list[Delivery]:
    """Places first. With `hold`, they wait for the digest that follows a catch-up."""
    deliveries: list[Delivery] = []
    for name, channel in channels.items():
        queue, mild = f"{'held' if hold else 'notify'}:{name}", list[Delivery]()
        for incident in sorted(result.incidents, key=lambda each: (each.is_lone, -each.severity)):
            before = result.earlier_incidents.get(incident.id)
            if (event := _event(incident, before, channel)) and event in channel.events:
                key = _key(incident, before, event)
                payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": event, "tick": iso(result.tick)}
                is_mild = incident.is_lone and incident.severity < _MAJOR
                (mild if is_mild else deliveries).append(
                    Delivery(queue, key, payload | {"incident": incident.to_json()})
                )
        deliveries += [_digest(queue, mild, lone_links=True)] if len(mild) > channel.digest_above and not hold else mild
    return deliveries


def release_digests(store: Store, channels: Mapping[str, Channel]) -> None:
    for name in channels:
        if held := list(store.pending(f"held:{name}")):
            store.delivered(held, instead=_digest(f"notify:{name}", held))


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
