"""The one way through: source, windows, detectors, intervals, incidents. Every job runs its ticks here."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from ..conf import Settings
from ..models.compiled import limit_threads, thread_count
from .evidence.chunk import Findings
from .evidence.links import Presence, Task, run_task
from .evidence.opinions import Detail, Tally
from .evidence.survey import CONSTANT, SCORED, TOO_SHORT
from .incidents.update import annotate, update_incidents
from .measurements.mesh import METRICS, Link, LinkKey, Source, Span, unique_links
from .measurements.selection import select_links
from .places.host_view import HostViews
from .places.topology import Topology
from .records.findings import Incident, Interval
from .records.state import State

LINKS_PER_CHUNK = 320
TaskResult = list[tuple[Findings, Presence]]
Runner = Callable[[Sequence[Task]], Iterable[TaskResult]]


@dataclass(frozen=True)
class TickResult:
    tick: int
    intervals: list[Interval]  # those that this tick opened or changed
    incidents: list[Incident]
    earlier_incidents: Mapping[str, Incident]  # the open ones as they were before this tick
    details: Mapping[str, Detail]
    links: Sequence[Link]
    presence: Presence
    tally: Tally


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


def _watched_links(source: Source, span: Span, state: State, settings: Settings) -> list[Link]:
    """Links with an open interval stay, even if their data is gone, so that the interval can close."""
    links = select_links(source.list_links(span), settings)
    keys = {link.key for link in links}
    orphans = [
        Link(*each.link_key, each.src_site, each.dest_site)
        for each in state.intervals.values()
        if each.is_open and not each.is_host_view and each.link_key not in keys
    ]
    return unique_links([*links, *orphans])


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
) -> Iterator[TickResult]:
    """Run consecutive ticks from one reading of the source. `state` is current whenever a result is yielded."""
    links = _watched_links(source, Span.for_ticks(ticks, settings), state, settings)
    of_link: dict[LinkKey, list[Interval]] = defaultdict(list)
    for interval in state.intervals.values():
        of_link[interval.link_key].append(interval)
    size = min(LINKS_PER_CHUNK, max(-(-len(links) // min_chunks), 1))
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
    topology = Topology(links)
    hosts = HostViews(source, topology, settings, details > 0)
    history = {metric: settings.history(metric) for metric in METRICS}

    for tick, parts in zip(ticks, zip(*runner(tasks), strict=True), strict=True):
        findings, presence = Findings(), Presence.join([presence for _, presence in parts])
        for part, _ in parts:
            findings.changed |= part.changed
            findings.details |= part.details
            findings.signs += part.signs
            findings.tally.merge(part.tally)
        topology.last_seen, topology.cadence = presence.last_seen, presence.cadence
        with limit_threads(settings.threads):
            hosts.judge(tick, (state.intervals | findings.changed).values(), findings)
        findings.keep_worst_details(details)
        with findings.tally.timing("incidents"):
            changed = annotate(state, findings.changed, findings.signs, tick, settings)
            incidents = update_incidents(state, changed, topology, tick, settings)
        earlier = state.incidents
        state.intervals |= changed
        state.advance(tick, incidents, history)
        findings.tally.counts.update(
            links=int((presence.samples > 0).any(axis=1).sum()),
            series_scored=int((presence.status == SCORED).sum()),
            series_too_short=int((presence.status == TOO_SHORT).sum()),
            series_constant=int((presence.status == CONSTANT).sum()),
            intervals_opened=sum(each.detected_at == tick for each in changed.values()),
            intervals_open=sum(each.is_open for each in state.intervals.values()),
            incidents_opened=sum(id not in earlier for id in incidents),
            incidents_open=len(state.incidents),
        )
        intervals = [changed[id] for id in sorted(changed)]
        yield TickResult(
            tick, intervals, list(incidents.values()), earlier, findings.details, links, presence, findings.tally
        )
