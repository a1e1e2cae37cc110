"""Writes a finding as a standing problem."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.held_out import learn_and_score
from ..evidence.intervals import severity_of
from ..measurements.directory import Directory
from ..measurements.mesh import Link, digest
from ..records import wording
from ..records.copying import replace
from ..records.encoding import rounded
from ..records.patterns import ComparedRoutes, Witnesses
from ..records.problems import Problem, ProblemKind, ProblemPlace
from ..records.scores import Importance
from ..records.series import folded
from ..records.vocabulary import Side
from .circumstances import Busy
from .findings import Finding
from .hours import NO_ROUTE, Hours
from .learning import lesson_of
from .routes import UNTRACED, Routes

_MOST_IMPORTANCES = 6
_NAMING_SHARE = 0.25  # A route's problem is the business of each site at which this share of its links begin or end.
_POWER_OF_SHARE = 0.25  # Trouble for a sixteenth of the time has half the severity.
_LONE_WEIGHT = 0.5  # One path harms less than a whole place does.


class _Where(NamedTuple):
    """The place that a finding blames."""

    place: ProblemPlace
    name: str
    side: Side
    suspects: list[str]
    sites: list[str]
    in_words: str  # Such as "on 12 of 14 links to CERN".


def problem_of(finding: Finding, hours: Hours, routes: Routes, directory: Directory) -> Problem:
    """Return the finding's record, without the scores of xgboost."""
    links = [finding.badness.links[row] for row in np.sort(finding.presence.rows).tolist()]
    if finding.busy:
        where = _where_busy(finding.busy, links, finding.patterns[0].compared_links)
        problem = _record(finding, ProblemKind.BUSY_HOURS, where, links, hours)
        when = finding.busy.hours.in_words
        summary = _summary(finding, "the clock", f"{where.in_words} {when}", otherwise="at other times")
        return replace(problem, hours=finding.busy.hours, summary=summary)

    hops = [routes.hop_names[hop] for hop in finding.hops]
    where = _where_on_route(hops[0], links)
    tracers = routes.tracers[finding.badness.numbers[finding.presence.rows]]
    witnesses = [routes.witnesses_of(crossing) for crossing in finding.inferred_crossings(routes)]
    when = f"while they cross {wording.listed(hops)}, as {finding.share:.0%} of their tests do"
    summary = _summary(finding, "the route", f"{where.in_words} {when}", otherwise="on other routes")
    if untraced_count := int((tracers == UNTRACED).sum()):
        summary += " " + _how_inferred(untraced_count, len(links), witnesses)
    return replace(
        _record(finding, ProblemKind.ROUTE, where, links, hours),
        summary=summary,
        suspect_hops=hops,
        hop_owners=directory.owners(hops),
        routes=_compared_routes(finding, hours, routes),
        inferred=bool(untraced_count),
        witnesses=witnesses,
    )


def with_scores(problem: Problem, finding: Finding, routes: Routes) -> Problem:
    """Add how well xgboost tells the finding's bad tests from its good ones on held-out days, and by what."""
    lesson = lesson_of(finding, routes)
    scores = learn_and_score(lesson.features, lesson.is_bad, lesson.is_held_out)
    if not scores:
        return problem
    largest_first = np.argsort(-scores.importances, kind="stable")[:_MOST_IMPORTANCES].tolist()
    importances = [Importance(lesson.names[feature], rounded(scores.importances[feature])) for feature in largest_first]
    return replace(problem, auc=rounded(scores.auc), importances=[entry for entry in importances if entry.importance])


def _record(finding: Finding, kind: ProblemKind, where: _Where, links: Sequence[Link], hours: Hours) -> Problem:
    """Return the fields that both kinds have. The severity is that of the level, less for a small share of the time."""
    metric = finding.badness.metric
    measured, expected = finding.levels
    weight = finding.share**_POWER_OF_SHARE * (_LONE_WEIGHT if len(links) == 1 else 1)
    is_all_ipv6 = all(link.ip_version == 6 for link in links)
    tested_hours = finding.badness.times[finding.badness.is_tested[finding.presence.rows].any(axis=0)]
    return Problem(
        id=digest(kind, metric, where.place, folded(where.name), where.side if finding.busy else None),
        start=int(tested_hours[0]),
        end=hours.end,
        detected_at=hours.end,
        updated_at=hours.end,
        severity=round(weight * severity_of(metric, expected, measured)),
        kind=kind,
        suspects=where.suspects,
        side=where.side,
        ip_version=6 if is_all_ipv6 else None,
        metric=metric,
        unit=wording.UNITS[metric],
        measured=rounded(measured),
        expected=rounded(expected),
        place=where.place,
        sites=where.sites,
        links=[link.as_listed for link in links],
        link_count=len(links),
        share=rounded(finding.share),
        link_hours=round(finding.link_hours, 1),
        weeks=finding.comparison.telling_weeks,
        weeks_worse=finding.comparison.agreeing_weeks,
    )


