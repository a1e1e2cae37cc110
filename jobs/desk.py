"""What operators ask of stored results. It only reads, so it works beside a running service."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from difflib import get_close_matches

from ..conf import InputError, Settings
from ..conf.times import iso
from ..pipeline.evidence.reasons import reasons
from ..pipeline.measurements.mesh import Link, Mesh, Source, Span, unique_links
from ..pipeline.measurements.selection import select_links
from ..pipeline.places.looks import in_words
from ..pipeline.records.findings import Incident, Interval, Json
from ..pipeline.records.state import State
from ..pipeline.records.wording import listed
from ..pipeline.replay import replay
from ..pipeline.sinks.results.store import Store
from ..pipeline.sources.archive.cache import Cache
from ..pipeline.sources.archive.reader import ArchiveSource
from ..pipeline.tick import run_ticks


class NotFound(InputError):
    """An id, host or site that is unknown or ambiguous."""


def resolve(text: str, known: Sequence[str], what: str) -> str:
    """A whole name, or the start of only one."""
    lower = {name.lower(): name for name in known}
    if text in known or (wanted := text.lower().rstrip(".")) in lower:
        return text if text in known else lower[wanted]
    starting = sorted(name for key, name in lower.items() if wanted and key.startswith(wanted))
    if len(starting) == 1:
        return starting[0]
    if starting:
        raise NotFound(f"the {what} {text!r} is ambiguous: it may be {listed(starting, 5).replace(' and ', ' or ')}")
    close = [lower[each] for each in get_close_matches(wanted, lower, 3, 0.4)]
    raise NotFound(f"there is no {what} {text!r}" + f"; the nearest are {', '.join(close)}" * bool(close))


def concerns(incident: Incident) -> list[str]:
    """The sites or hosts whose business it is."""
    ends = [host for link in incident.links for host in (link["src"], link["dest"])]
    return list(dict.fromkeys(incident.sites or ends)) if incident.is_lone else incident.suspects[:1]


def by_urgency(incidents: Sequence[Incident]) -> list[Incident]:
    return sorted(incidents, key=lambda each: (each.is_lone, -each.severity, -each.end, each.id))


class Desk:
    """`mesh` stands in for the cache and the archive. Without a store, a link's ticks are replayed."""

    def __init__(self, settings: Settings, store: Store | None, mesh: Mesh | None, cleanup: ExitStack) -> None:
        self.settings, self.store, self._mesh, self._cleanup = settings, store, mesh, cleanup
        self._cache: Cache | None = None
        self.last_tick = store.last_tick() if store else None

    def source(self, start: int, sparse: bool = False) -> Source:
        """The cache, if it reaches back that far."""
        if self._mesh:
            return self._mesh
        if self.last_tick and start >= self.cached_from(sparse) and (self.settings.state_dir / "cache.db").exists():
            self._cache = self._cache or self._cleanup.enter_context(closing(Cache(self.settings, read_only=True)))
            return self._cache
        return ArchiveSource(self.settings)

    def cached_from(self, sparse: bool = False) -> int:
        return (self.last_tick or 0) - self.settings.history("throughput" if sparse else "delay")

    def links(self, tick: int) -> list[Link]:
        span = Span.for_ticks([tick], self.settings)
        return select_links(unique_links(self.source(span.start).list_links(span)), self.settings)

    def find_links(self, src: str, dest: str, tick: int) -> list[Link]:
        """One for each IP version and kind of test."""
        links = self.links(tick)
        src = resolve(src, sorted({link.src for link in links}), "source")
        dest = resolve(dest, sorted({link.dest for link in links if link.src == src}), f"destination of {src} called")
        return [link for link in links if (link.src, link.dest) == (src, dest)]

    def intervals(self, link: Link) -> list[Interval]:
        stored = self.store.intervals_between(*link.key[:2]) if self.store else []
        return [each for each in map(Interval.from_json, stored) if each.link_key == link.key]

    def explain(self, link: Link, tick: int) -> tuple[Json, Mesh]:
        judged = bool(self.store and self.store.record("ticks", iso(tick)))
        span = Span.for_ticks([tick if judged else tick - self.settings.verdict.new_normal, tick], self.settings)
        mesh = self.source(span.start).read([link], span)
        if judged:
            known = list(State.rebuilt(tick, self.intervals(link), []).intervals.values())
        else:
            known = replay(mesh, self.settings, tick - self.settings.verdict.new_normal, tick).intervals
        found = {"link": link.name, **link._asdict(), "tick": iso(tick), "replayed": not judged}
        return found | {"metrics": list(reasons(mesh, known, tick, self.settings))}, mesh

    def explain_place(self, name: str, tick: int) -> Json:
        """The tick runs again, with the place tested whatever the screen says."""
        name = resolve(name, sorted({x for link in self.links(tick) for x in (*link.ends, *link[:2])}), "site or host")
        if self._mesh:
            outcome = replay(self._mesh, self.settings, None, tick, watched=name)
            incidents, looks = outcome.incidents, outcome.looks
        else:
            before, start = tick - self.settings.windows.tick, tick - self.settings.history("throughput")
            known = (self.store.intervals(start, tick), self.store.incidents(start, tick)) if self.store else ([], [])
            state, source = State.rebuilt(before, *known), self.source(tick - self.settings.history())
            (result,) = run_ticks(source, [tick], state, self.settings, watched=name)
            incidents, looks = [*state.incidents.values()], result.looks
        own = [each.to_json() for each in by_urgency(incidents) if each.is_open and name in each.suspects]
        return {"place": name, "tick": iso(tick), "incidents": own, "looks": in_words(looks, tick)}


@contextmanager
def open_desk(
    settings: Settings, mesh: Mesh | None = None, stored: bool = True, read_only: bool = False
) -> Iterator[Desk]:
    with ExitStack() as cleanup:
        exists = stored and (settings.state_dir / "results.db").exists()
        store = cleanup.enter_context(closing(Store(settings.state_dir, read_only))) if exists else None
        yield Desk(settings, store, mesh, cleanup)
