"""Fetching the registry, the calendars and the pSConfig templates, and keeping the last good copy of each."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qs, urljoin, urlsplit

import orjson

from ....conf import InputError, ServiceError, Settings
from ....conf.connections import Fetch, without_credentials
from ....conf.decoding import decode
from ....conf.times import DAY, SECOND, iso, now
from ...clients.deadline import Overdue, deadline
from ...measurements.directory import Directory, Downtime
from ...measurements.mesh import digest
from ...measurements.planned import Plan
from ...records import wording
from .calendars import read_calendar
from .psconfig import read_templates, with_includes
from .registry import read_registry

MAX_BYTES = 32 << 20
_AROUND = 7 * DAY  # of today, for {start} and {end} in a URL
# By default OSG's feed leaves out what has ended, and GOCDB the sites that are not EGI's.
_ASKED = {"/rgdowntime/": ("downtime_attrs_showpast", _AROUND // DAY), "/gocdbpi/": ("scope", "")}
_MOST_ENDED = 20_000
_PAGE = re.compile(r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype\s+html|html|head|body)", re.I | re.S)


def _is_url(place: str) -> bool:
    return place.lower().startswith(("http://", "https://"))


def _download(url: str, options: Fetch) -> bytes:
    import urllib3  # these take a quarter of a second, which most commands need not wait

    from ...clients.transport import pool_for

    for name, time_meant in (("{start}", now() - _AROUND), ("{end}", now() + _AROUND)):
        url = url.replace(name, iso(time_meant)[:10])
    for part, (name, value) in _ASKED.items():
        if part in urlsplit(url).path and name not in parse_qs(urlsplit(url).query, keep_blank_values=True):
            url += f"{'&' if '?' in url else '?'}{name}={value}"
    seconds, content, parts = options.timeout / SECOND, bytearray(), urlsplit(url)
    retries = urllib3.Retry(connect=0, read=0, other=0, redirect=3)
    headers = urllib3.make_headers(
        basic_auth=parts.username and f"{parts.username}:{parts.password}", user_agent="meshsift"
    )
    try:
        pool = pool_for(url, options.proxy, ca_certs=str(options.ca_file) if options.ca_file else None)
        with pool, deadline(seconds):
            reply = pool.request("GET", url, headers=headers, timeout=seconds, retries=retries, preload_content=False)
            if reply.status != 200:
                raise ServiceError(f"answers HTTP {reply.status}")
            while len(content) <= MAX_BYTES and (piece := reply.read1(1 << 20)):
                content += piece
    except Overdue:
        raise ServiceError("takes longer than fetch.timeout") from None
    except (urllib3.exceptions.HTTPError, OSError) as error:  # its text would quote the URL, which may hold a token
        cause = getattr(error, "reason", None) or error
        advice = "; set fetch.ca_file" * isinstance(cause, urllib3.exceptions.SSLError)
        raise ServiceError(f"cannot be reached ({type(cause).__name__}{advice})") from None
    return bytes(content)


def _content(place: str, options: Fetch) -> bytes:
    try:
        if _is_url(place):
            return _download(place, options)
        with Path(place).open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None


def _text(content: bytes) -> str:
    if len(content) > MAX_BYTES:
        raise InputError(f"holds over {MAX_BYTES >> 20} MiB")
    text = decode(content, None, "its text", "save it as UTF-8")
    if _PAGE.match(text[:2000]):
        raise InputError("is a web page, perhaps a login")
    return text


def _shown(place: str) -> str:
    """A URL's path may hold a token."""
    return urlsplit(without_credentials(place)).netloc if _is_url(place) else place


def _whole_template(place: str, options: Fetch) -> bytes:
    def include(name: str) -> str:
        target = urljoin(place, name) if _is_url(place) or _is_url(name) else name.removeprefix("file://")
        try:
            if _is_url(place) and not _is_url(target):
                raise InputError("is not at an http or https URL")
            return _text(_content(target if _is_url(target) else str(Path(place).parent / target), options))
        except (InputError, ServiceError) as error:
            raise type(error)(f"includes a template ({_shown(target)}) that {error}") from None

    return with_includes(_text(_content(place, options)), include)


class _Kind(NamedTuple):
    entry: str
    read: Callable[[str], tuple[Sequence[Any], int]]  # also says how much it skipped
    fetch: Callable[[str, Fetch], bytes] = _content
    skips: str = "that do not parse"


_KINDS = {
    "registry": _Kind("network route", read_registry),
    "calendars": _Kind("downtime", read_calendar),
    "psconfig": _Kind("test", read_templates, _whole_template, "tasks that need jq, DNS or an agent to expand"),
}