def _where_busy(busy: Busy, links: Sequence[Link], compared_count: int) -> _Where:
    all_sites = sorted({end for link in links for end in link.ends})
    if len(links) == 1:
        return _Where(ProblemPlace.PAIR, links[0].name, Side.FROM, [], all_sites, f"on {links[0].name}")
    count = f"{len(links):,}" if len(links) == compared_count else f"{len(links):,} of {compared_count:,}"
    if not busy.place:
        return _Where(ProblemPlace.MESH, "", Side.BOTH, [], all_sites, f"on {count} links of the mesh")
    site, side = busy.place
    hosts = sorted({link.src if side == Side.FROM else link.dest for link in links})
    place = ProblemPlace.HOST if hosts == [site] else ProblemPlace.SITE
    return _Where(place, site, side, list(dict.fromkeys([site, *hosts])), [site], f"on {count} links {side} {site}")


def _where_on_route(hop: str, links: Sequence[Link]) -> _Where:
    """Blame the hop. Its words name the sites that most of its links come from, or else go to."""
    sources = _common_ends([link.ends[0] for link in links])
    destinations = _common_ends([link.ends[1] for link in links])
    from_count = sum(link.ends[0] in sources for link in links)
    to_count = sum(link.ends[1] in destinations for link in links)
    # The side that accounts for more links is named. Of two that account for as many, it is the one with fewer sites.
    is_from = (from_count, -len(sources)) >= (to_count, -len(destinations))
    side = Side.FROM if is_from else Side.TO
    sites = sources if is_from else destinations

    on_links = f"on {wording.counted(len(links), 'link')}"
    if not sites:
        return _Where(ProblemPlace.HOP, hop, Side.BOTH, [], [], on_links)
    at_sites = f"{side} {wording.listed(sites)}"
    has_all_links = max(from_count, to_count) == len(links)
    words = f"{on_links} {at_sites}" if has_all_links else f"{on_links}, mostly {at_sites},"
    return _Where(ProblemPlace.HOP, hop, side, [], sites, words)


def _common_ends(ends: Sequence[str]) -> list[str]:
    return sorted(site for site, count in Counter(ends).items() if count >= _NAMING_SHARE * len(ends))


def _summary(finding: Finding, what: str, where_and_when: str, otherwise: str) -> str:
    metric = finding.badness.metric
    measured, expected = (wording.quantity(level, metric) for level in finding.levels)
    name = wording.capitalised(wording.METRIC_NAMES[metric])
    weeks = f"{finding.comparison.agreeing_weeks} of {finding.comparison.telling_weeks} weeks"
    return f"{name} follows {what}, in {weeks}. It is {measured} {where_and_when}, and {expected} {otherwise}."


def _how_inferred(untraced_count: int, link_count: int, witnesses: Sequence[Witnesses]) -> str:
    if untraced_count == 1:
        which = "One link is"
    elif untraced_count == link_count:
        which = "These links are"
    else:
        which = f"{untraced_count:,} of them are"
    return f"{which} not traced; the route is taken from {wording.listed([_name_of(group) for group in witnesses])}."


def _name_of(witnesses: Witnesses) -> str:
    if len(witnesses.links) == 1:
        return wording.listed_link_name(witnesses.links[0])
    return f"most traceroutes {witnesses.side} {witnesses.site}"


def _compared_routes(finding: Finding, hours: Hours, routes: Routes) -> ComparedRoutes | None:
    """Return the two commonest routes of a traced link that has both. The one that most links go by is tried first."""
    for number, _ in Counter(finding.tracers_or_witnesses(routes).tolist()).most_common():
        link_routes = hours.routes[number][hours.routes[number] != NO_ROUTE]
        crosses = routes.crosses(link_routes, finding.hops[0])
        if crosses.any() and not crosses.all():
            slow = routes.path_of(routes.commonest(link_routes[crosses]))
            usual = routes.path_of(routes.commonest(link_routes[~crosses]))
            return ComparedRoutes(hours.links[number].as_listed, slow, usual)
    return None
