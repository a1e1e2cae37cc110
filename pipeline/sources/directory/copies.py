"""Keeps the last good copy of the registry, each calendar and each pSConfig template, and refreshes them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from ....conf import InputError, ServiceError, Settings
from ....conf.connections import Fetch
from ....conf.times import SECOND, now
from ...measurements.directory import Directory, Downtime
from ...measurements.mesh import digest
from ...measurements.planned import Plan
from ...records import wording
from .calendars import read_calendar
from .dropped import dropped_downtimes, dump_dropped, load_dropped
from .fetching import fetch_content, fetch_templates, is_url, safe_name, text_of
from .psconfig import read_templates
from .registry import read_registry

_DROPPED_SUFFIX = ".ended"  # of the file, beside a feed's copy, with the downtimes that it no longer lists


class _DocumentKind(NamedTuple):
    """How to fetch, read and speak of a registry, a calendar or a template."""

    entry_noun: str
    read: Callable[[str], tuple[Sequence[Any], int]]  # gives the entries, and how many were skipped
    fetch: Callable[[str, Fetch], bytes] = fetch_content
    skipped_noun: str = "that do not parse"


_REGISTRY = _DocumentKind("network route", read_registry)
_CALENDAR = _DocumentKind("downtime", read_calendar)
_TEMPLATE = _DocumentKind("test", read_templates, fetch_templates, "tasks that need jq, DNS or an agent to expand")


class Copy:
    """The last good copy of one registry, calendar or template. It is kept in `state_dir` too, where that exists."""

    def __init__(self, key: str, kind: _DocumentKind, place: str, settings: Settings) -> None:
        self.key = key  # the setting that names it, such as `calendars.0`
        self.kind = kind
        self.name = safe_name(place)
        self.entries: Sequence[Any] = ()
        self.skipped = 0  # entries that could not be read
        self.fetched_at = 0  # 0 while there is no good copy
        self.error: InputError | ServiceError | None = None  # of the last try
        self._place = place
        self._options = settings.fetch
        self._path = settings.state_dir / "fetched" / digest(place)
        self._tried_at = 0
        self._is_feed = kind is _CALENDAR and is_url(place)  # a feed drops downtimes once they are past
        self._dropped: list[Downtime] = []

    @property
    def problem(self) -> str | None:
        """What went wrong at the last try and what is in use instead, or None if it went well."""
        if not self.error:
            return None
        if not self.fetched_at:
            return f"{self.error}; there is no earlier copy"
        age = wording.duration(max(now() - self.fetched_at, 0))
        return f"{self.error}; the copy in use is {age} old"

    @property
    def summary(self) -> str:
        """A line that says how many entries the copy has, and how many were skipped."""
        summary = f"{self.key} ({self.name}): {wording.counted(len(self.entries), self.kind.entry_noun)}"
        if self.skipped:
            summary += f"; skipped {self.skipped:,} {self.kind.skipped_noun}"
        return summary

    def recall(self) -> None:
        """Take the copy that is kept in `state_dir`, unless there is one in use."""
        if self.fetched_at:
            return
        dropped = load_dropped(self._path.with_suffix(_DROPPED_SUFFIX))
        with suppress(OSError, InputError):
            content = self._path.read_bytes()
            self._take(content, fetched_at=int(self._path.stat().st_mtime * SECOND), earlier=dropped)

    def refresh(self) -> None:
        """Fetch a new copy, at most once in `fetch.every`. If that fails, set `error` and go on with the last one."""
        if 0 <= now() - self._tried_at < self._options.every:
            return
        self._tried_at = now()
        if self._is_feed:
            self.recall()  # to see what the feed has dropped since
        try:
            content = self.kind.fetch(self._place, self._options)
            self._take(content, fetched_at=now(), earlier=self.entries)
        except (InputError, ServiceError) as error:
            message = f"{self.key} ({self.name}) {error}"
            self.error = ServiceError(message) if isinstance(error, ServiceError) else InputError(message)
            self.recall()
            return
        self.error = None
        self._save(content)

    def _take(self, content: bytes, fetched_at: int, earlier: Sequence[Downtime]) -> None:
        """Put this content in use. A feed also keeps those of its `earlier` downtimes that it has dropped."""
        entries, self.skipped = self.kind.read(text_of(content))
        if self._is_feed:
            self._dropped = dropped_downtimes(earlier, entries, fetched_at)
        self.entries = [*entries, *self._dropped]
        self.fetched_at = fetched_at

    def _save(self, content: bytes) -> None:
        """Keep the copy in `state_dir`, if that exists and can be written to."""
        with suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            if self._is_feed:
                self._write(dump_dropped(self._dropped), suffix=_DROPPED_SUFFIX)
            self._write(content)

    def _write(self, content: bytes, suffix: str = "") -> None:
        """Replace one of the copy's files in one step, so that a reader never finds half of it."""
        unfinished = self._path.with_suffix(".new")
        unfinished.write_bytes(content)
        unfinished.replace(self._path.with_suffix(suffix))


class Copies:
    """The copies of everything that the settings `registry`, `calendars` and `psconfig` name."""

    def __init__(self, settings: Settings) -> None:
        self.all: list[Copy] = []
        if settings.registry:
            self.all.append(Copy("registry", _REGISTRY, settings.registry, settings))
        for number, place in enumerate(settings.calendars):
            self.all.append(Copy(f"calendars.{number}", _CALENDAR, place, settings))
        for number, place in enumerate(settings.psconfig):
            self.all.append(Copy(f"psconfig.{number}", _TEMPLATE, place, settings))

    def directory(self, labels: Mapping[str, str] | None = None, strict: bool = False) -> Directory:
        """Refresh the copies that are due, and return what `kept` does. With `strict`, having no good copy raises."""
        for copy in self.all:
            copy.refresh()
            is_fatal = strict and not copy.fetched_at
            if copy.error and is_fatal:
                raise copy.error
        return self.kept(labels)

    def kept(self, labels: Mapping[str, str] | None = None) -> Directory:
        """Return the directory of the copies at hand; nothing is fetched. `labels` gives the archive's RC sites."""
        for copy in self.all:
            copy.recall()
        templates = [copy for copy in self.all if copy.kind is _TEMPLATE]
        is_whole = all(copy.fetched_at and not copy.skipped for copy in templates)
        plan = Plan(self._entries_of(_TEMPLATE), is_whole)
        return Directory(self._entries_of(_REGISTRY), self._entries_of(_CALENDAR), labels or {}, plan, plan.sites)

    def _entries_of(self, kind: _DocumentKind) -> list[Any]:
        """Return the entries of all copies of one kind."""
        copies = [copy for copy in self.all if copy.kind is kind]
        return list(chain.from_iterable(copy.entries for copy in copies))
