"""The one way from measurements to incidents. Every job runs its ticks here, and `_Run.tick` lists the stages."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from enum import Flag, auto

import numpy as np

from ..conf import Settings
from ..models.compiled import Array, limit_threads
from .evidence.assessment import assess
from .evidence.conditions import Condition, by_fault
from .evidence.labels import follow_labels
from .evidence.links import Evidence
from .evidence.opinions import Detail
from .evidence.readings import Readings
from .evidence.recent import RecentIntervals
from .evidence.survey import SeriesStatus
from .evidence.tally import Tally
from .evidence.tasks import Runner, chunks_of, on_threads, tasks_for
from .evidence.traceroutes import RouteJoiner
from .evidence.verdicts import Verdicts
from .evidence.withdrawal import under_new_settings, watched_links, with_their_tests
from .incidents import tracker
from .incidents.advancing import Advancer
from .incidents.closing import Closing
from .incidents.description import Describer
from .incidents.matching import Matcher
from .incidents.members import Members
from .incidents.remeasuring import Remeasurer
from .measurements.directory import EMPTY, Directory
from .measurements.mesh import Link, LinkKey, Mesh, Source, Span, unique_links
from .measurements.probes import with_probes
from .measurements.rereading import KeptInMemory, only_throughput
from .measurements.selection import with_sites
from .places.causes import with_causes
from .places.checks import PlaceCheck
from .places.claim import Claim, SilenceClaim, SilentTest, conditions_of
from .places.concerns import KnownFaults
from .places.dating import Dater
from .places.degradation import DegradationClaims
from .places.expected import ExpectedTests
from .places.faint import FaintScan
from .places.health import PlaceHealth
from .places.host_view import HostViews
from .places.listing import Places
from .places.pooled import PlaceTester
from .places.reroutes import reroute_claims
from .places.silence import SilenceClaims
from .places.topology import Topology, topology_of
from .records.fault import Fault
from .records.incident import Incident
from .records.interval import Interval
from .records.problems import Problem
from .records.state import State
from .records.vocabulary import IncidentKind
from .scoring.growing import DetailMakers, GrowingScores

PatternsAt = Callable[[int], Sequence[Problem]]  # It returns the patterns that a tick knows.


class Extra(Flag):
    """Work that no decision reads. A replay may leave out what it will not show."""

    DESCRIPTIONS = auto()  # Faults are written up as incidents. Without this there are no incidents.
    GROWING_SCORES = auto()  # Intervals are scored again as they gain samples.


ALL_EXTRAS = Extra.DESCRIPTIONS | Extra.GROWING_SCORES


@dataclass(frozen=True, kw_only=True)
class TickResult:
    """What one tick found. The state holds everything else that is open or recent."""

    tick: int
    settings: Settings  # These include what the directory adds.
    links: Sequence[Link]
    series: Array  # It has an `evidence.readings.SERIES` for each link and metric.
    tally: Tally
    intervals: list[Interval]  # This tick opened or changed these.
    incidents: list[Incident]  # This tick opened or changed these.
    earlier_incidents: Mapping[str, Incident]  # These are all the state's incidents, as they were before this tick.
    # These are the changed intervals as they were before this tick. A new one is None.
    earlier_intervals: Mapping[str, Interval | None] = field(default_factory=dict)
    faults: Mapping[str, Fault] = field(default_factory=dict)  # This tick opened or changed these.
    details: Mapping[str, Detail] = field(default_factory=dict)  # This is the data behind the worst intervals.
    checks: Sequence[PlaceCheck] = ()  # The faint scan made these at the watched place.
    conditions: Sequence[Condition] = ()
    muted: Sequence[Interval] = ()  # These are open, but have no condition.
    blamed: Sequence[Incident] = ()  # These are open, and name a site or a host.
    silent_tests: Sequence[SilentTest] = ()  # These are the tests of the open silences.
    open_fault_ids: Set[str] = frozenset()
    quiet_for: int = 0  # Tests have been meant to run for so many ms since the newest result.


class _Stages:
    """The stages of one tick that see the whole mesh. This class only hands each stage what it needs."""

    def __init__(
        self,
        tick: int,
        settings: Settings,
        source: Source,
        directory: Directory,
        places: Places,
        recent: RecentIntervals,
        faults: Mapping[str, Fault],
        tally: Tally,
    ) -> None:
        self._tick = tick
        self._settings = settings
        self._source = source
        self._directory = directory
        self._places = places
        self._topology = places.topology
        self._recent = recent
        self._faults = KnownFaults(faults, places.topology)
        self._tester = PlaceTester(source, places.topology.links, settings, tally, tick)
        self._dater = Dater(source, places.topology.links, settings, tick)
        self._health = PlaceHealth(places, recent, settings)
        self.expected = ExpectedTests(places, directory.plan, source, tick, settings)
        self.members = Members(recent, places, settings)

    def conditions(self, readings: Readings) -> list[Condition]:
        """Give a condition to each series that is not plainly well, with the signs of its cause."""
        topology = self._topology
        assessed = assess(
            readings, topology.links, topology.numbers, self._recent, self.expected.pauses, self._settings
        )
        faults = self._faults.by_id.values()
        return with_causes(assessed, readings.moves, self._places, faults, self._recent, self._settings)

    def claims(self, conditions: Sequence[Condition], watched: str | None) -> tuple[list[Claim], list[PlaceCheck]]:
        """Find the places that are degraded, rerouted or silent. Also returns the checks of the watched place."""
        held = by_fault(conditions)
        faint = FaintScan(
            tick=self._tick,
            settings=self._settings,
            places=self._places,
            faults=self._faults,
            recent=self._recent,
            tester=self._tester,
            dater=self._dater,
            watched=watched,
        )
        degradations = DegradationClaims(
            tick=self._tick,
            settings=self._settings,
            conditions=conditions,
            held=held,
            places=self._places,
            faults=self._faults,
            recent=self._recent,
            health=self._health,
            tester=self._tester,
            faint=faint,
        ).find()
        reroutes = reroute_claims(degradations, self._places, self._faults, self._tick, self._settings)
        tolerance = self._settings.incidents.onset_tolerance
        silences = SilenceClaims(self.expected, self._topology, self._faults, held, tolerance).find()
        return [*degradations, *reroutes, *silences], faint.watched_checks

    def updates(self, claims: Sequence[Claim], conditions: Sequence[Condition]) -> tracker.UpdatesByFault:
        """Match the claims with the known faults, and move every fault on."""
        held = by_fault(conditions)
        closing = Closing(
            tick=self._tick,
            settings=self._settings,
            places=self._places,
            recent=self._recent,
            held=held,
            health=self._health,
            dater=self._dater,
            expected=self.expected,
        )
        advancer = Advancer(
            tick=self._tick,
            settings=self._settings,
            places=self._places,
            faults=self._faults,
            held=held,
            recent=self._recent,
            members=self.members,
            closing=closing,
        )
        matches = Matcher(self._faults, held, self._topology, self._settings).match(claims)
        return tracker.advance(matches, advancer)

    def incidents(self, updates: tracker.UpdatesByFault, earlier: Mapping[str, Incident]) -> dict[str, Incident]:
        """Write the updates into the incidents. Returns those that have changed."""
        remeasurer = Remeasurer(self._source, self._settings, self._tick)
        describer = Describer(self._places, remeasurer, self._settings, self._directory.patterns)
        return tracker.describe(updates, earlier, describer, self._directory, self._topology.site_of, self._tick)

    def silent_tests(self, claims: Sequence[Claim], open_faults: Sequence[Fault]) -> list[SilentTest]:
        """Return the tests that are claimed as silent, and those of the open silences that no claim has renewed."""
        tests = []
        for claim in claims:
            if isinstance(claim, SilenceClaim):
                tests += claim.tests
        for fault in open_faults:
            if fault.kind == IncidentKind.SILENCE:
                tests += self.expected.still_silent(fault)
        return tests

    def score(self, moved: Mapping[str, Fault]) -> DetailMakers:
        """Score the intervals that have gained samples, for analysts."""
        faults = [*self._faults.at_places, *moved.values()]
        return GrowingScores(self._source, self._places, self._recent, self._tester, self._settings).score(faults)


@dataclass(kw_only=True)
class _Run:
    """What the ticks of one run share."""

    state: State
    settings: Settings
    source: Source
    directory: Directory
    topology: Topology
    routes: RouteJoiner
    recent: RecentIntervals
    host_views: HostViews | None
    most_details: int
    watched: str | None
    extras: Extra

    def tick(self, tick: int, evidence: Sequence[Evidence], revised: Sequence[Interval]) -> TickResult:
        """Run one tick on the evidence of every chunk, and bring the state up to date.

        `revised` are the intervals that new settings have changed.
        """
        readings = Readings.join([chunk.readings for chunk in evidence])
        places = Places(self.topology, readings.series, self.routes.join([chunk.routes for chunk in evidence]))
        self.recent.begin(tick, self.state.intervals)
        for interval in revised:
            self.recent.put(interval)

        with limit_threads(self.settings.threads):
            verdicts = self._verdicts(tick, evidence, places)
            tally = verdicts.tally
            with tally.timing("incidents"):
                details = self._take(verdicts)
                stages = _Stages(
                    tick, self.settings, self.source, self.directory, places, self.recent, self.state.faults, tally
                )
                conditions = stages.conditions(readings)
                claims, checks = stages.claims(conditions, self.watched)
                updates = stages.updates(claims, conditions)
                faults = tracker.moved_faults(updates)
                incidents = stages.incidents(updates, self.state.incidents) if Extra.DESCRIPTIONS in self.extras else {}
            with tally.timing("scores"):
                rescored = stages.score(faults) if Extra.GROWING_SCORES in self.extras else {}

        intervals = dict(sorted(self.recent.changed.items()))
        earlier_intervals = {id: self.state.intervals.get(id) for id in intervals}
        earlier_incidents = self.state.incidents
        self.state.intervals |= intervals
        self.state.advance(tick, faults, incidents, self.recent.history, self.recent.take_aged_ids())

        open_faults = [fault for fault in self.state.faults.values() if fault.is_open]
        open_incidents = [incident for incident in self.state.incidents.values() if incident.is_open]
        blamed = [incident for incident in open_incidents if incident.suspects]
        # The faint scan makes conditions of its own. Each of its claims has a test; others only repeat a condition.
        of_tested_claims = conditions_of(claim for claim in claims if claim.test)
        result = TickResult(
            tick=tick,
            settings=self.settings,
            links=self.topology.links,
            series=readings.series,
            tally=tally,
            intervals=list(intervals.values()),
            incidents=list(incidents.values()),
            earlier_incidents=earlier_incidents,
            earlier_intervals=earlier_intervals,
            faults=faults,
            details=_worst_details(details | stages.members.details, rescored, intervals, self.most_details),
            checks=checks,
            conditions=conditions + of_tested_claims,
            muted=self._open_but_muted(),
            blamed=blamed,
            silent_tests=stages.silent_tests(claims, open_faults),
            open_fault_ids={fault.id for fault in open_faults},
            quiet_for=stages.expected.quiet_for(),
        )
        _count(result, live_links=int(np.count_nonzero(places.is_live)), open_intervals=self.recent.open_count)
        return result

    def _verdicts(self, tick: int, evidence: Sequence[Evidence], places: Places) -> Verdicts:
        """Put the verdicts of all chunks together. Where a host's flag alone opens an interval, add those."""
        verdicts = Verdicts()
        for chunk in evidence:
            verdicts.merge(chunk.verdicts)
        if self.host_views:
            self.host_views.judge(places, tick, self.state.intervals.values(), verdicts)
        return verdicts

    def _take(self, verdicts: Verdicts) -> dict[str, Detail]:
        """Keep the verdicts' intervals. Returns their details, under the ids that they are kept by."""
        details = {}
        for interval in verdicts.intervals():
            kept_id = self.recent.take(interval)
            if detail := verdicts.detail_of(interval):
                details[kept_id] = detail
        return details

    def _open_but_muted(self) -> list[Interval]:
        if not self.settings.mutes:
            return []
        muted = [interval for interval in self.state.intervals.values() if interval.muted]
        return [interval for interval in muted if interval.is_open]


