"""Reviews a period: it works out each site's figures, sets them beside the period before, and ranks the sites."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from ...conf import InputError, Settings
from ...conf.settings import Mute
from ...conf.times import DAY, iso
from ..facts.meter import Meter, middle
from ..facts.periods import Period
from ..measurements.mesh import METRICS, Link
from ..records import wording
from ..records.encoding import Json
from ..records.problems import ProblemPlace
from ..records.series import UDP
from ..records.vocabulary import Metric, Side
from ..store.store import Store
from .figures import ROW_FIELDS, SIDES, ReviewedIncident, ReviewedProblem, SiteFigures, SiteReview
from .hours import Stretch, hours_in, stretches_by_site

LONGEST = 366 * DAY
FIELDS = ROW_FIELDS

_SiteLevels = dict[tuple[Metric, Side], float | None]


class Review(NamedTuple):
    """The review of a period."""

    period: Period
    rows: list[Json]  # Each is a `SiteReview` as JSON. The site that fared worst comes first.
    notes: list[str]  # These say where the figures are incomplete.


def has_figures(row: Json) -> bool:
    """Say whether a row has any hours or levels for the reviewed period."""
    return SiteFigures.from_json(row).has_any


def _time_watched(store: Store, period: Period, settings: Settings) -> int:
    """Return for how many ms of the period ticks have run. A tick covers the time up to itself."""
    start, end = period
    tick_count = len(store.past.ticks(start + 1, end)) or store.ticks.count(start + 1, end)
    return tick_count * settings.windows.tick


def _levels_by_site(store: Store, links: Sequence[Link], period: Period) -> dict[str, _SiteLevels]:
    """Return the median level of the links from, and to, each site of these links. UDP tests are left out."""
    counted_links = [link for link in links if link.test != UDP]
    link_numbers: dict[tuple[str, Side], list[int]] = defaultdict(list)
    for number, link in enumerate(counted_links):
        src_site, dest_site = link.ends
        link_numbers[src_site, Side.FROM].append(number)
        link_numbers[dest_site, Side.TO].append(number)

    meter = Meter(store.levels)
    link_levels = {metric: meter.daily(counted_links, metric, *period) for metric in METRICS}
    sites: set[str] = set()
    for link in links:
        sites.update(link.ends)
    levels: dict[str, _SiteLevels] = defaultdict(dict)
    for site, metric, side in product(sites, METRICS, SIDES):
        levels[site][metric, side] = middle(link_levels[metric][link_numbers[site, side]])
    return levels


def _problems_by_site(store: Store, time: int) -> dict[str, list[ReviewedProblem]]:
    """Return each site's standing problems at this time, without those that are accepted or are the whole mesh's."""
    problems_by_site = defaultdict(list)
    for problem in store.problems.open_at(time):
        if problem.place == ProblemPlace.MESH or problem.accepted:
            continue
        reviewed = ReviewedProblem(
            id=problem.id, kind=problem.kind, place=problem.place, severity=problem.severity, summary=problem.summary
        )
        for site in problem.sites:
            problems_by_site[site].append(reviewed)
    return problems_by_site


def _incidents_of(stretches: Sequence[Stretch]) -> list[ReviewedIncident]:
    """Return the incidents that the stretches belong to, each with its hours, the earliest first."""
    stretches_by_incident = defaultdict(list)
    for stretch in stretches:
        stretches_by_incident[stretch.incident.id].append(stretch)
    incidents = []
    for id, its_stretches in stretches_by_incident.items():
        first = its_stretches[0]
        hours = hours_in(its_stretches)
        incidents.append(ReviewedIncident(id=id, start=first.start, hours=hours, summary=first.incident.summary))
    return sorted(incidents, key=lambda incident: iso(incident.start))


def _site_figures(
    levels: _SiteLevels, stretches: Sequence[Stretch], problems: list[ReviewedProblem], was_watched: bool
) -> SiteFigures:
    """Put a site's figures together. Without an incident, its hours are 0 only if it was measured and ticks ran."""
    was_measured = any(level is not None for level in levels.values())
    hours_degraded = None
    hours_silent = None
    if stretches or (was_watched and was_measured):
        hours_degraded = hours_in(stretch for stretch in stretches if not stretch.is_silent)
        hours_silent = hours_in(stretch for stretch in stretches if stretch.is_silent)
    return SiteFigures(
        hours_degraded=hours_degraded,
        hours_silent=hours_silent,
        levels=levels,
        problems=problems,
        incidents=_incidents_of(stretches),
    )


def _figures_by_site(
    store: Store, links: Sequence[Link], mutes: Sequence[Mute], period: Period, was_watched: bool
) -> dict[str, SiteFigures]:
    """Return the figures of every site of these links for one period."""
    start, end = period
    levels_by_site = _levels_by_site(store, links, period)
    stretches = stretches_by_site(store.incidents.naming_places(start, end), links, mutes, period)
    problems = _problems_by_site(store, end)
    return {
        site: _site_figures(levels, stretches.get(site, []), problems.get(site, []), was_watched)
        for site, levels in levels_by_site.items()
    }


def _is_empty(figures_by_site: Mapping[str, SiteFigures]) -> bool:
    return not any(figures.has_any for figures in figures_by_site.values())


def _caveats(name: str, figures_by_site: Mapping[str, SiteFigures], watched: int, enough: int) -> list[str]:
    """Return a note if the period of this name has no measurements, or was watched for less than `enough` ms."""
    if _is_empty(figures_by_site):
        return [f"There are no measurements of {name}."]
    if watched >= enough:
        return []
    if not watched:
        return [f"Ticks have run for none of {name}, so its hours are unknown."]
    return [f"Ticks have run for only {wording.duration(watched)} of {name}, so its hours are too low."]


def _worst_first(site: str, figures: SiteFigures) -> tuple[float, int, str]:
    """Return a sort key that ranks sites by their bad hours, and then by their most severe standing problem."""
    highest_severity = max((problem.severity for problem in figures.problems), default=0)
    return -(figures.total_hours or 0), -highest_severity, site


def review(store: Store, links: Sequence[Link], mutes: Sequence[Mute], period: Period, settings: Settings) -> Review:
    """Review the period for every site of these links. `mutes` hold the planned downtime, which does not count."""
    start, end = period
    length = end - start
    if not 0 < length <= LONGEST:
        raise InputError("a review needs a period that ends after it starts, and is at most a year long")
    watched = _time_watched(store, period, settings)
    figures = _figures_by_site(store, links, mutes, period, was_watched=watched > 0)
    if _is_empty(figures):
        raise InputError(f"there are no measurements from {wording.period(start, end)}{store.levels.extent()}")

    period_before = (start - length, start)
    watched_before = _time_watched(store, period_before, settings)
    previous = _figures_by_site(store, links, mutes, period_before, was_watched=watched_before > 0)

    all_but_one_tick = length - settings.windows.tick
    notes = _caveats("this period", figures, watched, enough=all_but_one_tick)
    notes += _caveats("the period before", previous, watched_before, enough=all_but_one_tick)

    ranked_sites = sorted(figures, key=lambda site: _worst_first(site, figures[site]))
    rows = [
        SiteReview(site=site, rank=rank, period=period, figures=figures[site], previous=previous[site]).to_json()
        for rank, site in enumerate(ranked_sites, start=1)
    ]
    return Review(period, rows, notes)
