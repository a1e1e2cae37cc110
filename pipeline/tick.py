"""The one way through: source, evidence, places, incidents. Every job runs its ticks here."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from ..conf import Settings
from ..models.compiled import Array, limit_threads, thread_count
from .evidence.chunk import LINKS_PER_CHUNK, Verdicts
from .evidence.conditions import Condition, assess
from .evidence.labels import follow_labels
from .evidence.links import Evidence, Task, run_task
from .evidence.opinions import Detail
from .evidence.readings import Readings
from .evidence.recent import RecentIntervals
from .evidence.survey import CONSTANT, SCORED, TOO_SHORT
from .evidence.tally import Tally
from .evidence.traceroutes import RouteJoiner
from .evidence.withdrawal import under_new_settings, with_their_tests
from .incidents.tracker import track
from .measurements.directory import EMPTY, Directory
from .measurements.mesh import METRICS, Link, LinkKey, Mesh, Source, Span, link_of, unique_links
from .measurements.probes import with_probes
from .measurements.rereading import ThroughputInMemory
from .measurements.selection import select_links, with_sites
from .places.causes import note_causes
from .places.claim import PlaceCheck, Situation
from .places.degradation import degradation_claims
from .places.host_view import HostViews
from .places.pooled import PlaceTester
from .places.reroutes import reroute_claims
from .places.silence import Silence
from .places.topology import Places, Topology
from .records.findings import Incident, Interval
from .records.state import State
from .scoring.growing import score_growing

_FEW_CHUNKS = 6
TaskResult = list[Evidence]
Runner = Callable[[Sequence[Task]], Iterable[TaskResult]]


@dataclass(frozen=True)
class TickResult:
    tick: int
    intervals: list[Interval]  # those that this tick opened or changed
    incidents: list[Incident]
    earlier_incidents: Mapping[str, Incident]  # as they were before this tick
    details: Mapping[str, Detail]
    links: Sequence[Link]
    series: Array  # evidence.readings.SERIES, links x metrics
    tally: Tally
    settings: Settings  # with what the directory adds
    checks: Sequence[PlaceCheck] = ()  # at the watched place
    conditions: Sequence[Condition] = ()
    muted: Sequence[Interval] = ()  # open ones, which have no condition
    earlier_intervals: Mapping[str, Interval | None] = field(default_factory=dict)  # of those that changed
    blamed: Sequence[Incident] = ()  # the open ones that name a site or host


def on_threads(tasks: Sequence[Task]) -> Iterable[TaskResult]:
    """A chunk per core; kernels release the interpreter lock. A single chunk gets every core."""
    with limit_threads(tasks[0].threads):
        workers = min(thread_count(), len(tasks))
        share = thread_count() // workers
    if workers == 1:
        return map(run_task, tasks)
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(run_task, [task._replace(threads=share) for task in tasks]))


def ticks_between(after: int, until: int, settings: Settings) -> range:
    """The ticks later than `after`, up to and including `until`."""
    period = settings.windows.tick
    return range((after // period + 1) * period, until + 1, period)


def _watched_links(listed: Iterable[Link], intervals: Iterable[Interval], settings: Settings) -> list[Link]:
    """Links with an open interval stay, even if their data is gone, so that the interval can close."""
    links = select_links(listed, settings)
    keys = {link.key for link in links}
    orphans = [
        link_of(each) for each in intervals if each.is_open and not each.is_host_view and each.link_key not in keys
    ]
    return unique_links([*links, *orphans]) if orphans else links


def run_ticks(
    source: Source,
    ticks: Sequence[int],
    state: State,
    settings: Settings,
    *,
    runner: Runner = on_threads,
    late: Mapping[int, set[LinkKey]] | None = None,
    details: int = 0,
    min_chunks: int = 1,
    watched: str | None = None,
    directory: Directory = EMPTY,
) -> Iterator[TickResult]:
    """Run consecutive ticks from one reading of the source. `state` is current whenever a result is yielded."""
    listed = unique_links(source.list_links(span := Span.for_ticks(ticks, settings)))
    settings, in_memory = directory.applied_to(settings, listed, span), isinstance(source, Mesh)
    source = with_probes(source, listed)
    follow_labels(state, with_sites(listed, settings))
    state.intervals |= with_their_tests(state.intervals.values(), listed)
    anew = under_new_settings(state.intervals.values(), ticks[0], settings)
    known = (state.intervals | anew).values()
    links = _watched_links(listed, known, settings)
    of_link: dict[LinkKey, list[Interval]] = defaultdict(list)
    for interval in known:
        if not interval.is_proved_by_place:  # a link is judged the same whatever its places have shown
            of_link[interval.link_key].append(interval)
    # Each chunk has a fixed cost at each tick. A large mesh that is in memory anyway can afford larger ones.
    largest = min(max(-(-len(links) // _FEW_CHUNKS), LINKS_PER_CHUNK), _FEW_CHUNKS * LINKS_PER_CHUNK)
    size = min(largest if in_memory else LINKS_PER_CHUNK, max(-(-len(links) // min_chunks), 1))
    chunks = [links[first : first + size] for first in range(0, max(len(links), 1), size)]
    tasks = [
        Task(
            source,
            chunk,
            [each for link in chunk for each in of_link[link.key]],
            ticks,
            settings,
            late or {},
            details,
            settings.threads,
        )
        for chunk in chunks
    ]
    topology, recent = Topology(links), RecentIntervals(settings)
    hosts = HostViews(source, settings, details > 0) if settings.flags_hosts else None
    near = source if in_memory or len(ticks) == 1 else ThroughputInMemory(source, links, span)
    history = {metric: settings.history(metric) for metric in METRICS}
    of_chunks = list(runner(tasks))
    routes = RouteJoiner([each[0].routes for each in of_chunks], [len(chunk) for chunk in chunks])

    for tick, parts in zip(ticks, zip(*of_chunks, strict=True), strict=True):
        verdicts, earlier = Verdicts(), state.incidents
        for part in parts:
            verdicts.merge(part.verdicts)
        readings = Readings.join([part.readings for part in parts])
        places = Places(topology, readings.series, routes.join([part.routes for part in parts]))
        recent.begin(tick, state.intervals)
        for interval in anew.values() if tick == ticks[0] else ():
            recent.put(interval)
        with limit_threads(settings.threads):
            if hosts:
                hosts.judge(places, tick, state.intervals.values(), verdicts)
            with verdicts.tally.timing("incidents"):
                kept_as = {id: recent.take(interval) for id, interval in sorted(verdicts.changed.items())}
                verdicts.details = {kept_as[id]: detail for id, detail in verdicts.details.items()}
                conditions = assess(readings, links, topology.numbers, recent, settings)
                tester = PlaceTester(near, links, settings, verdicts.tally, tick)
                now = Situation(tick, settings, places, recent, conditions, earlier, near, tester, watched, directory)
                note_causes(now, readings.moves)
                claims, silence = degradation_claims(now), Silence(now)
                claims += [*reroute_claims(now, claims), *silence.claims()]
                incidents = track(claims, now, silence, verdicts.details)
            with verdicts.tally.timing("scores"):
                scored = score_growing(now, incidents)
        verdicts.changed = dict(sorted(recent.changed.items()))
        for id in sorted(scored, key=lambda id: (-verdicts.changed[id].severity, id))[:details]:
            verdicts.details |= {id: detail()} if (detail := scored[id]) else {}
        verdicts.keep_worst_details(details)
        earlier_intervals = {id: state.intervals.get(id) for id in verdicts.changed}
        state.intervals |= verdicts.changed
        state.advance(tick, incidents, history)
        status = readings.series["status"]
        verdicts.tally.counts.update(
            links=int((readings.series["samples"] > 0).any(axis=1).sum()),
            series_scored=int((status == SCORED).sum()),
            series_too_short=int((status == TOO_SHORT).sum()),
            series_constant=int((status == CONSTANT).sum()),
            intervals_opened=sum(each.detected_at == tick for each in verdicts.changed.values()),
            intervals_open=sum(each.is_open for each in state.intervals.values()),
            incidents_opened=sum(id not in earlier for id in incidents),
            incidents_open=sum(each.is_open for each in state.incidents.values()),
        )
        changed = [*verdicts.changed.values()], [*incidents.values()]
        conditions += [each for claim in claims if claim.test for each in claim.conditions]
        muted = [each for each in state.intervals.values() if each.muted and each.is_open] if settings.mutes else []
        blamed = [each for each in state.incidents.values() if each.suspects and each.is_open]
        shown = verdicts.tally, settings, now.checks, conditions, muted, earlier_intervals, blamed
        yield TickResult(tick, changed[0], changed[1], earlier, verdicts.details, links, readings.series, *shown)
