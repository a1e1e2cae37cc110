"""The links, hosts and sites that the desk knows of."""

import json
from functools import cached_property

from ...conf import Settings
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Link, Span, link_from_listed, site_by_host, unique_links
from ...pipeline.measurements.selection import select_links
from ...pipeline.records.incident import Incident
from ...pipeline.records.problems import Problem
from ...pipeline.records.series import LinkKey
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from .measurements import Measurements
from .names import place_called, resolve
from .shown_time import ShownTime


class KnownLinks:
    """Answers from the store where it can, and otherwise from the measurements."""

    def __init__(self, settings: Settings, store: Store | None, time: ShownTime, measurements: Measurements) -> None:
        self._settings = settings
        self._store = store
        self._time = time
        self._measurements = measurements

    @cached_property
    def directory(self) -> Directory:
        """The directory, as far as ticks have left it in the store. The desk fetches nothing."""
        if not self._store:
            return Directory()
        facts = self._store.facts
        return Directory(labels=facts.rc_sites(), sites=json.loads(facts.get(Fact.SITES) or "{}"))

    @cached_property
    def watched(self) -> list[Link]:
        """Every link that a tick has seen. If the store does not say, these are the links of the shown tick."""
        if self._store and (stored := self._store.past.links()):
            return stored
        return self.at(self._time.tick) if self._time.tick else []

    @cached_property
    def all(self) -> list[Link]:
        """The watched links, and after them the selected ones that only the daily levels remember."""
        watched_keys = {link.key for link in self.watched}
        with_levels = self._store.levels.links() if self._store else []
        settings = self.directory.applied_to(self._settings, with_levels, Span(0, 0, 0))
        others = [link for link in with_levels if link.key not in watched_keys]
        return [*self.watched, *select_links(others, settings)]

    @cached_property
    def _by_key(self) -> dict[LinkKey, Link]:
        return {link.key: link for link in self.all}

    @cached_property
    def site_by_host(self) -> dict[str, str]:
        """The site of each host, by its folded name. A host without a site stands for itself."""
        return site_by_host(self.all)

    def at(self, tick: int) -> list[Link]:
        """Return the selected links that have measurements in the history of that tick."""
        span = Span.for_ticks([tick], self._settings)
        links = unique_links(self._measurements.source(span.start).list_links(span))
        return select_links(links, self.directory.applied_to(self._settings, links, span))

    def of(self, record: Incident | Problem) -> list[Link]:
        """Return the record's links, with their sites where those are known."""
        links = [link_from_listed(listed) for listed in record.links]
        return [self._by_key.get(link.key, link) for link in links]

    def between(self, src: str, dest: str, tick: int) -> list[Link]:
        """Return a link for each IP version and kind of test between two hosts, whose names may be cut short."""
        if self._store and (exact := _from_and_to(self.all, src, dest)):
            return exact
        links = self.at(tick)
        src = resolve(src, sorted({link.src for link in links}), "source")
        destinations = sorted({link.dest for link in links if link.src == src})
        dest = resolve(dest, destinations, f"destination of {src} called")
        return _from_and_to(links, src, dest)

    def place_called(self, text: str) -> str:
        """Return the site or host that the text means."""
        return place_called(text, self.all, self.directory)

    def site_called(self, text: str) -> str:
        """Return the site that the text means. A host stands for its site, or for itself if it has none."""
        name = self.place_called(text)
        for link in self.all:
            source, destination = link.ends
            if link.is_from(name):
                return source
            if link.is_to(name):
                return destination
        return name

    def names_at(self, place: str) -> set[str]:
        """Return a site's name with those of its hosts, or a host's name alone."""
        senders = {link.src for link in self.all if link.src_site == place}
        receivers = {link.dest for link in self.all if link.dest_site == place}
        return {place} | senders | receivers


def _from_and_to(links: list[Link], src: str, dest: str) -> list[Link]:
    return [link for link in links if link.src == src and link.dest == dest]
