"""The review of a period: each site's hours, levels and problems beside those of the period before, and its rank."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from ...conf import InputError, Settings
from ...conf.times import DAY
from ..measurements.directory import Directory
from ..measurements.mesh import METRICS, Link, Span
from ..records import wording
from ..records.problems import Problem, ProblemPlace, worst_first
from ..records.series import UDP
from ..records.vocabulary import Side
from ..standing.survey import LevelSurvey
from ..store.store import Store
from .downtime import muted_times
from .hours import SiteHours, SiteLookup, Stretch, hours_in, incidents_at_places
from .levels import PeriodLevels, end_of_levels_at
from .periods import Period, length_of
from .problems import fresh_listing, problems_at, stored_listing
from .records import RecordsAt
from .repairs import Repair, ranked_repairs
from .results import ResultLog, SomeSeries
from .silences import Silences
from .site_review import SIDES, AuditOrigin, Coverage, Hours, ReviewedIncident, SiteFigures, SiteLevels, SiteReview

LONGEST = 366 * DAY
# An audit of more links, or of more days of all links together, takes too long for a page to wait for.
_MOST_LINKS_AUDITED = 4000
_MOST_LINK_DAYS_AUDITED = 200_000


@dataclass(frozen=True, kw_only=True)
class Review:
    """The review of a period. Each period's figures are as they were known at its end."""

    coverage: Coverage
    previous_coverage: Coverage
    sites: list[SiteReview]  # The site that fared worst comes first.
    repairs: list[Repair]  # These are the standing problems at its end. The one that costs most comes first.

    @property
    def period(self) -> Period:
        return self.coverage.period

    @property
    def troubled_count(self) -> int:
        """How many sites had hours that were degraded or silent."""
        return sum(site.figures.total_hours > 0 for site in self.sites)


@dataclass(frozen=True, kw_only=True)
class ReviewSources:
    """What a review is worked out from."""

    store: Store
    links: Sequence[Link]
    directory: Directory  # It has the calendars of downtimes.
    settings: Settings
    until: int  # Nothing counts that came later, even within the period.
    is_replay_of_files: bool  # Its reader has waited for the replay, and can wait for an audit of any size too.


def review(sources: ReviewSources, period: Period) -> Review:
    """Review the period for each site of which anything is known, in it or in the period before."""
    start, end = period
    length = end - start
    if not 0 < length <= LONGEST:
        raise InputError("a review needs a period that ends after it starts, and is at most a year long")

    reviewer = _Reviewer(sources)
    coverage, figures, problems = reviewer.of_period(period)
    if not coverage.has_measurements:
        raise InputError(f"there are no measurements from {wording.period(start, end)}{sources.store.levels.extent()}")
    previous_coverage, previous, _ = reviewer.of_period((start - length, start))

    known_sites = [site for site in figures if figures[site].says_anything or previous[site].says_anything]
    ranked_sites = sorted(known_sites, key=lambda site: _worst_first(site, figures[site]))
    sites = [
        SiteReview(site=site, rank=rank, figures=figures[site], previous=previous[site])
        for rank, site in enumerate(ranked_sites, start=1)
    ]
    return Review(coverage=coverage, previous_coverage=previous_coverage, sites=sites, repairs=ranked_repairs(problems))


def _worst_first(site: str, figures: SiteFigures) -> tuple[float, int, str]:
    """Return a sort key that ranks sites by their bad hours, and then by their most severe standing problem."""
    highest_severity = max((problem.severity for problem in figures.problems), default=0)
    return -figures.total_hours, -highest_severity, site


class _KnownProblems(NamedTuple):
    """The standing problems of a time, open or ended, and the audit that found them."""

    all: list[Problem]
    audit: AuditOrigin


