"""Works out which messages each channel is owed: after a tick, when a digest is due, and after a rewind."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ....conf import Settings
from ....conf.connections import Channel
from ....conf.times import iso
from ...records.copying import replace
from ...records.incident import Incident
from ...records.state import State
from ...records.vocabulary import SET_ASIDE, ClosedReason, Status
from ...records.wording import MAJOR
from ...store.announcements import Announced
from ...store.facts import Fact
from ...store.outbox import Delivery
from ...store.store import Store
from ...tick import TickResult
from . import alertmanager
from .channels import ChannelEvent, ChannelKind, Queue, asks_for, kind_of, wants_incident
from .digests import digest_of, is_due_for_digest
from .heard import ChannelMemory, Heard, read_heard
from .news import key_of, news_of
from .payloads import DigestKind, IncidentPayload, RewindPayload


class _OwedEvent(NamedTuple):
    """An event of an incident that a channel is owed."""

    incident: Incident
    event: ChannelEvent
    key: str
    is_for_digest: bool  # It waits for the daily digest.


def _belongs_in_daily_digest(incident: Incident, channel: Channel) -> bool:
    if channel.daily_digest == "lone_links":
        return incident.is_lone
    return channel.daily_digest == "all"


@dataclass(frozen=True, kw_only=True)
class _ChannelUpdate:
    """Makes one tick's messages for one channel, and notes in `memory` what the channel will then have heard."""

    name: str
    channel: Channel
    result: TickResult
    settings: Settings
    memory: ChannelMemory
    first_tick: int  # This is the first tick on record.
    rewinds: str | None  # Their count is part of each key, or a receiver would drop what is told again.
    hold: bool  # The ticks are catching up, so messages wait for one digest at the end.

    def alerts(self, incidents: Sequence[Incident]) -> list[Delivery]:
        """Return one delivery for Alertmanager: all that is firing, and the end of each alert that no longer is.

        It knows an alert by its labels, so when those change the old alert ends and a new one fires.
        """
        alerts = []
        for incident in incidents:
            heard = self.memory.recall(self.name, incident.id)
            old_labels = heard.labels if heard else None
            is_firing = incident.is_open and wants_incident(self.channel, incident)
            labels = alertmanager.labels_of(incident) if is_firing else None
            url = self.settings.health.page_url(incident.id)
            if old_labels and old_labels != labels:
                alerts.append(alertmanager.incident_alert(incident, old_labels, firing=False, url=url))
            if labels:
                alerts.append(alertmanager.incident_alert(incident, labels, firing=True, url=url))

            if labels == old_labels:
                continue
            if labels:
                self.memory.note(self.name, incident.id, Heard.of(incident, labels=labels))
            else:
                self.memory.forget(self.name, incident.id)
        if not alerts:
            return []
        return [alertmanager.delivery_of(alerts, self.name, key=f"alerts-{self.result.tick}")]

    def messages(self, incidents: Sequence[Incident]) -> list[Delivery]:
        """Return the channel's messages, the urgent ones first. A flood of old or mild ones becomes a digest."""
        urgent = []
        old = []
        mild = []
        for owed in self._owed_events(incidents):
            if not asks_for(self.channel, owed.event):
                continue
            delivery = self._delivery(owed)
            if self._is_old(owed):
                old.append(delivery)
            elif self._is_mild(owed):
                mild.append(delivery)
            else:
                urgent.append(delivery)
        old = self._joined_if_many(old, DigestKind.ALREADY)
        mild = self._joined_if_many(mild, DigestKind.LONE_LINKS)
        return urgent + old + mild

    def _last_heard(self, incident: Incident) -> Heard | None:
        """Return what the channel has heard. An incident that has outgrown the daily digest counts as not yet told."""
        heard = self.memory.recall(self.name, incident.id)
        if heard is None or not heard.is_for_digest:
            return heard
        has_outgrown_digest = incident.is_open and not _belongs_in_daily_digest(incident, self.channel)
        return None if has_outgrown_digest else heard

    def _owed_events(self, incidents: Sequence[Incident]) -> Iterator[_OwedEvent]:
        """Yield the events of each incident, and note them as heard, even those that the channel does not ask for."""
        for incident in incidents:
            heard = self._last_heard(incident)
            if heard:
                is_for_digest = bool(heard.is_for_digest)  # Later messages go the way that the first one went.
            else:
                is_for_digest = _belongs_in_daily_digest(incident, self.channel)
            if heard and not heard.set_aside_at and incident.closed_reason in SET_ASIDE:
                self.memory.note(self.name, incident.id, replace(heard, set_aside_at=self.result.tick))

            for event in news_of(incident, heard, self.channel, self.result):
                if event == ChannelEvent.CLOSED:
                    self.memory.forget(self.name, incident.id)
                else:
                    self.memory.note(self.name, incident.id, Heard.of(incident, is_for_digest=is_for_digest))
                yield _OwedEvent(incident, event, key_of(incident, heard, event), is_for_digest)

    def _delivery(self, owed: _OwedEvent) -> Delivery:
        """Return the message of an event. The "opened" of an incident that has closed shows it as it was before."""
        incident = owed.incident
        if not incident.is_open and owed.event != ChannelEvent.CLOSED:
            incident = self.result.earlier_incidents.get(incident.id, incident)
        payload = IncidentPayload(
            key=f"{owed.key}-r{self.rewinds}" if self.rewinds else owed.key,
            event=owed.event,
            tick=iso(self.result.tick),
            url=self.settings.health.page_url(incident.id),
            incident=incident,
        )
        if owed.is_for_digest:
            return payload.for_queue(Queue.DAILY.of(self.name))
        if self.hold:
            return payload.for_queue(Queue.HELD.of(self.name))
        return payload.for_queue(Queue.DUE.of(self.name))

    def _is_old(self, owed: _OwedEvent) -> bool:
        """Say whether it opens trouble from well before the first tick on record. That is no news, and can be a flood.

        At the first tick this includes the lone links that would wait for the daily digest, so all is told at once.
        """
        if owed.event != ChannelEvent.OPENED:
            return False
        if owed.incident.spell_start >= self.first_tick - self.settings.incidents.no_data_after:
            return False
        if not owed.is_for_digest:
            return True
        return self.result.tick == self.first_tick and self.channel.daily_digest == "lone_links"

    @staticmethod
    def _is_mild(owed: _OwedEvent) -> bool:
        """Say whether it is less than major trouble on a lone link, which would be told at once."""
        return owed.incident.is_lone and owed.incident.severity < MAJOR and not owed.is_for_digest

    def _joined_if_many(self, deliveries: list[Delivery], kind: DigestKind) -> list[Delivery]:
        """Return one digest in place of more deliveries than the channel's `digest_above`, unless they are held."""
        if self.hold or len(deliveries) <= self.channel.digest_above:
            return deliveries
        return [digest_of(deliveries, Queue.DUE.of(self.name), kind=kind, url=self.settings.health.page_url())]