def _worst_details(
    details: Mapping[str, Detail], rescored: DetailMakers, intervals: Mapping[str, Interval], most: int
) -> dict[str, Detail]:
    """Return the data behind the most severe intervals. Data is made only for those of `rescored` that can be kept."""

    def worst_first(id: str) -> tuple[int, str]:
        return -intervals[id].severity, id

    candidates = dict(details)
    for id in sorted(rescored, key=worst_first)[:most]:
        if make_detail := rescored[id]:
            candidates[id] = make_detail()
    return {id: candidates[id] for id in sorted(candidates, key=worst_first)[:most]}


def _count(result: TickResult, live_links: int, open_intervals: int) -> None:
    """Add the counts of links, series and records to the tick's tally."""
    series_by_status = np.bincount(result.series["status"].ravel(), minlength=len(SeriesStatus)).tolist()
    result.tally.counts.update(
        links=live_links,
        series_scored=series_by_status[SeriesStatus.SCORED],
        series_too_short=series_by_status[SeriesStatus.TOO_SHORT],
        series_constant=series_by_status[SeriesStatus.CONSTANT],
        intervals_opened=sum(interval.detected_at == result.tick for interval in result.intervals),
        intervals_open=open_intervals,
        incidents_opened=sum(incident.id not in result.earlier_incidents for incident in result.incidents),
        incidents_open=len(result.open_fault_ids),
    )


