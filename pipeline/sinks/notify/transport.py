"""Sending one notification. Errors name the host, never the URL: a webhook's path is a secret."""

import logging
import re
import smtplib
import ssl
from contextlib import closing, suppress
from urllib.parse import urlsplit

import orjson
import urllib3

from ....conf import ServiceError
from ....conf.connections import Channel
from ....conf.times import now
from ...clients.deadline import Overdue, deadline
from ...clients.transport import pool_for
from ...records.encoding import Json
from ...records.wording import printable
from . import alertmanager, messages

_ALERTS = "/api/v2/alerts"
_LONGEST_ANSWER = 16 << 20
_MAIL_STEPS = 3  # timeouts for a whole mail: relays pause on purpose before their greeting, and while they scan
_PAUSE, _LONGEST_PAUSE = 1.0, 3600.0  # seconds


class Rejected(ServiceError):
    """The receiver is up, but will not take this message."""


class TooMany(ServiceError):
    """The receiver asks for a pause."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


def _post(channel: Channel, path: str, body: object, key: str, method: str = "POST") -> bytes:
    url = channel.url.get_secret_value() if channel.url else ""
    host, headers = urlsplit(url).hostname, {"Content-Type": "application/json", "Idempotency-Key": key}
    if channel.token:
        headers["Authorization"] = f"Bearer {channel.token.get_secret_value().strip()}"
    elif channel.username and channel.password:
        headers |= urllib3.make_headers(basic_auth=f"{channel.username}:{channel.password.get_secret_value()}")
    target = url.rstrip("/").removesuffix("/alarm").removesuffix(_ALERTS) + path if path else url
    try:
        pool = pool_for(url, channel.proxy, ca_certs=str(channel.ca_file) if channel.ca_file else None)
        options: Json = {"headers": headers, "retries": False, "timeout": channel.timeout / 1000}
        with pool, deadline(channel.timeout / 1000):
            data = orjson.dumps(body) if body else None
            with closing(pool.request(method, target, body=data, preload_content=False, **options)) as reply:
                # Once a message is taken, the rest of the reply does not matter, however slowly it comes.
                is_wanted = method == "GET" or (channel.kind == "slack" and 400 <= reply.status != 429)
                answer = reply.read(_LONGEST_ANSWER) if is_wanted else b""
    except Overdue as error:
        raise ServiceError(f"{host} gave {error}") from None
    except (urllib3.exceptions.HTTPError, ValueError) as error:
        raise ServiceError(f"cannot reach {host} ({type(error).__name__})") from None
    if reply.status == 429:
        pause = _PAUSE
        with suppress(urllib3.exceptions.InvalidHeader):
            pause = min(urllib3.Retry().get_retry_after(reply) or pause, _LONGEST_PAUSE)
        raise TooMany(f"{host} answered HTTP 429, and asks for a pause", pause)
    if reply.status >= 300:
        hint = "; `meshsift setup` registers the alarm topics" if channel.kind == "osg" and reply.status == 400 else ""
        reason = (
            f" ({answer.decode()})" if re.fullmatch(rb"[a-z_]{1,60}", answer) else ""
        )  # other text may quote the URL
        raise (Rejected if reply.status in (400, 413, 422) else ServiceError)(
            f"{host} answered HTTP {reply.status}{reason}{hint}"
        )
    return answer


def _said(error: Exception) -> str:
    """The server's own words, where it answered."""
    replies: list[tuple[int, bytes | str]] = (
        [*error.recipients.values()] if isinstance(error, smtplib.SMTPRecipientsRefused) else []
    )
    replies += [(error.smtp_code, error.smtp_error)] if isinstance(error, smtplib.SMTPResponseException) else []
    said = (f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}" for code, text in replies)
    return printable(next(said, type(error).__name__)[:200])


def _connected(channel: Channel) -> smtplib.SMTP:
    address, timeout = (channel.smtp_host, channel.smtp_port), channel.timeout / 1000
    if channel.smtp_tls != "tls":
        return smtplib.SMTP(*address, channel.smtp_helo, timeout)
    context = ssl.create_default_context(cafile=channel.ca_file)
    return smtplib.SMTP_SSL(*address, channel.smtp_helo, timeout=timeout, context=context)


def _mail(channel: Channel, payload: Json) -> None:
    try:
        with deadline(_MAIL_STEPS * channel.timeout / 1000), closing(_connected(channel)) as server:
            if channel.smtp_tls == "starttls":
                server.starttls(context=ssl.create_default_context(cafile=channel.ca_file))
            if channel.username and channel.password:
                server.login(channel.username, channel.password.get_secret_value())
            refused = server.send_message(messages.email(payload, channel))
            with suppress(OSError):  # the mail is taken, so the answer to this is not awaited
                server.putcmd("quit")
    except smtplib.SMTPDataError as error:
        raise Rejected(f"{channel.smtp_host} refused the mail ({_said(error)})") from None
    except (OSError, UnicodeError) as error:
        raise ServiceError(f"cannot send mail through {channel.smtp_host} ({_said(error)})") from None
    if refused:  # the others have it, so it is not sent again
        logging.getLogger(__name__).warning("%s refused mail to %s", channel.smtp_host, ", ".join(refused))


def send(channel: Channel, payload: Json) -> None:
    if ("alerts" in payload) != (channel.kind == "alertmanager"):
        return  # it was queued when the channel was of another kind
    if channel.kind == "email":
        _mail(channel, payload)
    elif channel.kind == "alertmanager":
        _post(channel, _ALERTS, alertmanager.body(payload, now()), payload["key"])
    elif channel.kind == "osg":
        _post(channel, "/alarm/", messages.osg_alarm(payload), payload["key"])
    else:
        body = payload if channel.kind == "webhook" else getattr(messages, channel.kind)(payload)
        _post(channel, "", body, payload["key"])


def register_osg_topics(channel: Channel) -> None:
    """The service would store a topic again each time that it is posted."""
    try:
        listed = orjson.loads(_post(channel, "/alarm/categories", None, "categories", "GET"))
        known = {each["event"]: each for each in listed if messages.OSG_TOPIC.items() <= each.items()}
    except (ValueError, TypeError, AttributeError, KeyError):
        raise ServiceError("the alarm service did not list its topics; check the channel's url") from None
    for event in messages.OSG_EVENTS.values():
        topic = messages.OSG_TOPIC | {
            "event": event,
            "description": f"meshsift: {event}",
            "template": messages.OSG_TEMPLATE,
        }
        if known.get(event, {}).get("template") != messages.OSG_TEMPLATE:
            _post(channel, "/alarm/category", topic, event, "PATCH" if event in known else "POST")