class _Reviewer:
    """Works out the figures of any period. What does not depend on the period is worked out once."""

    def __init__(self, sources: ReviewSources) -> None:
        self._store = sources.store
        self._links = sources.links
        self._directory = sources.directory
        self._settings = sources.settings
        self._until = sources.until
        self._is_replay_of_files = sources.is_replay_of_files
        self._sites = SiteLookup(self._links)
        self._results = ResultLog(self._store, self._settings.windows.tick)
        self._silences = Silences(self._results, self._links, self._settings)

    @cached_property
    def _links_by_site(self) -> dict[str, dict[Side, list[Link]]]:
        """The links from and to each site. UDP tests are left out."""
        links: dict[str, dict[Side, list[Link]]] = defaultdict(lambda: {side: [] for side in SIDES})
        for link in self._links:
            for site, side in zip(link.ends, SIDES, strict=True):
                of_site = links[site]  # So a site with nothing but UDP tests is listed too.
                if link.test != UDP:
                    of_site[side].append(link)
        return links

    def of_period(self, period: Period) -> tuple[Coverage, dict[str, SiteFigures], list[Problem]]:
        """Return how much is known of the period, the figures of every site, and the problems known at its end."""
        start, asked_end = period
        end = min(asked_end, self._until)
        watched = self._ticks_in((start, end)) * self._settings.windows.tick
        levels = PeriodLevels.read(self._store.levels, start, end)
        levels_by_site = self._levels_by_site(levels)
        problems = self._problems_at(end)
        stretches_by_site = self._stretches_by_site((start, end), problems.all)

        hours_by_site = {}
        for site, site_levels in levels_by_site.items():
            stretches = stretches_by_site.get(site, [])
            was_tested = watched and (self._was_tested(site, end) if levels.is_empty else site_levels)
            if stretches or was_tested:
                hours_by_site[site] = _hours_of(stretches)

        coverage = Coverage(
            period=period,
            watched=watched,
            is_whole=watched >= length_of(period) - self._settings.windows.tick,
            has_levels=not levels.is_empty,
            has_measurements=bool(hours_by_site) or any(levels_by_site.values()),
            audit=problems.audit,
        )
        problems_by_site = _listed_by_site(problems.all)
        figures = {
            site: SiteFigures(
                coverage=coverage,
                hours=hours_by_site.get(site),
                levels=site_levels,
                problems=problems_by_site.get(site, []),
                incidents=_incidents_of(stretches_by_site.get(site, [])),
            )
            for site, site_levels in levels_by_site.items()
        }
        return coverage, figures, problems.all

    def _ticks_in(self, period: Period) -> int:
        """Count the ticks that have run in the period. A tick covers the time up to itself."""
        start, end = period
        return len(self._store.past.ticks(start + 1, end)) or self._store.ticks.count(start + 1, end)

    def _levels_by_site(self, levels: PeriodLevels) -> dict[str, SiteLevels]:
        """Return the level of the typical link from, and to, each site."""
        levels_by_site: dict[str, SiteLevels] = {}
        for site, links_by_side in self._links_by_site.items():
            groups = {side: levels.group_of(links) for side, links in links_by_side.items()}
            levels_by_site[site] = {}
            for metric, side in product(METRICS, SIDES):
                if figure := levels.typical(groups[side], metric):
                    levels_by_site[site][metric, side] = figure
        return levels_by_site

    def _was_tested(self, site: str, time: int) -> bool:
        """Ask the last tick by that time whether the site had tests. This serves a period without a day of levels."""
        links = [link for of_side in self._links_by_site[site].values() for link in of_side]
        return bool(self._results.tested_metrics(SomeSeries(links, METRICS), min(time, self._last_tick)))

    @cached_property
    def _last_tick(self) -> int:
        _, last_memo = self._store.past.period()
        return self._store.ticks.last() or last_memo or 0

    def _problems_at(self, time: int) -> _KnownProblems:
        """Return the problems of that time. If no audit had run by then, the levels up to it are audited now.

        So they are in a replay of files whose last audit has missed a day, since that is audited only weekly.
        """
        audited_at = stored_listing(self._store, time, is_past=True).audited_at
        known = problems_at(self._store, time) if audited_at is not None else {}
        until = end_of_levels_at(self._store.levels, time)
        if audited_at is not None and (not self._is_replay_of_files or until - audited_at < DAY):
            return _KnownProblems(list(known.values()), AuditOrigin.STORED)
        if not self._is_replay_of_files and not self._is_quick_to_audit(until):
            return _KnownProblems([], AuditOrigin.NONE)
        levels = self._store.levels.read_latest(self._settings.levels.keep, until)
        if not levels.table.any():
            return _KnownProblems([], AuditOrigin.FRESH)
        listing = fresh_listing(LevelSurvey(levels, self._settings, self._directory), known)
        audited = {problem.id: problem for problem in (*listing.open, *listing.ended)}
        return _KnownProblems(list((known | audited).values()), AuditOrigin.FRESH)

    def _is_quick_to_audit(self, until: int) -> bool:
        days = (until - (self._store.levels.first_day() or until)) // DAY
        return len(self._links) <= _MOST_LINKS_AUDITED and len(self._links) * days <= _MOST_LINK_DAYS_AUDITED

    def _stretches_by_site(self, period: Period, problems: Sequence[Problem]) -> Mapping[str, list[Stretch]]:
        start, end = period
        span = Span(start=start, throughput_start=0, end=end)
        configured_mutes = self._directory.applied_to(self._settings, self._links, span).mutes
        hours = SiteHours(
            period=(start, min(end, self._last_tick)),
            incidents=incidents_at_places(self._store, period, self._settings),
            problems=problems,
            muted=muted_times(configured_mutes, RecordsAt(self._store, end), self._directory),
            sites=self._sites,
            silences=self._silences,
            settings=self._settings,
        )
        return hours.stretches_by_site()


def _listed_by_site(problems: Sequence[Problem]) -> dict[str, list[Problem]]:
    """List the open problems that nobody has accepted under each of their sites. Those of the mesh are no site's."""
    problems_by_site = defaultdict(list)
    for problem in sorted(problems, key=worst_first):
        is_listed = problem.is_open and not problem.accepted
        if is_listed and problem.place != ProblemPlace.MESH:
            for site in problem.sites:
                problems_by_site[site].append(problem)
    return problems_by_site


def _hours_of(stretches: Sequence[Stretch]) -> Hours:
    return Hours(
        degraded=hours_in(stretch for stretch in stretches if not stretch.is_silent),
        silent=hours_in(stretch for stretch in stretches if stretch.is_silent),
        total=hours_in(stretches),
    )


def _incidents_of(stretches: Sequence[Stretch]) -> list[ReviewedIncident]:
    """Return the incidents that the stretches belong to, each with its hours, the earliest first."""
    incidents = {}
    stretches_by_id = defaultdict(list)
    for stretch in stretches:
        if stretch.incident:
            incidents[stretch.incident.id] = stretch.incident
            stretches_by_id[stretch.incident.id].append(stretch)
    reviewed = []
    for id, its_stretches in stretches_by_id.items():
        start = min(stretch.began for stretch in its_stretches)
        reviewed.append(ReviewedIncident(incident=incidents[id], start=start, hours=hours_in(its_stretches)))
    return sorted(reviewed, key=lambda listed: (listed.start, listed.incident.id))