def _for_rereading(source: Source, links: Sequence[Link], span: Span, tick_count: int, chunk_count: int) -> Source:
    """Spare an archive the small readings of many ticks, whose later stages each read some links again.

    A mesh of one chunk is in memory at once anyway, so all of it is kept. Of a larger one, only throughput tests are.
    """
    if isinstance(source, Mesh) or tick_count == 1:
        return source
    return KeptInMemory(source, links, span if chunk_count == 1 else only_throughput(span))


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
    patterns_at: PatternsAt | None = None,
    extras: Extra = ALL_EXTRAS,
) -> Iterator[TickResult]:
    """Run consecutive ticks from one reading of the source. `state` is current whenever a result is yielded.

    First `runner` judges each link by itself, for all the ticks, in at least `min_chunks` chunks of links. Then each
    tick looks at the whole mesh. `late` maps a past tick to the links whose samples for it arrived after it had run.
    The worst `details` intervals of each tick keep their data. The site or host `watched` is always tested.
    `patterns_at` serves ticks of several days, which know other patterns than the directory does.
    """
    span = Span.for_ticks(ticks, settings)
    listed = unique_links(source.list_links(span))
    settings = directory.applied_to(settings, listed, span)
    source = with_probes(source, listed)

    # The links and the settings may have changed since the last run.
    follow_labels(state, with_sites(listed, settings))
    state.intervals |= with_their_tests(state.intervals.values(), listed)
    revised = under_new_settings(state.intervals.values(), ticks[0], settings)
    known = list((state.intervals | revised).values())
    links = watched_links(listed, known, settings)

    chunks = chunks_of(links, source, min_chunks)
    kept_source = _for_rereading(source, links, span, tick_count=len(ticks), chunk_count=len(chunks))
    chunk_source = kept_source if len(chunks) == 1 else source  # Workers read their chunks from the archive itself.
    tasks = tasks_for(chunks, chunk_source, known, ticks, settings, late or {}, details)
    evidence_by_chunk = list(runner(tasks))

    routes = RouteJoiner([by_tick[0].routes for by_tick in evidence_by_chunk], [len(chunk) for chunk in chunks])
    host_views = HostViews(kept_source, settings, keeps_details=details > 0) if settings.flags_hosts else None
    run = _Run(
        state=state,
        settings=settings,
        source=kept_source,
        directory=directory,
        topology=topology_of(tuple(links)),
        routes=routes,
        recent=RecentIntervals(settings),
        host_views=host_views,
        most_details=details,
        watched=watched,
        extras=extras,
    )
    evidence_by_tick = zip(*evidence_by_chunk, strict=True)
    for tick, evidence in zip(ticks, evidence_by_tick, strict=True):
        if patterns_at:
            run.directory = run.directory.knowing(patterns_at(tick))
        yield run.tick(tick, evidence, list(revised.values()) if tick == ticks[0] else [])
