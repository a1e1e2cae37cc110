"""Sends one notification, by HTTP or by mail. Errors name the host and never the URL, whose path may be a secret."""

import logging
import re
import smtplib
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.utils import getaddresses
from http import HTTPMethod, HTTPStatus
from urllib.parse import urlsplit

import orjson
import urllib3

from ....conf import ServiceError
from ....conf.connections import Channel
from ....conf.times import SECOND, now
from ...clients.deadline import Overdue, deadline
from ...clients.transport import pool_for
from ...records.encoding import Json
from ...records.wording import printable
from . import alertmanager, messages
from .channels import ChannelKind, kind_of

log = logging.getLogger(__name__)

_ALERTS_PATH = "/api/v2/alerts"
_OSG_PATH = "/alarm"
_LONGEST_ANSWER = 16 << 20  # bytes
_LONGEST_MAIL_REPLY = 200  # An error quotes at most so many characters of a mail server's reply.
# A whole mail may take this many timeouts. Relays pause on purpose before their greeting, and while they scan.
_TIMEOUTS_FOR_A_MAIL = 3
_MAIL_ACCEPTED = 250
_MAIL_FORWARDED = 251
_DEFAULT_PAUSE = 1.0  # This many seconds are waited if a receiver asks for a pause, and does not say how long.
_LONGEST_PAUSE = 3600.0  # seconds
# With these, the receiver refuses the message itself, and not its sender.
_REJECTIONS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
_ERROR_CODE = re.compile(rb"[a-z_]{1,60}")  # Slack answers with a word such as `no_service`.


class Rejected(ServiceError):
    """The receiver is up, but will not take this message."""


class TooMany(ServiceError):
    """The receiver asks for a pause of so many `seconds`."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


def _url_of(channel: Channel) -> str:
    return channel.url.get_secret_value() if channel.url else ""


def _target(channel: Channel, path: str) -> str:
    """Return the address of a path of the receiver's API. The channel's URL may already end with that API's root."""
    url = _url_of(channel)
    if not path:
        return url
    return url.rstrip("/").removesuffix(_OSG_PATH).removesuffix(_ALERTS_PATH) + path


def _headers(channel: Channel, key: str) -> dict[str, str]:
    headers = {"Content-Type": "application/json", "Idempotency-Key": key}
    if channel.token:
        headers["Authorization"] = f"Bearer {channel.token.get_secret_value().strip()}"
    elif channel.username and channel.password:
        headers |= urllib3.make_headers(basic_auth=f"{channel.username}:{channel.password.get_secret_value()}")
    given = {name: value.get_secret_value() for name, value in channel.headers.items()}
    replaced = {name.lower() for name in given}
    return {name: value for name, value in headers.items() if name.lower() not in replaced} | given


def _is_answer_wanted(channel: Channel, method: HTTPMethod, status: int) -> bool:
    """Say whether to read the body of a reply: that of a GET, or Slack's reason for an error.

    Once a message is taken, the rest of the reply does not matter, however slowly it comes.
    """
    if method == HTTPMethod.GET:
        return True
    is_error = status >= HTTPStatus.BAD_REQUEST and status != HTTPStatus.TOO_MANY_REQUESTS
    return is_error and kind_of(channel) == ChannelKind.SLACK


def _exchange(
    channel: Channel, method: HTTPMethod, path: str, body: object, headers: dict[str, str]
) -> tuple[urllib3.BaseHTTPResponse, bytes]:
    """Make one request within the channel's timeout. Return the reply, and its body if that is wanted."""
    seconds = channel.timeout / SECOND
    ca_file = str(channel.ca_file) if channel.ca_file else None
    with pool_for(_url_of(channel), channel.proxy, ca_certs=ca_file) as pool, deadline(seconds):
        reply = pool.request(
            method.value,
            _target(channel, path),
            body=orjson.dumps(body) if body else None,
            headers=headers,
            retries=False,
            timeout=seconds,
            preload_content=False,
        )
        with closing(reply):
            if _is_answer_wanted(channel, method, reply.status):
                return reply, reply.read(_LONGEST_ANSWER)
            return reply, b""