def _dropped(earlier: Sequence[Downtime], listed: Sequence[Downtime], time: int) -> list[Downtime]:
    """Those that a feed no longer lists, as far as they have taken place."""
    known = {(each.start, each.hosts, each.sites) for each in listed}
    begun = (x for x in earlier if x.start < time and not x.repeats and (x.start, x.hosts, x.sites) not in known)
    return sorted(each._replace(end=min(each.end, time)) for each in begun)[-_MOST_ENDED:]


class Copy:
    """Of one registry, calendar or template. It is kept in `state_dir` too, where that exists."""

    def __init__(self, key: str, place: str, settings: Settings) -> None:
        self.key, self._place, self._kind, self._options = key, place, _KINDS[key.partition(".")[0]], settings.fetch
        self._path, self._tried_at = settings.state_dir / "fetched" / digest(place), 0
        self.name, self._is_feed = _shown(place), key.startswith("calendars") and _is_url(place)
        self._dropped: list[Downtime] = []
        self.entries: Sequence[Any] = ()
        self.skipped, self.fetched_at = 0, 0
        self.error: InputError | ServiceError | None = None

    def _take(self, content: bytes, fetched_at: int, earlier: Sequence[Downtime]) -> None:
        entries, self.skipped = self._kind.read(_text(content))
        self._dropped = _dropped(earlier, entries, fetched_at) if self._is_feed else []
        self.entries, self.fetched_at = [*entries, *self._dropped], fetched_at

    def recall(self) -> None:
        """Take the last good copy, unless there is one in use."""
        if self.fetched_at:
            return
        dropped: list[Downtime] = []
        with suppress(OSError, ValueError, TypeError):
            rows = orjson.loads(self._path.with_suffix(".ended").read_bytes())
            dropped = [Downtime(*row)._replace(hosts=tuple(row[2]), sites=tuple(row[3])) for row in rows]
        with suppress(OSError, InputError):
            self._take(self._path.read_bytes(), int(self._path.stat().st_mtime * SECOND), dropped)

    def _keep(self, suffix: str, content: bytes) -> None:
        (new := self._path.with_suffix(".new")).write_bytes(content)
        new.replace(self._path.with_suffix(suffix))

    def refresh(self) -> None:
        """A URL is asked once in `fetch.every`, and a file is read anew as often."""
        if 0 <= now() - self._tried_at < self._options.every:
            return
        self._tried_at = now()
        if self._is_feed:
            self.recall()
        try:
            self._take(content := self._kind.fetch(self._place, self._options), now(), self.entries)
        except (InputError, ServiceError) as error:
            self.error = (ServiceError if isinstance(error, ServiceError) else InputError)(
                f"{self.key} ({self.name}) {error}"
            )
            self.recall()
            return
        self.error = None
        with suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            if self._is_feed:
                self._keep(".ended", orjson.dumps([each[:6] for each in self._dropped]))
            self._keep("", content)

    @property
    def problem(self) -> str | None:
        age = wording.duration(max(now() - self.fetched_at, 0))
        kept = f"the copy in use is {age} old" if self.fetched_at else "there is no earlier copy"
        return f"{self.error}; {kept}" if self.error else None

    @property
    def summary(self) -> str:
        skipped = f"; skipped {self.skipped:,} {self._kind.skips}" * bool(self.skipped)
        return f"{self.key} ({self.name}): {wording.counted(len(self.entries), self._kind.entry)}{skipped}"


class Copies:
    def __init__(self, settings: Settings) -> None:
        self.all = [Copy("registry", settings.registry, settings)] if settings.registry else []
        for key, places in (("calendars", settings.calendars), ("psconfig", settings.psconfig)):
            self.all += [Copy(f"{key}.{number}", each, settings) for number, each in enumerate(places)]

    def directory(self, labels: Mapping[str, str] | None = None, strict: bool = False) -> Directory:
        """With `strict`, one that has no good copy is an error."""
        for each in self.all:
            each.refresh()
            if strict and each.error and not each.fetched_at:
                raise each.error
        return self.kept(labels)

    def kept(self, labels: Mapping[str, str] | None = None) -> Directory:
        """From the copies at hand; nothing is fetched."""
        for each in self.all:
            each.recall()
        networks, downtimes, tests = (
            [x for c in self.all if c.key.startswith(key) for x in c.entries] for key in _KINDS
        )
        whole = all(each.fetched_at and not each.skipped for each in self.all if each.key.startswith("psconfig"))
        plan = Plan(tests, whole)
        return Directory(networks, downtimes, labels or {}, plan, plan.sites)