def _memory_before(result: TickResult, store: Store, channels: Mapping[str, Channel]) -> ChannelMemory:
    """Return what the channels had heard before the tick.

    Release 0.1 kept no note of that. After it, each channel is taken to have heard of the open incidents that it wants.
    """
    assumed = {}
    if store.facts.get(Fact.UNTRACKED):
        for name, channel in channels.items():
            for incident in result.earlier_incidents.values():
                if incident.is_open and wants_incident(channel, incident):
                    assumed[name, incident.id] = Heard.of(incident)
    return ChannelMemory(store.announcements.all(), assumed)


def _incidents_to_consider(
    result: TickResult, current: Mapping[str, Incident], heard_ids: set[str], store: Store
) -> list[Incident]:
    """Return the incidents that are open, have changed, or have been heard of; those at places and severe ones first.

    The operators' marks come from the store. So does an incident that the state no longer has, as when a backfill has
    closed it.
    """
    in_state = {id: incident for id, incident in current.items() if incident.is_open}
    in_state.update((incident.id, incident) for incident in result.incidents)
    incidents = [store.incidents.with_marks(incident) for incident in in_state.values()]
    for id in heard_ids - in_state.keys():
        incident = store.incidents.get(id) or result.earlier_incidents.get(id)
        if incident:
            incidents.append(incident)
    return sorted(incidents, key=lambda incident: (incident.is_lone, -incident.severity, incident.id))


