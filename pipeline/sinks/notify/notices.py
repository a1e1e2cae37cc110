"""Queues the messages that no tick causes: that the archive cannot be read, and what operators have done."""

from ....conf import Settings
from ....conf.times import iso, now
from ...measurements.mesh import digest
from ...measurements.mutes import in_words
from ...records import wording
from ...records.incident import Incident
from ...records.marks import Acknowledgement
from ...records.mutes import MuteRecord
from ...store.facts import Fact
from ...store.store import Store
from . import alertmanager
from .channels import ChannelEvent, ChannelKind, Queue, asks_for, kind_of
from .payloads import NoticePayload

_HASH_LENGTH = 6


def _listeners(settings: Settings, event: ChannelEvent) -> list[str]:
    """Return the names of the channels that ask for the event."""
    return [name for name, channel in settings.notify.items() if asks_for(channel, event)]


def _sight_notice(error: Exception | None, blind_since: int, url: str | None) -> NoticePayload:
    """Return the notice that the archive cannot be read, or without an error, that it can again."""
    if error:
        event = ChannelEvent.BLIND
        text = f"meshsift cannot read the archive, so it sees no faults: {error}"
    else:
        event = ChannelEvent.SIGHTED
        text = f"meshsift can read the archive again, after {wording.duration(max(now() - blind_since, 0))}"
    return NoticePayload(key=f"{event}-{blind_since}", event=event, tick=iso(now()), url=url, text=text)


def note_archive_status(store: Store, settings: Settings, error: Exception | None) -> None:
    """Note whether the archive could be read. Channels hear once when it cannot, and once when it can again."""
    stored_since = store.facts.get(Fact.BLIND_SINCE)
    was_blind = bool(stored_since)
    is_blind = bool(error)
    if is_blind == was_blind:
        return
    blind_since = int(stored_since or now())
    notice = _sight_notice(error, blind_since, settings.health.page_url())
    deliveries = []
    for name in _listeners(settings, ChannelEvent.BLIND):
        if kind_of(settings.notify[name]) == ChannelKind.ALERTMANAGER:
            alert = alertmanager.blindness_alert(blind_since, notice.text, firing=is_blind, url=notice.url)
            deliveries.append(alertmanager.delivery_of([alert], name, key=notice.key))
        else:
            deliveries.append(notice.for_queue(Queue.DUE.of(name)))
    with store.transaction():
        store.facts.set(Fact.BLIND_SINCE, str(blind_since) if is_blind else "")
        store.outbox.add(deliveries)


def _queue(store: Store, notice: NoticePayload, channel_names: list[str]) -> None:
    with store.transaction():
        store.outbox.add(notice.for_queue(Queue.DUE.of(name)) for name in channel_names)


def note_acknowledgement(store: Store, settings: Settings, incident: Incident, mark: Acknowledgement) -> None:
    """Tell the channels that have heard of the incident of its new mark."""
    announced = store.announcements.all()
    names = [name for name in _listeners(settings, ChannelEvent.ACKNOWLEDGED) if (name, incident.id) in announced]
    notice = NoticePayload(
        key=f"{incident.id}-{ChannelEvent.ACKNOWLEDGED}-{digest(mark.to_json())[:_HASH_LENGTH]}",
        event=ChannelEvent.ACKNOWLEDGED,
        tick=iso(now()),
        url=settings.health.page_url(incident.id),
        text=f"{wording.mark('Acknowledged', mark)}. {incident.summary}",
        incident=incident,
    )
    _queue(store, notice, names)


def note_mute(store: Store, settings: Settings, record: MuteRecord) -> None:
    """Tell the channels that a mute has been set, or lifted."""
    event = ChannelEvent.UNMUTED if record.lifted else ChannelEvent.MUTED
    operator = record.lifted.by if record.lifted else record.by
    notice = NoticePayload(
        key=f"{record.id}-{event}",
        event=event,
        tick=iso(now()),
        url=settings.health.page_url(),
        text=f"{event.capitalize()} by {operator}: {in_words(record.mute)} ({record.mute.reason})",
        mute=record,
    )
    _queue(store, notice, _listeners(settings, ChannelEvent.MUTED))
