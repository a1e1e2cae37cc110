"""Messages that no tick causes: that the archive cannot be read, and what operators have done."""

from ....conf import Settings
from ....conf.connections import Channel
from ....conf.times import iso, now
from ...measurements.mesh import digest
from ...records import wording
from ...records.encoding import Json
from ...records.record import SCHEMA_VERSION
from ..results.store import Delivery, Store
from . import alertmanager

_BLIND = "blind"  # the event, and the fact that holds since when


def _notice(name: str, event: str, key: str, text: str, url: str | None, **more: object) -> Delivery:
    payload = {"schema_version": SCHEMA_VERSION, "key": key, "event": event, "tick": iso(now()), "text": text}
    return Delivery(f"notify:{name}", key, payload | {"url": url} | more)


def _listeners(settings: Settings, event: str) -> dict[str, Channel]:
    return {name: channel for name, channel in settings.notify.items() if event in channel.events}


def note_sight(store: Store, settings: Settings, error: Exception | None) -> None:
    """Once when the archive cannot be read, and once when it can again."""
    if bool(error) == bool(told := store.fact(_BLIND)):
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
    store.commit([], deliveries=deliveries, facts={_BLIND: str(since) if error else ""})


def note_acknowledgement(store: Store, settings: Settings, record: Json) -> None:
    """To the channels that have heard of the incident."""
    mark, told, id = record["acknowledged"], store.told(), record["id"]
    text, key = f"{wording.mark('Acknowledged', mark)}. {record['summary']}", f"{id}-acknowledged-{digest(mark)[:6]}"
    names = [name for name in _listeners(settings, "acknowledged") if (name, id) in told]
    url = settings.health.page_url(id)
    store.commit([], deliveries=[_notice(x, "acknowledged", key, text, url, incident=record) for x in names])


def note_mute(store: Store, settings: Settings, record: Json, what: str) -> None:
    event, by = ("unmuted", record["lifted"]["by"]) if record["lifted"] else ("muted", record["by"])
    text, key = f"{event.capitalize()} by {by}: {what} ({record['reason']})", f"{record['id']}-{event}"
    url = settings.health.page_url()
    store.commit([], deliveries=[_notice(x, event, key, text, url, mute=record) for x in _listeners(settings, "muted")])
