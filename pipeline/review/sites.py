"""Words the review of a period: the ranking of all sites, and the sheet of each."""

import re
from collections.abc import Sequence
from urllib.parse import urlencode

from ...conf.times import DAY, as_datetime, iso
from ..facts.figures import Figure
from ..facts.periods import Period, falls_short
from ..facts.review import Review
from ..facts.site_review import SIDES, AuditOrigin, Coverage, Hours, ReviewedIncident, SiteReview
from ..measurements.mesh import METRICS
from ..records import wording
from ..records.problems import Problem
from ..records.vocabulary import Metric, Side
from ..standing.levels import midnight, next_midnight
from .repairs import TITLE, repair_in_words, repairs_part
from .sheet import Item, ListPart, Sheet, TablePart

RANKING = ("Site", "Degraded", "Silent", "Period before", "Sends", "Receives", "Standing problems")
_MEANING = (
    "A site is degraded while an incident names it, and silent while its tests give no results. "
    "Planned downtime does not count."
)
_MOST_LISTED = 15
_WHOLE_HOURS_FROM = 10  # Fewer hours than this are shown with a decimal.
_LONGEST_NAME_IN_A_FILE_NAME = 80


def _hours(hours: float) -> str:
    if 0 < hours < _WHOLE_HOURS_FROM:
        return f"{hours:,.1f} h"
    return f"{hours:,.0f} h"


def _level(figure: Figure | None) -> str:
    return figure.in_words if figure else "-"


def _change(change: float | None, metric: Metric) -> str:
    """Write how a level has moved: throughput in percent, delay in ms, and loss in percentage points."""
    if change is None:
        return "-"
    if metric == "throughput":
        return f"{change:+z.0%}"
    if metric == "delay":
        return f"{change:+z.1f} ms"
    if not change:
        return "none"
    sign = "+" if change > 0 else "-"
    return f"{sign}{wording.quantity(abs(change), metric).removesuffix('%')} points"


def _throughput_with_change(site: SiteReview, side: Side) -> str:
    """Write what the site sends or receives, such as "940 Mbit/s (+3%)"."""
    level = _level(site.figures.levels.get(("throughput", side)))
    change = site.change_in_level("throughput", side)
    return level if change is None else f"{level} ({_change(change, 'throughput')})"


def ranking_row(site: SiteReview) -> list[str]:
    """Return a site's cells in the table of all sites, one for each title in `RANKING`."""
    hours = site.figures.hours
    hours_before = site.previous.hours
    kinds_of_problem = dict.fromkeys(problem.kind.replace("_", " ") for problem in site.figures.problems)
    return [
        site.site,
        _hours(hours.degraded) if hours else "unknown",
        _hours(hours.silent) if hours else "unknown",
        _hours(hours_before.total) if hours_before else "unknown",
        _throughput_with_change(site, Side.FROM),
        _throughput_with_change(site, Side.TO),
        ", ".join(kinds_of_problem),
    ]


def _caveats(name: str, coverage: Coverage) -> list[str]:
    """Return a note for each thing that is lacking in the period of this name."""
    if not coverage.has_measurements:
        return [f"There are no measurements of {name}."]
    notes = []
    if not coverage.watched:
        notes.append(f"Ticks have run for none of {name}, so its hours are unknown.")
    elif not coverage.is_whole:
        watched = wording.duration(coverage.watched)
        notes.append(f"Ticks have run for only {watched} of {name}, so its hours are too low.")
    if not coverage.has_levels:
        notes.append(f"Levels are kept by the day, and there are none for {name}.")
    if coverage.audit == AuditOrigin.NONE:
        notes.append(f"No audit had run by the end of {name}; `meshsift audit --at` lists its standing problems.")
    return notes


def notes_on(review: Review) -> list[str]:
    """Return the notes that say where the review's figures are incomplete."""
    return _caveats("this period", review.coverage) + _caveats("the period before", review.previous_coverage)


def _title(subject: str, coverage: Coverage) -> str:
    """Name the subject and the period, and how much of the period has been watched if that is not all."""
    title = f"Review of {subject}, {wording.period(*coverage.period)}"
    if coverage.is_whole or not coverage.watched:
        return title
    return f"{title} (only {wording.duration(coverage.watched)} of it)"


def _trouble_in_words(site: str, hours: Hours) -> str:
    """Write a sentence such as "CERN was degraded for 5.0 h and silent for 12 h."."""
    troubles = []
    if hours.degraded:
        troubles.append(f"degraded for {_hours(hours.degraded)}")
    if hours.silent:
        troubles.append(f"silent for {_hours(hours.silent)}")
    if not troubles:
        return f"{site} was neither degraded nor silent."
    return f"{site} was {' and '.join(troubles)}."


def _beside_period_before(site: SiteReview, hours_before: Hours) -> str:
    """Write a sentence that sets the site's hours beside those before. Only whole periods are better or worse."""
    before = _hours(hours_before.total)
    change = site.change_in_hours
    if change is None:
        coverage_before = site.previous.coverage
        if coverage_before.is_whole:
            return f"All of the period before had {before}, but this one is not whole."
        return f"The period before had {before}, in the {wording.duration(coverage_before.watched)} that were watched."
    if change > 0:
        return f"That is worse than the period before, which had {before}."
    if change < 0:
        return f"That is better than the period before, which had {before}."
    return f"That is as in the period before, which had {before}."


