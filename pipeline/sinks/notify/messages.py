"""Puts a queued payload into the form that each kind of receiver expects. No name in it may act as markup there."""

import hashlib
import re
import socket
from email.message import EmailMessage
from email.utils import formatdate, parseaddr

from ....conf.connections import Channel
from ....conf.times import as_datetime
from ...records import wording
from ...records.encoding import Json
from ...records.incident import Incident
from ...review.sheet import as_html
from .channels import ChannelEvent
from .payloads import Message
from .text import MessageText, text_of

OSG_TOPIC = {"category": "Networking", "subcategory": "meshsift"}
# These are the events that are registered with OSG's alarm service. Any other message goes as a digest.
OSG_EVENTS = {
    ChannelEvent.OPENED: "incident opened",
    ChannelEvent.WORSENED: "incident worsened",
    ChannelEvent.CLOSED: "incident closed",
    ChannelEvent.DIGEST: "digest",
}
OSG_TEMPLATE = "%{summary} %{details}"  # The service's mails show only these keys of an alarm's `source`.

_ZERO_WIDTH_SPACE = "\u200b"
_SHORTEST_FENCE = 3  # A code block in Markdown is fenced by at least so many backticks.
_REAL_DOMAIN = re.compile(r"(?!localhost\b)[\w-]+(\.[\w-]+)+")
_LONGEST_SUBJECT = 200
_REPLIES_TO_OPENING = (ChannelEvent.WORSENED, ChannelEvent.ACKNOWLEDGED, ChannelEvent.CLOSED)


def title_and_lines(payload: Json) -> MessageText:
    """Return a payload as plain text."""
    return text_of(Message.from_json(payload))


def slack(payload: Json) -> Json:
    """Return the request for Slack, with its markup and mentions turned off."""
    message = Message.from_json(payload)
    title, lines = text_of(message)
    if message.url:
        lines.pop()
    text = "\n".join([title, *lines]).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    if message.url:
        text += f"\n<{message.url}>"  # With parsing off, only this form is a link.
    return {"text": text, "mrkdwn": False, "parse": "none", "link_names": False, "unfurl_links": False}


def _as_code_block(text: str) -> str:
    """Fence the text with more backticks than any run of them inside it."""
    longest_run = max((len(run) for run in re.findall("`+", text)), default=0)
    fence = "`" * max(_SHORTEST_FENCE, longest_run + 1)
    return f"{fence}\n{text}\n{fence}"


def mattermost(payload: Json) -> Json:
    """Return the request for Mattermost, which has no plain mode.

    A code block turns off Markdown and mentions, but not Slack's <...> forms. An invisible space breaks those up.
    """
    message = Message.from_json(payload)
    title, lines = text_of(message)
    link = f"\n{lines.pop()}" if message.url else ""  # It goes after the block, where it can be clicked.
    text = "\n".join([title, *lines]).replace("<", f"<{_ZERO_WIDTH_SPACE}").replace("@", f"@{_ZERO_WIDTH_SPACE}")
    return {"text": _as_code_block(text) + link}


def _sites_to_tell(incident: Incident) -> list[str]:
    """Return the networks or sites that are to blame, so that far ends are not told. Where none is, all are told."""
    if incident.hop_owners and not incident.suspects:
        return [owner.network for owner in incident.hop_owners]
    if incident.suspect_sites:
        return incident.suspect_sites
    suspects_that_are_sites = [suspect for suspect in incident.suspects if suspect in incident.sites]
    return suspects_that_are_sites or incident.sites


def _osg_tags(message: Message) -> list[str]:
    """Return the tags that OSG's subscriptions match on: site names in upper case, without spaces."""
    sites = []
    for incident in message.incidents:
        sites += _sites_to_tell(incident)
    for entry in message.standing:
        sites += entry.problem.sites
    if message.reviewed_site is not None:
        sites.append(message.reviewed_site)
    return sorted({re.sub(r"\s+", "_", site.upper()) for site in sites})


def _osg_time(time: int) -> str:
    return f"{as_datetime(time):%Y-%m-%dT%H:%M:%S}.000Z"


def osg_alarm(payload: Json) -> Json:
    """Return the request for OSG's alarm service. The alarm runs from its earliest incident to the message's tick."""
    message = Message.from_json(payload)
    title, lines = text_of(message)
    assert message.tick is not None  # Every queued message has one.
    start = min((incident.start for incident in message.incidents), default=message.tick)
    is_major = any(incident.severity >= wording.MAJOR for incident in message.incidents)
    source = {
        "from": _osg_time(start),
        "to": _osg_time(message.tick),
        "alarm_id": hashlib.sha224(message.key.encode()).hexdigest(),
        "summary": title,
        "details": "; ".join(lines),
    }
    return OSG_TOPIC | {
        "event": OSG_EVENTS.get(message.event, OSG_EVENTS[ChannelEvent.DIGEST]),
        "body": title,
        "tags": _osg_tags(message),
        "level": "major" if is_major else "minor",
        "source": source,
        "details": "\n".join(lines),
    }


def _mail_id(key: str) -> str:
    return f"<{key}@meshsift.invalid>"


def sender_of(channel: Channel) -> str:
    """Return the address that mail comes from.

    Relays refuse a domain that is no real name. So a machine without one borrows the first recipient's.
    """
    if channel.sender:
        return channel.sender
    domain = channel.smtp_helo or socket.getfqdn()
    if not _REAL_DOMAIN.fullmatch(domain):
        _, first_recipient = parseaddr(channel.to[0])
        _, _, domain = first_recipient.rpartition("@")
    return f"meshsift@{domain}"


def email(payload: Json, channel: Channel) -> EmailMessage:
    """Return the mail. Later mails of an incident reply to its opening, and a review has an HTML version too."""
    message = Message.from_json(payload)
    title, lines = text_of(message)
    mail = EmailMessage()
    mail["From"] = sender_of(channel)
    mail["To"] = ", ".join(channel.to)
    mail["Date"] = formatdate()
    # "=?" would start an encoded word, which can spell any character, a line break included.
    mail["Subject"] = f"[meshsift] {title[:_LONGEST_SUBJECT]}".replace("=?", "= ?")
    mail["Message-ID"] = _mail_id(message.key)
    mail["Auto-Submitted"] = "auto-generated"
    if message.event in _REPLIES_TO_OPENING:
        mail["In-Reply-To"] = _mail_id(f"{message.incidents[0].id}-{ChannelEvent.OPENED}")
    mail.set_content("\n".join([title, "", *lines]), cte="quoted-printable")
    if message.sheet:
        mail.add_alternative(as_html([message.sheet], message.url), subtype="html", cte="quoted-printable")
    return mail
