"""What operators ask of stored results. It only reads, so it works beside a running service."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from functools import cached_property
from typing import NamedTuple

from ...conf import InputError, Settings
from ...conf.settings import Mute
from ...conf.times import DAY, iso, parse_time
from ...pipeline.evidence.reasons import reasons
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Link, LinkKey, Mesh, Source, Span, link_from_listed, unique_links
from ...pipeline.measurements.mutes import in_words
from ...pipeline.measurements.probes import with_probes
from ...pipeline.measurements.selection import matches, select_links
from ...pipeline.places.checks import checks_in_words
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.problems import Problem
from ...pipeline.records.state import State
from ...pipeline.records.vocabulary import ClosedReason
from ...pipeline.replay import replay
from ...pipeline.review.meter import Meter
from ...pipeline.review.sites import Review, has_figures, review
from ...pipeline.sinks.results.entries import in_force, mute_of
from ...pipeline.sinks.results.store import Store
from ...pipeline.sources.archive.cache import Cache, OldCache
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.standing.levels import midnight
from ...pipeline.tick import run_ticks


class NotFound(InputError):
    """An id, host, site or time that is unknown or ambiguous, with the nearest right ones."""

    def __init__(self, message: str, given: str = "", nearest: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.given, self.nearest = given, nearest


class BadTime(NotFound):
    """One that does not parse."""


def resolve(text: str, known: Sequence[str], what: str) -> str:
    """A whole name, or the start of only one."""
    lower = {name.lower(): name for name in known}
    if text in known or (wanted := text.lower().rstrip(".")) in lower:
        return text if text in known else lower[wanted]
    starting = sorted(name for key, name in lower.items() if wanted and key.startswith(wanted))
    if len(starting) == 1:
        return starting[0]
    if starting:
        choices = wording.listed(starting, 5).replace(" and ", " or ")
        raise NotFound(f"the {what} {text!r} is ambiguous: it may be {choices}", text, starting[:8])
    nearest = wording.nearest_names(text.rstrip("."), known)
    raise NotFound(f"there is no {what} {text!r}{wording.suggestion(nearest)}", text, nearest)


def names_in(links: Iterable[Link]) -> list[str]:
    """Sites and hosts."""
    return sorted({name for link in links for name in (link.src, link.dest, link.src_site, link.dest_site) if name})


def place_called(text: str, links: Sequence[Link], directory: Directory) -> str:
    """A site or host; an RC site stands for its network route, if it has only one."""
    known = names_in(links)
    routes = [name for name in known if text.upper() in {each.upper() for each in directory.names_of(name)}]
    if len(routes) > 1 and text.upper() not in map(str.upper, routes):
        raise NotFound(f"{text!r} has several networks: {wording.listed(routes, 8)}", text, routes)
    return routes[0] if len(routes) == 1 else resolve(text, known, "site or host")


def listed_mutes(store: Store | None, settings: Settings, tick: int) -> list[Json]:
    """Those of the settings, the calendars and operators, until some days after their end."""
    fixed = [{"id": None, "by": "the settings", **each.model_dump(mode="json")} for each in settings.mutes]
    fixed += [
        {"id": None, "by": "a calendar", **x} for x in json.loads((store.fact("downtimes") if store else None) or "[]")
    ]
    records = [*fixed, *(x for x in (store.mutes.records() if store else ()) if not x["lifted"])]
    return [
        record | {"what": in_words(mute), "ended": (mute.end or tick) < tick}
        for record, mute in zip(records, map(mute_of, records), strict=True)
        if (mute.end or tick) >= tick - settings.history()
    ]


def concerns(incident: Incident) -> list[str]:
    """The sites or hosts whose business it is."""
    ends = [host for link in incident.links for host in (link.src, link.dest)]
    return (
        list(dict.fromkeys(incident.sites or ends))
        if incident.is_lone
        else (incident.suspects or incident.suspect_sites)[:1]
    )


def by_urgency(incidents: Sequence[Incident]) -> list[Incident]:
    return sorted(incidents, key=lambda each: (each.is_lone, -each.severity, -each.end, each.id))


class Recent(NamedTuple):
    shown: list[Incident]  # open at the shown tick, or closed since some time
    later: list[Incident]  # under way at that tick, but found only afterwards

    def where(self, is_wanted: Callable[[Incident], bool]) -> "Recent":
        return Recent([*filter(is_wanted, self.shown)], [*filter(is_wanted, self.later)])


class Desk:
    """`mesh` stands in for the cache and the archive. Without a store, a link's ticks are replayed."""

    def __init__(self, settings: Settings, store: Store | None, mesh: Mesh | None, cleanup: ExitStack) -> None:
        self.settings, self.store, self.mesh, self._cleanup = settings, store, mesh, cleanup
        self._cache: Cache | None = None
        self._archive: ArchiveSource | None = None
        self.open_archive: Callable[[], AbstractContextManager[ArchiveSource]] = lambda: nullcontext(
            ArchiveSource(settings)
        )
        first, last = store.past.period() if store else (None, None)
        self.last_tick = (store.last_tick() or last) if store else None
        self.first_tick = min(filter(None, [first, store.first_tick() if store else None]), default=None)
        self.tick = self.last_tick or 0  # the one that is shown

    def go_to(self, text: str) -> None:
        """Show the latest tick up to a time. A time of day alone is the latest such."""
        first, last = self.first_tick or 0, self.last_tick or 0
        period = f"The results run from {wording.moment(first)} to {wording.moment(last)} UTC."
        try:
            of_day = re.fullmatch(r"\s*(\d\d?):(\d\d)\s*", text)
            time = parse_time(f"1970-01-01T{int(of_day[1]):02}:{of_day[2]}" if of_day else text)
        except InputError as error:
            raise BadTime(f"{error}. {period}", text, [iso(first), iso(last)]) from None
        if (time := last - (last - time) % DAY if of_day else time) < first:
            raise NotFound(f"{text!r} lies before the first tick. {period}", text, [iso(first)])
        self.tick = min(time // self.settings.windows.tick * self.settings.windows.tick, last)

    def as_shown(self, incidents: Iterable[Incident]) -> list[Incident]:
        if not self.store or not self.is_past:
            return list(incidents)
        return [self.store.past.as_shown(each, self.tick) for each in incidents if each.detected_at <= self.tick]

    def recent(self, since: int, naming: str = "") -> Recent:
        stored = self.store.recent_incidents(since, self.tick or 2**62, naming) if self.store else []
        shown = [x for x in self.as_shown(stored) if not x.merged_into and (x.is_open or x.end >= since)]
        told = {each.id for each in shown if each.is_open}
        untold = (x for x in stored if self.is_past and x.id not in told and not x.merged_into)
        later = [x for x in untold if any(spell.start <= self.tick < spell.end for spell in x.spells)]
        return Recent(by_urgency(shown), by_urgency(later))

    @property
    def is_past(self) -> bool:
        return self.tick < (self.last_tick or 0)

    @cached_property
    def known_links(self) -> list[Link]:
        """Every link that a tick has seen."""
        return (self.store.past.links() if self.store else []) or (self.links(self.tick) if self.tick else [])

    @cached_property
    def all_links(self) -> list[Link]:
        """Also those that only the daily levels remember."""
        keys, older = {link.key for link in self.known_links}, self.store.levels.links() if self.store else []
        settings = self.directory.applied_to(self.settings, older, Span(0, 0, 0))
        return [*self.known_links, *select_links((each for each in older if each.key not in keys), settings)]

    @cached_property
    def problems(self) -> list[Problem]:
        """The standing problems of the shown tick, worst first. They have the figures of their last audit."""
        if not self.store:
            return []
        return self.store.problems.open_at(self.tick + 1) if self.is_past else self.store.problems.open()

    @cached_property
    def mutes(self) -> list[tuple[Json, Mute]]:
        """Those that have not ended; each with its pattern."""
        listed = (each for each in listed_mutes(self.store, self.settings, self.tick) if not each["ended"])
        return [(each, self.directory.widened(mute_of(each))) for each in listed]

    def mutes_on(self, links: Sequence[Link], share: float = 0) -> list[Json]:
        """Those that match over that share of the links."""
        return [x for x, mute in self.mutes if sum(matches(mute, link) for link in links) > share * len(links)]

    def mutes_of(self, incident: Incident) -> list[Json]:
        is_current = self.mutes and (incident.is_open or incident.closed_reason == ClosedReason.MUTED)
        return self.mutes_on(self.links_of(incident), 0.5) if is_current else []

    @cached_property
    def _by_key(self) -> dict[LinkKey, Link]:
        return {link.key: link for link in self.all_links}

    def links_of(self, record: Incident | Problem) -> list[Link]:
        """With their sites."""
        return [self._by_key.get(link.key, link) for link in (link_from_listed(each) for each in record.links)]

    @cached_property
    def meter(self) -> Meter:
        return Meter(self.store.levels if self.store else None, self.source)

    def require_store(self) -> Store:
        if not self.store:
            raise NotFound(f"there are no results in {self.settings.state_dir}; give files, or set state_dir")
        return self.store

    def review(self, start: int | None, end: int | None) -> Review:
        """By default, of seven days; and those end at the midnight before the shown tick."""
        store, end = self.require_store(), end or (start + 7 * DAY if start else midnight(self.tick))
        period = start or end - 7 * DAY, end
        settings = self.settings.model_copy(
            update={"mutes": [*self.settings.mutes, *in_force(store.mutes.records(), 0)]}
        )
        calendars = Copies(settings).kept(self.directory.labels)
        planned = calendars.applied_to(settings, self.all_links, Span(2 * period[0] - period[1], 0, period[1])).mutes
        return review(store, self.all_links, planned, period, settings)

    def row_of(self, site: str, found: Review) -> Json:
        name = self.site_called(site)
        row = next(each for each in found.rows if each["site"] == name)
        if not (has_figures(row) or row["problems"]):
            raise InputError(f"{name} has no measurements from {wording.period(*found.period)}")
        return row

    def site_called(self, text: str) -> str:
        """A host stands for its site."""
        name = place_called(text, self.all_links, self.directory)
        return next(link.ends[end] for link in self.all_links for end in (0, 1) if name in (link[end], link[3 + end]))

    def names_at(self, place: str) -> set[str]:
        """A site with its hosts, or a host."""
        return {place, *(str(link[end]) for link in self.all_links for end in (0, 1) if link[3 + end] == place)}

    def source(self, start: int, sparse: bool = False) -> Source:
        if local := self.local_source(start, sparse):
            return local
        if not self._archive:
            self._archive = self._cleanup.enter_context(self.open_archive())
        return self._archive

    def local_source(self, start: int, sparse: bool = False) -> Mesh | Cache | None:
        """The files; or the cache, if it reaches back that far."""
        if self.mesh:
            return self.mesh
        if self.last_tick and start >= self.cached_from(sparse) and (self.settings.state_dir / "cache.db").exists():
            with suppress(OldCache):
                self._cache = self._cache or self._cleanup.enter_context(closing(Cache(self.settings, read_only=True)))
            return self._cache
        return None

    def cached_from(self, sparse: bool = False) -> int:
        return (self.last_tick or 0) - self.settings.history("throughput" if sparse else "delay")

    @cached_property
    def directory(self) -> Directory:
        """As far as the ticks have left it in the state; the desk fetches nothing."""
        if not self.store:
            return Directory()
        return Directory(labels=self.store.rc_sites(), sites=json.loads(self.store.fact("sites") or "{}"))

    def links(self, tick: int) -> list[Link]:
        span = Span.for_ticks([tick], self.settings)
        links = unique_links(self.source(span.start).list_links(span))
        return select_links(links, self.directory.applied_to(self.settings, links, span))

    def find_links(self, src: str, dest: str, tick: int) -> list[Link]:
        """One for each IP version and kind of test."""
        links = [x for x in self.all_links if (x.src, x.dest) == (src, dest)] if self.store else []
        links = links or self.links(tick)
        src = resolve(src, sorted({link.src for link in links}), "source")
        dest = resolve(dest, sorted({link.dest for link in links if link.src == src}), f"destination of {src} called")
        return [link for link in links if (link.src, link.dest) == (src, dest)]

    def as_they_were(self, stored: Iterable[Json], tick: int) -> list[Interval]:
        known = (each for each in map(Interval.from_json, stored) if each.detected_at <= tick)
        return [self.store.past.as_it_was(each, tick) for each in known] if self.store else []

    def intervals(self, link: Link, tick: int) -> list[Interval]:
        stored = self.store.intervals_between(*link.key[:2]) if self.store else []
        return [each for each in self.as_they_were(stored, tick) if each.link_key == link.key]

    def found_later(self, link: Link) -> list[Interval]:
        """Trouble that was under way at the shown tick, and not yet proved."""
        stored = map(
            Interval.from_json, self.store.intervals_between(*link.key[:2]) if self.store and self.is_past else ()
        )
        own = (each for each in stored if each.link_key == link.key and each.direction == "worse")
        return [each for each in own if each.start <= self.tick < min(each.detected_at, each.end + 1)]

    def intervals_of(self, incident: Incident) -> list[Interval]:
        """Its own, and those of its links that it no longer holds."""
        tick = self.tick if self.is_past else 2**62
        own = self.as_they_were(self.require_store().matching("intervals", incident_id=incident.id), tick)
        held = {each.link_key for each in own}
        left = [link for link in self.links_of(incident) if link.key not in held and incident.metrics]
        return [*own, *(each for link in left for each in self.intervals(link, tick))]

    def explain(self, link: Link, tick: int) -> tuple[Json, Mesh]:
        judged = bool(self.store and (self.store.record("ticks", iso(tick)) or self.store.past.ticks(tick, tick)))
        span = Span.for_ticks([tick if judged else tick - self.settings.verdict.new_normal, tick], self.settings)
        mesh = with_probes(self.source(span.start), [] if link.test else self.known_links).read([link], span)
        if judged:
            known = self.intervals(link, tick)
        else:
            start = tick - self.settings.verdict.new_normal
            known = replay(mesh, self.settings, start, tick, directory=self.directory).intervals
        found = {"link": link.name, **link._asdict(), "tick": iso(tick), "replayed": not judged}
        return found | {"metrics": list(reasons(mesh, known, tick, self.settings))}, mesh

    def explain_place(self, name: str, tick: int) -> Json:
        """The tick runs again, with the place tested whatever the screen says."""
        name = place_called(name, self.links(tick), self.directory)
        if self.mesh:
            outcome = replay(self.mesh, self.settings, None, tick, watched=name)
            incidents, checks = outcome.incidents, outcome.checks
        else:
            before, start = tick - self.settings.windows.tick, tick - self.settings.history("throughput")
            state = self.store.state_at(before, start) if self.store else State(before)
            source = self.source(tick - self.settings.history())
            (result,) = run_ticks(source, [tick], state, self.settings, watched=name, directory=self.directory)
            incidents, checks = [*state.incidents.values()], result.checks
        own = [each.to_json() for each in by_urgency(incidents) if each.is_open and name in each.suspects]
        return {"place": name, "tick": iso(tick), "incidents": own, "looks": checks_in_words(checks, tick)}


@contextmanager
def open_desk(
    settings: Settings, mesh: Mesh | None = None, stored: bool = True, read_only: bool = False
) -> Iterator[Desk]:
    with ExitStack() as cleanup:
        exists = stored and (settings.state_dir / "results.db").exists()
        store = cleanup.enter_context(closing(Store(settings.state_dir, read_only))) if exists else None
        yield Desk(settings, store, mesh, cleanup)
