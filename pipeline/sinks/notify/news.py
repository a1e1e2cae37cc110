"""Decides which events bring a channel from what it last heard of an incident to the incident as it is."""

from ....conf.connections import Channel
from ...measurements.mesh import digest
from ...measurements.mutes import is_in_force
from ...measurements.selection import matches
from ...records.incident import Incident
from ...records.vocabulary import SET_ASIDE, Cause
from ...records.wording import severity_band, severity_name
from ...shares import is_half_or_more
from ...tick import TickResult
from .channels import ChannelEvent, wants_incident
from .heard import Heard

_HASH_LENGTH = 6


def _has_worsened(incident: Incident, heard: Heard) -> bool:
    """Say whether it has reached a higher band of severity, blames only new suspects, or has become an outage."""
    if severity_band(incident.severity) > severity_band(heard.severity):
        return True
    if incident.blamed and set(incident.blamed).isdisjoint(heard.blamed):
        return True
    return incident.cause == Cause.OUTAGE and heard.cause != Cause.OUTAGE


def _is_acknowledged_as_it_is(incident: Incident) -> bool:
    """Say whether an operator has acknowledged it, and it has not reached a higher band of severity since."""
    mark = incident.acknowledged
    return mark is not None and severity_band(incident.severity) <= severity_band(mark.severity)


def _is_still_set_aside(incident: Incident, result: TickResult) -> bool:
    """Say whether half of its links are not watched, are muted, or have trouble from under a mute that is still open.

    Such trouble stays open until a test after the mute has seen the link.
    """
    watched = {link.key: link for link in result.links}
    with_muted_trouble = {interval.link_key for interval in result.muted}
    mutes = [mute for mute in result.settings.mutes if is_in_force(mute, result.tick)]
    set_aside = 0
    for key in incident.link_keys:
        link = watched.get(key)
        if link is None or key in with_muted_trouble or any(matches(mute, link) for mute in mutes):
            set_aside += 1
    return is_half_or_more(set_aside, of=len(incident.links))


def _first_news(incident: Incident, before: Incident | None, channel: Channel) -> list[ChannelEvent]:
    """Return the events for a channel that has not heard of the incident. `before` is its record before this tick.

    One that closes now may have been announced from a state that is lost. So its close is told, and since nothing may
    come before "opened", that is told too.
    """
    if not wants_incident(channel, incident):
        return []
    if incident.is_open:
        return [] if _is_acknowledged_as_it_is(incident) else [ChannelEvent.OPENED]
    if before is None or not before.is_open or incident.merged_into:
        return []
    if wants_incident(channel, before):
        return [ChannelEvent.OPENED, ChannelEvent.CLOSED]
    return []


def news_of(incident: Incident, heard: Heard | None, channel: Channel, result: TickResult) -> list[ChannelEvent]:
    """Return the events that the channel is owed after this tick.

    Nothing is said while an incident is muted or deselected. Afterwards the channel hears how things stand.
    """
    if incident.closed_reason in SET_ASIDE:
        if heard and heard.set_aside_at and not _is_still_set_aside(incident, result):
            return [ChannelEvent.CLOSED]
        return []
    if heard is None:
        return _first_news(incident, result.earlier_incidents.get(incident.id), channel)
    if not incident.is_open:
        return [ChannelEvent.CLOSED]
    if heard.set_aside_at:
        return [ChannelEvent.OPENED]
    if _has_worsened(incident, heard):
        return [ChannelEvent.WORSENED]
    return []


def key_of(incident: Incident, heard: Heard | None, event: ChannelEvent) -> str:
    """Return the key by which a receiver drops repeats. It is the same if a tick is run again, and else differs.

    So it names the spell, the mute that the message follows, and in what way the incident has worsened.
    """
    key = f"{incident.id}-{event}"
    if incident.recurrences:
        key += f"-{incident.recurrences}"
    if heard is None:
        return key
    if event == ChannelEvent.WORSENED:
        key += f"-{severity_name(incident.severity)}"
        if severity_band(incident.severity) == severity_band(heard.severity):
            key += f"-{digest(incident.cause, incident.blamed)[:_HASH_LENGTH]}"
    elif heard.set_aside_at:
        key += f"-after-mute-{heard.set_aside_at}"
    return key
