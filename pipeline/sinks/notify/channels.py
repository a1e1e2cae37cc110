"""Says what a notification channel is: its kind, its queues, and what it wants to hear of."""

from ....conf.connections import Channel
from ...measurements.selection import any_site
from ...records.incident import Incident
from ...records.vocabulary import Word


class ChannelKind(Word):
    """The kinds of receiver."""

    WEBHOOK = "webhook"
    SLACK = "slack"
    MATTERMOST = "mattermost"
    EMAIL = "email"
    OSG = "osg"  # This is OSG's alarm service.
    ALERTMANAGER = "alertmanager"


class ChannelEvent(Word):
    """What a message tells of, or what a channel's setting `events` asks for."""

    OPENED = "opened"
    WORSENED = "worsened"
    CLOSED = "closed"
    ACKNOWLEDGED = "acknowledged"
    BLIND = "blind"  # The archive cannot be read.
    SIGHTED = "sighted"  # It can be read again. This goes to the channels that ask for BLIND.
    MUTED = "muted"
    UNMUTED = "unmuted"  # This goes to the channels that ask for MUTED.
    REVIEW = "review"
    DIGEST = "digest"  # One message stands for several. No channel needs to ask for it.
    STANDING = "standing"  # Standing problems have no message of their own, and are told in the daily digest.


class Queue(Word):
    """The queues that each channel has in the outbox."""

    DUE = "notify"  # These messages are sent as soon as they can be.
    HELD = "held"  # These wait until the ticks have caught up, and then become one digest.
    DAILY = "daily"  # These wait for the daily digest.

    def of(self, channel_name: str) -> str:
        """Return the name of this queue of a channel."""
        return f"{self}:{channel_name}"


def kind_of(channel: Channel) -> ChannelKind:
    return ChannelKind(channel.kind)


def asks_for(channel: Channel, event: ChannelEvent) -> bool:
    """Say whether the event is among the channel's `events`."""
    return str(event) in channel.events


def _passes(wanted_sites: list[str], *sites: str) -> bool:
    """Say whether one of the sites is wanted. A filter that names no site lets everything pass."""
    return not wanted_sites or any_site(wanted_sites, *sites)


def wants_sites(channel: Channel, *sites: str) -> bool:
    """Say whether something that is the business of these sites passes the channel's `sites` and `own_sites`."""
    return _passes(channel.sites, *sites) and _passes(channel.own_sites, *sites)


def wants_incident(channel: Channel, incident: Incident) -> bool:
    """Say whether the incident is severe enough, touches the channel's `sites`, and concerns its `own_sites`."""
    if incident.severity < channel.min_severity:
        return False
    return _passes(channel.sites, *incident.sites) and _passes(channel.own_sites, *incident.concerned)
