"""Fetches a registry, a calendar or a template from a place, which is a URL or the path of a file.

Errors are worded to follow the name of what was fetched, as in "registry (HOST) answers HTTP 404".
"""

import re
from functools import partial
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qs, urljoin, urlsplit

from ....conf import InputError, ServiceError
from ....conf.connections import Fetch, without_credentials
from ....conf.decoding import decode
from ....conf.times import DAY, SECOND, iso, now
from ...clients.deadline import Overdue, deadline
from ...records.wording import printable
from .bounds import MAX_BYTES
from .includes import with_includes

_LONGEST_NAME = 300  # characters of a place in a message
_PIECE = 1 << 20  # bytes read at once
_MOST_REDIRECTS = 3
_DAYS_AROUND = 7  # a feed is asked for this many days before and after today
_WEB_PAGE = re.compile(r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype\s+html|html|head|body)", re.I | re.S)


def is_url(place: str) -> bool:
    return place.lower().startswith(("http://", "https://"))


def safe_name(place: str) -> str:
    """Return what a message may show of a place. Of a URL that is only the host, since its path may hold a token."""
    try:
        name = urlsplit(without_credentials(place)).netloc if is_url(place) else place
    except ValueError:
        return "a malformed URL"
    return printable(name[:_LONGEST_NAME])


def _date(time: int) -> str:
    return iso(time)[: len("YYYY-MM-DD")]


def _with_default(url: str, parameter: str, value: str) -> str:
    """Add a parameter to the URL's query, unless it has that one already."""
    if parameter in parse_qs(urlsplit(url).query, keep_blank_values=True):
        return url
    separator = "&" if "?" in url else "?"
    return f"{url}{separator}{parameter}={value}"


def _completed(url: str) -> str:
    """Fill in a URL's {start} and {end}, and ask the known feeds for what they would leave out."""
    url = url.replace("{start}", _date(now() - _DAYS_AROUND * DAY))
    url = url.replace("{end}", _date(now() + _DAYS_AROUND * DAY))
    path = urlsplit(url).path
    if "/rgdowntime/" in path:  # OSG's feed leaves out the downtimes that have ended
        url = _with_default(url, "downtime_attrs_showpast", str(_DAYS_AROUND))
    if "/gocdbpi/" in path:  # GOCDB leaves out the sites that are not EGI's
        url = _with_default(url, "scope", "")
    return url


def _download(url: str, options: Fetch) -> bytes:
    """Return the body at a URL, within `fetch.timeout`. Reading stops a little past MAX_BYTES.

    That counts the bytes after any compression is undone, which urllib3 does only as far as they are read.
    """
    import urllib3  # these take a quarter of a second, which most commands need not wait

    from ...clients.transport import pool_for

    parts = urlsplit(url)
    login = f"{parts.username}:{parts.password}" if parts.username else parts.username
    headers = urllib3.make_headers(basic_auth=login, user_agent="meshsift")
    retries = urllib3.Retry(connect=0, read=0, other=0, redirect=_MOST_REDIRECTS)
    seconds = options.timeout / SECOND
    content = bytearray()
    try:
        pool = pool_for(url, options.proxy, ca_certs=str(options.ca_file) if options.ca_file else None)
        with pool, deadline(seconds):
            reply = pool.request("GET", url, headers=headers, timeout=seconds, retries=retries, preload_content=False)
            if reply.status != HTTPStatus.OK:
                raise ServiceError(f"answers HTTP {reply.status}")
            while len(content) <= MAX_BYTES and (piece := reply.read1(_PIECE)):
                content += piece
    except Overdue:
        raise ServiceError("takes longer than fetch.timeout") from None
    except (urllib3.exceptions.HTTPError, OSError) as error:
        # Only the error's type is told. Its text would quote the URL, which may hold a token.
        cause = getattr(error, "reason", None) or error
        advice = "; set fetch.ca_file" if isinstance(cause, urllib3.exceptions.SSLError) else ""
        raise ServiceError(f"cannot be reached ({type(cause).__name__}{advice})") from None
    return bytes(content)


def fetch_content(place: str, options: Fetch) -> bytes:
    """Return the bytes at a place. Reading stops past MAX_BYTES, and `text_of` refuses what is that long."""
    try:
        if is_url(place):
            return _download(_completed(place), options)
        with Path(place).open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None
    except ValueError:  # Its text would quote the URL.
        raise InputError("is not at a valid URL or path, or is redirected to one that is not") from None


def text_of(content: bytes) -> str:
    """Decode what was fetched. Refuse it if it is too long, or a web page."""
    if len(content) > MAX_BYTES:
        raise InputError(f"holds over {MAX_BYTES >> 20} MiB")
    text = decode(content, None, "its text", "save it as UTF-8")
    if _WEB_PAGE.match(text[:2000]):
        raise InputError("is a web page, perhaps a login")
    return text


def _fetch_include(name: str, template_place: str, options: Fetch) -> str:
    """Return the text of a template that another includes. One from the web may not include a local file."""
    is_remote = is_url(template_place) or is_url(name)
    try:
        target = urljoin(template_place, name) if is_remote else name.removeprefix("file://")
    except ValueError:
        raise InputError("includes a template whose URL is malformed") from None
    try:
        if is_url(target):
            return text_of(fetch_content(target, options))
        if is_url(template_place):
            raise InputError("is not at an http or https URL")
        return text_of(fetch_content(str(Path(template_place).parent / target), options))
    except (InputError, ServiceError) as error:
        raise type(error)(f"includes a template ({safe_name(target)}) that {error}") from None


def fetch_templates(place: str, options: Fetch) -> bytes:
    """Return the pSConfig templates at a place as a JSON list, with all that they include merged in."""
    text = text_of(fetch_content(place, options))
    return with_includes(text, partial(_fetch_include, template_place=place, options=options))