def _lead(site: SiteReview, site_count: int) -> str:
    """Write the first paragraph of a site's sheet: its bad hours, their trend and rank, and its standing problems."""
    hours = site.figures.hours
    hours_before = site.previous.hours
    if not hours:
        return f"It is not known how long {site.site} was degraded or silent: it had no tests, or no ticks ran."
    sentences = [_trouble_in_words(site.site, hours)]
    if hours_before and (hours.total or hours_before.total):
        sentences.append(_beside_period_before(site, hours_before))
    if hours.total:
        sentences.append(f"By its hours it is number {site.rank} of {site_count:,} sites.")
    if site.figures.problems:
        sentences.append(f"It has {wording.counted(len(site.figures.problems), 'standing problem')}.")
    return " ".join(sentences)


def _list_part(title: str, items: Sequence[Item]) -> ListPart:
    """Return a part with the first of the items, and a count of the rest."""
    shown = list(items[:_MOST_LISTED])
    if len(items) > _MOST_LISTED:
        shown.append(Item(f"and {len(items) - _MOST_LISTED:,} more"))
    return ListPart(title, shown)


def _incident_item(listed: ReviewedIncident, period: Period) -> Item:
    period_start, _ = period
    how_long = f"for {_hours(listed.hours)}"
    if listed.start < period_start:
        how_long = f"with {_hours(listed.hours)} in this period"
    text = f"{wording.moment(listed.start)} UTC, {how_long}: {listed.incident.summary}"
    return Item(text, page=f"incident?{urlencode({'id': listed.incident.id})}")


def _problem_item(problem: Problem, review: Review) -> Item:
    page = f"problem?{urlencode({'id': problem.id})}" if review.coverage.audit == AuditOrigin.STORED else None
    return Item(problem.summary, page)


def _level_with_days(figure: Figure | None, period: Period) -> str:
    """Write a level. If it was not tested on all days of the period, say on how many, as in "940 Mbit/s (3.0 days)"."""
    if not figure:
        return "-"
    start, end = period
    if not falls_short((figure.start, figure.end), of=midnight(end) - next_midnight(start)):
        return _level(figure)
    return f"{_level(figure)} ({wording.duration(figure.end - figure.start)})"


def _level_rows(site: SiteReview) -> list[list[str]]:
    """Return a row for each metric and side that was measured in either period: both levels, and the change."""
    rows = []
    for metric in reversed(METRICS):
        for side in SIDES:
            level = site.figures.levels.get((metric, side))
            before = site.previous.levels.get((metric, side))
            if not level and not before:
                continue
            row = [
                side_in_words(metric, side),
                _level_with_days(level, site.figures.coverage.period),
                _level_with_days(before, site.previous.coverage.period),
                _change(site.change_in_level(metric, side), metric),
            ]
            rows.append(row)
    return rows


def side_in_words(metric: Metric, side: Side) -> str:
    """Name a metric on one side of a place, as in "Packet loss to it"."""
    return f"{wording.METRIC_NAMES[metric].capitalize()} {side} it"


def site_sheet(site: SiteReview, review: Review) -> Sheet:
    """Return the sheet of one site of the review. A part with nothing to say is left out."""
    parts: list[ListPart | TablePart] = []
    if incidents := [_incident_item(incident, review.period) for incident in site.figures.incidents]:
        parts.append(_list_part("Incidents: what got worse", incidents))
    if problems := [_problem_item(problem, review) for problem in site.figures.problems]:
        parts.append(_list_part("Standing problems: what needs planned work", problems))
    if levels := _level_rows(site):
        parts.append(TablePart("Its typical link", ["", "This period", "Before", "Change"], levels))
    problem_ids = {problem.id for problem in site.figures.problems}
    if repairs := [Item(repair_in_words(repair)) for repair in review.repairs if repair.problem.id in problem_ids]:
        parts.append(_list_part(f"{TITLE}, ranked among the mesh's {len(review.repairs):,}", repairs))
    return Sheet(
        title=_title(site.site, review.coverage),
        lead=_lead(site, site_count=len(review.sites)),
        parts=parts,
        notes=[*notes_on(review), _MEANING],
    )


def mesh_sheet(review: Review) -> Sheet:
    """Return the sheet that ranks all sites, and all standing problems."""
    parts: list[ListPart | TablePart] = [
        TablePart("Sites, the worst first", RANKING, [ranking_row(site) for site in review.sites])
    ]
    if review.repairs:
        parts.append(repairs_part(review.repairs))
    sites = wording.counted(len(review.sites), "site")
    return Sheet(
        title=_title("the mesh", review.coverage),
        lead=f"{review.troubled_count:,} of {sites} had hours that were degraded or silent.",
        parts=parts,
        notes=notes_on(review),
    )


def sheets_of_file(review: Review, site: SiteReview | None) -> list[Sheet]:
    """Return one site's sheet, or else the ranking and then a sheet for each site that had trouble."""
    if site:
        return [site_sheet(site, review)]
    troubled = [site for site in review.sites if site.figures.incidents or site.figures.problems]
    return [mesh_sheet(review), *(site_sheet(site, review) for site in troubled)]


def date_or_time(time: int) -> str:
    """Write a time for an address or a file's name. A midnight is only its date."""
    return iso(time) if time % DAY else as_datetime(time).date().isoformat()


def file_name(review: Review, site: SiteReview | None) -> str:
    """Name a review's file for its site and period, as in "review-CERN-2026-03-02-to-2026-03-09.html"."""
    start, end = review.period
    subject = site.site[:_LONGEST_NAME_IN_A_FILE_NAME] if site else "mesh"
    name = f"review-{subject}-{date_or_time(start)}-to-{date_or_time(end)}"
    return re.sub(r"[^A-Za-z0-9._-]+", "_", name) + ".html"