def _pause_asked_for(reply: urllib3.BaseHTTPResponse) -> float:
    """Return the seconds that a reply's header Retry-After asks for, within bounds."""
    try:
        seconds = urllib3.Retry().get_retry_after(reply)
    except urllib3.exceptions.InvalidHeader:
        return _DEFAULT_PAUSE
    return min(seconds or _DEFAULT_PAUSE, _LONGEST_PAUSE)


def _refusal(channel: Channel, host: str | None, status: int, answer: bytes) -> ServiceError:
    """Return the error for a reply that is no success. It quotes only a bare code, as other text may hold the URL."""
    message = f"{host} answered HTTP {status}"
    if _ERROR_CODE.fullmatch(answer):
        message += f" ({answer.decode()})"
    if kind_of(channel) == ChannelKind.OSG and status == HTTPStatus.BAD_REQUEST:
        message += "; `meshsift setup` registers the alarm topics"
    if status in _REJECTIONS:
        return Rejected(message)
    return ServiceError(message)


def _request(
    channel: Channel, body: object, *, key: str, path: str = "", method: HTTPMethod = HTTPMethod.POST
) -> bytes:
    """Send JSON to the channel's receiver, and raise a `ServiceError` unless it is taken. A GET returns the answer."""
    host = urlsplit(_url_of(channel)).hostname
    headers = _headers(channel, key)
    try:
        reply, answer = _exchange(channel, method, path, body, headers)
    except Overdue as error:
        raise ServiceError(f"{host} gave {error}") from None
    except (urllib3.exceptions.HTTPError, ValueError) as error:
        raise ServiceError(f"cannot reach {host} ({type(error).__name__})") from None
    if reply.status == HTTPStatus.TOO_MANY_REQUESTS:
        raise TooMany(f"{host} answered HTTP 429, and asks for a pause", _pause_asked_for(reply))
    if reply.status >= HTTPStatus.MULTIPLE_CHOICES:
        raise _refusal(channel, host, reply.status, answer)
    return answer


def _mail_error_in_words(error: Exception) -> str:
    """Return the mail server's own words where it answered, and else the name of the error."""
    text: bytes | str
    if isinstance(error, smtplib.SMTPRecipientsRefused) and error.recipients:
        code, text = next(iter(error.recipients.values()))
    elif isinstance(error, smtplib.SMTPResponseException):
        code = error.smtp_code
        text = error.smtp_error
    elif isinstance(error, smtplib.SMTPNotSupportedError):
        return f"{error} Check smtp_tls and username"
    elif isinstance(error, ssl.SSLError):
        return f"{type(error).__name__}, {error.reason}; check smtp_tls, smtp_port and ca_file"
    else:
        return type(error).__name__
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    return printable(f"{code} {text}"[:_LONGEST_MAIL_REPLY])


def _connect_to_mail_server(channel: Channel) -> smtplib.SMTP:
    seconds = channel.timeout / SECOND
    if channel.smtp_tls != "tls":
        return smtplib.SMTP(channel.smtp_host, channel.smtp_port, channel.smtp_helo, timeout=seconds)
    context = ssl.create_default_context(cafile=channel.ca_file)
    return smtplib.SMTP_SSL(channel.smtp_host, channel.smtp_port, channel.smtp_helo, timeout=seconds, context=context)


@contextmanager
def _mail_session(channel: Channel) -> Iterator[smtplib.SMTP]:
    """Yield a connection to the channel's mail server that is greeted, encrypted and logged in, as the channel asks."""
    seconds = _TIMEOUTS_FOR_A_MAIL * channel.timeout / SECOND
    with deadline(seconds), closing(_connect_to_mail_server(channel)) as server:
        if channel.smtp_tls == "starttls":
            server.starttls(context=ssl.create_default_context(cafile=channel.ca_file))
        server.ehlo_or_helo_if_needed()
        if channel.username and channel.password:
            server.login(channel.username, channel.password.get_secret_value())
        yield server
        with suppress(OSError):  # The work is done, so the answer to this is not awaited.
            server.putcmd("quit")


def _cannot_mail(channel: Channel, error: Exception) -> ServiceError:
    message = f"cannot send mail through {channel.smtp_host} ({_mail_error_in_words(error)})"
    if isinstance(error, smtplib.SMTPSenderRefused):
        message += f"; it refuses {error.sender} as the sender, so set the channel's `sender` or its login"
    return ServiceError(message)


