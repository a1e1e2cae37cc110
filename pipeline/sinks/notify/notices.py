"""Messages that no tick causes: that the archive cannot be read, and what operators have done."""

from ....conf import Settings
from ....conf.connections import Channel
from ....conf.times import iso, now
from ...measurements.mesh import digest
from ...measurements.mutes import in_words
from ...records import wording
from ...records.incident import Incident
from ...records.marks import Acknowledgement
from ...records.mutes import MuteRecord
from ...records.record import SCHEMA_VERSION
from ...store.facts import Fact
from ...store.outbox import Delivery
from ...store.store import Store
from . import alertmanager

_BLIND = "blind"


def _notice(name: str, event: str, key: str, text: str, url: str | None, **more: object) -> Delivery:
    payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": event, "tick": iso(now()), "text": text}
    return Delivery(f"notify:{name}", key, payload | {"url": url} | more)


def _listeners(settings: Settings, event: str) -> dict[str, Channel]:
    return {name: channel for name, channel in settings.notify.items() if event in channel.events}


def note_sight(store: Store, settings: Settings, error: Exception | None) -> None:
    """Once when the archive cannot be read, and once when it can again."""
    if bool(error) == bool(told := store.facts.get(Fact.BLIND_SINCE)):
        return
    since, url, deliveries = int(told or now()), settings.health.page_url(), []
    event, text = _BLIND, f"meshsift cannot read the archive, so it sees no faults: {error}"
    if not error:
        event, text = "sighted", f"meshsift can read the archive again, after {wording.duration(max(now() - since, 0))}"
    for name, channel in _listeners(settings, _BLIND).items():
        key = f"{event}-{since}"
        if channel.kind == "alertmanager":
            alert = alertmanager.blindness(since, text, bool(error), url)
            deliveries.append(Delivery(f"notify:{name}", key, {"key": key, "alerts": [alert]}))
        else:
            deliveries.append(_notice(name, event, key, text, url))
    with store.transaction():
        store.facts.set(Fact.BLIND_SINCE, str(since) if error else "")
        store.outbox.add(deliveries)


def note_acknowledgement(store: Store, settings: Settings, incident: Incident, mark: Acknowledgement) -> None:
    """Tell the channels that have heard of the incident of its new mark."""
    announced = store.announcements.all()
    names = [name for name in _listeners(settings, "acknowledged") if (name, incident.id) in announced]
    text = f"{wording.mark('Acknowledged', mark)}. {incident.summary}"
    key = f"{incident.id}-acknowledged-{digest(mark.to_json())[:6]}"
    url = settings.health.page_url(incident.id)
    with store.transaction():
        store.outbox.add(_notice(name, "acknowledged", key, text, url, incident=incident.to_json()) for name in names)


def note_mute(store: Store, settings: Settings, record: MuteRecord) -> None:
    """Tell the channels that a mute has been set, or lifted."""
    event = "unmuted" if record.lifted else "muted"
    by = record.lifted.by if record.lifted else record.by
    text = f"{event.capitalize()} by {by}: {in_words(record.mute)} ({record.mute.reason})"
    key = f"{record.id}-{event}"
    url = settings.health.page_url()
    names = _listeners(settings, "muted")
    with store.transaction():
        store.outbox.add(_notice(name, event, key, text, url, mute=record.to_json()) for name in names)