def notifications_for(
    result: TickResult, current: Mapping[str, Incident], store: Store, settings: Settings, hold: bool
) -> tuple[list[Delivery], Announced]:
    """Return the messages that a tick owes, and the changes to what the channels will then have heard.

    `current` holds the state's incidents after the tick. With `hold`, messages wait until the ticks have caught up.
    """
    if not settings.notify:
        return [], {}
    memory = _memory_before(result, store, settings.notify)
    incidents = _incidents_to_consider(result, current, memory.incident_ids, store)
    first_tick = store.ticks.first() or result.tick
    rewinds = store.facts.get(Fact.REWINDS)
    deliveries = []
    for name, channel in settings.notify.items():
        update = _ChannelUpdate(
            name=name,
            channel=channel,
            result=result,
            settings=settings,
            memory=memory,
            first_tick=first_tick,
            rewinds=rewinds,
            hold=hold,
        )
        if kind_of(channel) == ChannelKind.ALERTMANAGER:
            deliveries += update.alerts(incidents)
        else:
            deliveries += update.messages(incidents)
    memory.forget_all_but({incident.id for incident in incidents})  # Nothing more can be said once a record is gone.
    return deliveries, memory.changes


def release_digests(store: Store, settings: Settings) -> None:
    """Queue each channel's digest of what a catch-up held back, and its daily digest if that is due."""
    last_tick = store.ticks.last() or 0
    url = settings.health.page_url()
    for name, channel in settings.notify.items():
        held = list(store.outbox.pending(Queue.HELD.of(name)))
        if held:
            store.outbox.remove(held, instead=digest_of(held, Queue.DUE.of(name), kind=None, url=url))
        waiting = store.outbox.pending(Queue.DAILY.of(name))
        due = [delivery for delivery in waiting if is_due_for_digest(delivery, channel, last_tick)]
        if due:
            store.outbox.remove(due, instead=digest_of(due, Queue.DUE.of(name), kind=DigestKind.DAILY, url=url))


def _rewind_message(incident: Incident, heard: Heard, name: str, tick: int, settings: Settings) -> Delivery | None:
    """Return the message that closes an undone incident on the channel of this name, if that asks for closings."""
    closed = replace(
        incident,
        status=Status.CLOSED,
        closed_reason=ClosedReason.REWOUND,
        summary=f"Undone by a rewind: {incident.summary}",
    )
    key = f"{incident.id}-rewound-{incident.updated_at}-{tick}"
    url = settings.health.page_url(incident.id)
    if heard.labels:
        alert = alertmanager.incident_alert(closed, heard.labels, firing=False, url=url)
        return alertmanager.delivery_of([alert], name, key=key)
    if not asks_for(settings.notify[name], ChannelEvent.CLOSED):
        return None
    queue = Queue.DAILY if heard.is_for_digest else Queue.DUE
    payload = RewindPayload(key=key, event=ChannelEvent.CLOSED, tick=iso(tick), url=url, incident=closed)
    return payload.for_queue(queue.of(name))


def undone(store: Store, state: State, settings: Settings) -> tuple[list[Delivery], Announced]:
    """Return the closing of each announced incident that a rewind to this state undoes, and the notes to forget."""
    open_ids = {id for id, incident in state.incidents.items() if incident.is_open}
    deliveries = []
    forgotten: Announced = {}
    for (name, id), heard in read_heard(store.announcements.all()).items():
        incident = store.incidents.get(id)
        if incident is None or id in open_ids or name not in settings.notify:
            continue
        forgotten[name, id] = None
        message = _rewind_message(incident, heard, name, state.watermark or 0, settings)
        if message:
            deliveries.append(message)
    return deliveries, forgotten