def try_relay(channel: Channel) -> dict[str, str]:
    """Offer the mail server the channel's sender and recipients, and leave before there is a mail to send.

    Returns the server's reason for each recipient that it refuses. Raises a `ServiceError` if no mail could go.
    """
    sender = messages.sender_of(channel)
    recipients = {address for _, address in getaddresses(channel.to)}
    refusals = {}
    try:
        with _mail_session(channel) as server:
            code, reply = server.mail(sender)
            if code != _MAIL_ACCEPTED:
                raise smtplib.SMTPSenderRefused(code, reply, sender)
            for address in sorted(recipients):
                code, reply = server.rcpt(address)
                if code not in (_MAIL_ACCEPTED, _MAIL_FORWARDED):
                    refusals[address] = smtplib.SMTPResponseException(code, reply)
            if len(refusals) == len(recipients):
                raise next(iter(refusals.values()))
    except (OSError, UnicodeError) as error:
        raise _cannot_mail(channel, error) from None
    return {address: _mail_error_in_words(refusal) for address, refusal in refusals.items()}


def _mail(channel: Channel, payload: Json) -> None:
    """Send a mail. If only some recipients are refused, that is logged and it is not sent again: the others have it."""
    try:
        with _mail_session(channel) as server:
            refused = server.send_message(messages.email(payload, channel))
    except smtplib.SMTPDataError as error:
        raise Rejected(f"{channel.smtp_host} refused the mail ({_mail_error_in_words(error)})") from None
    except (OSError, UnicodeError) as error:
        raise _cannot_mail(channel, error) from None
    if refused:
        log.warning("%s refused mail to %s", channel.smtp_host, ", ".join(refused))


def send(channel: Channel, payload: Json) -> None:
    """Send a queued payload in the form that the channel's receiver expects.

    Alerts suit only Alertmanager, and nothing else suits it. What was queued while the channel was of another kind,
    and does not suit it now, is dropped.
    """
    kind = kind_of(channel)
    has_alerts = "alerts" in payload
    if has_alerts != (kind == ChannelKind.ALERTMANAGER):
        return
    key = payload["key"]
    match kind:
        case ChannelKind.WEBHOOK:
            _request(channel, payload, key=key)
        case ChannelKind.SLACK:
            _request(channel, messages.slack(payload), key=key)
        case ChannelKind.MATTERMOST:
            _request(channel, messages.mattermost(payload), key=key)
        case ChannelKind.EMAIL:
            _mail(channel, payload)
        case ChannelKind.OSG:
            _request(channel, messages.osg_alarm(payload), key=key, path=f"{_OSG_PATH}/")
        case ChannelKind.ALERTMANAGER:
            _request(channel, alertmanager.body(payload, now()), key=key, path=_ALERTS_PATH)


def _registered_osg_topics(channel: Channel) -> dict[str, Json]:
    """Return the topics of meshsift that OSG's alarm service already has, by their event."""
    try:
        answer = _request(channel, None, key="categories", path=f"{_OSG_PATH}/categories", method=HTTPMethod.GET)
        topics = orjson.loads(answer)
        return {topic["event"]: topic for topic in topics if messages.OSG_TOPIC.items() <= topic.items()}
    except (ValueError, TypeError, AttributeError, KeyError):
        raise ServiceError("the alarm service did not list its topics; check the channel's url") from None


def register_osg_topics(channel: Channel) -> None:
    """Add the topics that OSG's alarm service lacks, and update those that have another template.

    It is asked first, since it would store a topic again each time that it is posted.
    """
    registered = _registered_osg_topics(channel)
    for event in messages.OSG_EVENTS.values():
        if registered.get(event, {}).get("template") == messages.OSG_TEMPLATE:
            continue
        details = {"event": event, "description": f"meshsift: {event}", "template": messages.OSG_TEMPLATE}
        method = HTTPMethod.PATCH if event in registered else HTTPMethod.POST
        _request(channel, messages.OSG_TOPIC | details, key=event, path=f"{_OSG_PATH}/category", method=method)
