"""Keeps the last good copy of the registry, each calendar and each pSConfig template, and refreshes them."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, NamedTuple

from ....conf import InputError, ServiceError, Settings
from ....conf.connections import Fetch
from ....conf.times import SECOND, now
from ...measurements.directory import Directory, Downtime
from ...measurements.mesh import digest
from ...measurements.planned import Plan
from ...records import wording
from .address_names import AddressNames, NameFinder
from .calendars import read_calendar
from .dropped import dropped_downtimes, dump_dropped, load_dropped
from .fetching import fetch_content, fetch_templates, is_url, safe_name, text_of
from .keeping import discard, keep
from .psconfig import read_templates
from .registry import read_registry

log = logging.getLogger(__name__)
_FOLDER = "fetched"  # in `state_dir`
_ERROR_SUFFIX = ".error"  # of the file, beside a copy, that says what went wrong at the last try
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


@contextmanager
def _refusing_surprises() -> Iterator[None]:
    """Make a refusal of any error that no reader has foreseen, so that it shows in health and stops no tick."""
    try:
        yield
    except (InputError, ServiceError):
        raise
    except Exception as error:  # Its text could quote a URL with a token.
        raise InputError(f"cannot be read (an unexpected {type(error).__name__})") from error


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
        self._path = settings.state_dir / _FOLDER / digest(place)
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
    def kept_problem(self) -> str | None:
        """What went wrong at the last try of any process with this `state_dir`, or None if that went well."""
        try:
            return self._path.with_suffix(_ERROR_SUFFIX).read_text(errors="replace")
        except OSError:
            return None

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
        with suppress(InputError), _refusing_surprises():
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
            with _refusing_surprises():
                content = self.kind.fetch(self._place, self._options)
                self._take(content, fetched_at=now(), earlier=self.entries)
        except (InputError, ServiceError) as error:
            message = f"{self.key} ({self.name}) {error}"
            self.error = ServiceError(message) if isinstance(error, ServiceError) else InputError(message)
            keep(self._path.with_suffix(_ERROR_SUFFIX), message.encode(errors="replace"))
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
        if self._is_feed:
            keep(self._path.with_suffix(_DROPPED_SUFFIX), dump_dropped(self._dropped))
        keep(self._path, content)
        discard(self._path.with_suffix(_ERROR_SUFFIX))


class Copies:
    """The copies of everything that the settings `registry`, `calendars` and `psconfig` name."""

    def __init__(self, settings: Settings) -> None:
        self._address_names = AddressNames(settings.state_dir / _FOLDER / f"{digest(settings.archive.url)}.names")
        self._plan = Plan()
        self._plan_made_from: tuple[object, ...] = ()
        self.all: list[Copy] = []
        if settings.registry:
            self.all.append(Copy("registry", _REGISTRY, settings.registry, settings))
        for number, place in enumerate(settings.calendars):
            self.all.append(Copy(f"calendars.{number}", _CALENDAR, place, settings))
        for number, place in enumerate(settings.psconfig):
            self.all.append(Copy(f"psconfig.{number}", _TEMPLATE, place, settings))

    def directory(self, labels: Mapping[str, str] | None = None, strict: bool = False) -> Directory:
        """Refresh the copies that are due, and return what `kept` does. With `strict`, having no good copy raises."""
        self.refresh(strict)
        return self.kept(labels)

    def refresh(self, strict: bool = False) -> None:
        """Refresh the copies that are due. With `strict`, having no good copy raises."""
        for copy in self.all:
            copy.refresh()
            is_fatal = strict and not copy.fetched_at
            if copy.error and is_fatal:
                raise copy.error

    def look_up_addresses(self, find_names: NameFinder, until: int) -> None:
        """Ask the archive under which names it has stored the templates' addresses, up to a time.

        If it does not say, the earlier names stay in use.
        """
        addresses = self.kept().plan.addresses
        if not addresses:
            return
        try:
            self._address_names.look_up(find_names, addresses, until)
        except (InputError, ServiceError) as error:
            log.warning("the addresses in psconfig keep their earlier names: %s", error)

    def kept(self, labels: Mapping[str, str] | None = None) -> Directory:
        """Return the directory of the copies at hand; nothing is fetched. `labels` gives the archive's RC sites."""
        for copy in self.all:
            copy.recall()
        plan = self._current_plan()
        return Directory(self._entries_of(_REGISTRY), self._entries_of(_CALENDAR), labels or {}, plan, plan.sites)

    def _current_plan(self) -> Plan:
        """Return the plan of all templates. A large one takes seconds to index, so it is kept while nothing changes."""
        templates = [copy for copy in self.all if copy.kind is _TEMPLATE]
        is_whole = all(copy.fetched_at and not copy.skipped for copy in templates)
        names = self._address_names.by_address
        made_from = (is_whole, names, [copy.entries for copy in templates])
        if made_from != self._plan_made_from:
            self._plan = Plan(self._entries_of(_TEMPLATE), is_whole, names)
        self._plan_made_from = made_from
        return self._plan

    def _entries_of(self, kind: _DocumentKind) -> list[Any]:
        """Return the entries of all copies of one kind."""
        copies = [copy for copy in self.all if copy.kind is kind]
        return list(chain.from_iterable(copy.entries for copy in copies))
