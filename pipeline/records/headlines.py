"""The short headline of an incident or a standing problem: what is wrong, and where. Its figures are fields apart."""

import re
from collections.abc import Mapping

from . import wording
from .incident import Incident
from .problems import Problem, ProblemKind, ProblemPlace
from .series import folded
from .vocabulary import Cause, IncidentKind, PlaceKind, Side

_TROUBLES = {"delay": "higher delay", "packet_loss": "packet loss", "throughput": "lower throughput"}
_INCIDENT_KINDS = {
    IncidentKind.CLOCK: "clock offset",
    IncidentKind.SILENCE: "no results",
    IncidentKind.REROUTE: "route change",
}
_PROBLEM_KINDS = {
    ProblemKind.SLOW: "low throughput",
    ProblemKind.FALLEN: "lasting fall in throughput",
    ProblemKind.LOSSY: "steady packet loss",
    ProblemKind.CLOCK: "wrong clock",
    ProblemKind.MISSING: "missing results",
    ProblemKind.BUSY_HOURS: "busy hours",
    ProblemKind.ROUTE: "slow route",
}
_COUNT_OF_LINKS = re.compile(r"([\d,]+)(?: of [\d,]+)? links? ")
_SIDES = {Side.FROM: "from", Side.TO: "to", Side.BOTH: "to and from"}


def of_incident(incident: Incident, site_by_host: Mapping[str, str]) -> str:
    """Return a headline such as "Lower throughput to and from CERN". The hosts' names are folded ones."""
    place = _ends_of(incident, site_by_host) if incident.is_lone else _place_of(incident)
    return wording.capitalised(f"{_trouble_of(incident)} {place}{_over_version(incident.where.ip_version)}")


def change_in(incident: Incident) -> str:
    """Return an incident's figures, such as "Throughput down 86%". A silence or a change of route has none.

    Every release has begun a summary with them, and gone on with "on" and the links.
    """
    if incident.kind in (IncidentKind.SILENCE, IncidentKind.REROUTE):
        return ""
    figures, _, _ = incident.summary.partition(" on ")
    return figures


def links_of_change(incident: Incident) -> int:
    """Return how many links the figures of `change_in` are of, which the summary says right after them.

    That is not always how many are unwell. Once its links recover or fall silent, the figures are of all of them.
    """
    _, _, where = incident.summary.partition(" on ")
    count = _COUNT_OF_LINKS.match(where)
    if not count or not change_in(incident) or incident.silent_since:
        return incident.link_count
    return int(count[1].replace(",", ""))


def _trouble_of(incident: Incident) -> str:
    if incident.kind in _INCIDENT_KINDS:
        return _INCIDENT_KINDS[incident.kind]
    if incident.cause == Cause.OUTAGE:
        return "outage"
    return wording.listed([_TROUBLES[metric] for metric in incident.metrics]) or "trouble"


def _place_of(incident: Incident) -> str:
    place = incident.where
    if place.is_end:
        name = incident.suspects[0] if incident.suspects else place.name
        return f"{_preposition(incident)} {name}"
    if place.kind == PlaceKind.ARCHIVE:
        return "from the archive"
    return f"through {place.name}" if place.name else "on a shared path"


def _ends_of(incident: Incident, site_by_host: Mapping[str, str]) -> str:
    """Name the two ends of a lone link's incident, with the direction if its links all have one."""
    directions = {
        (site_by_host.get(folded(link.src), link.src), site_by_host.get(folded(link.dest), link.dest))
        for link in incident.links
    }
    if len(directions) == 1:
        source, destination = directions.pop()
        return f"from {source} to {destination}"
    ends = incident.sites or sorted({end for direction in directions for end in direction})
    return f"between {wording.listed(ends)}" if ends else "on one link"


def _preposition(incident: Incident) -> str:
    """Return the words before the name of a blamed site or host."""
    side = incident.where.side or Side.BOTH
    if incident.kind == IncidentKind.CLOCK:
        return "at"
    if incident.kind == IncidentKind.SILENCE and side == Side.BOTH:
        return "from"
    return _SIDES[side]


def _over_version(ip_version: int | None) -> str:
    return f" over IPv{ip_version}" if ip_version else ""


def of_problem(problem: Problem) -> str:
    """Return a headline such as "Steady packet loss to ps.example"."""
    if problem.kind == ProblemKind.BELOW_FLOOR:
        trouble = f"{wording.METRIC_NAMES[problem.metric or 'throughput']} outside its floor"
    else:
        trouble = _PROBLEM_KINDS.get(problem.kind, problem.kind.replace("_", " "))
    return wording.capitalised(f"{trouble} {_place_of_problem(problem)}{_over_version(problem.ip_version)}")


def _place_of_problem(problem: Problem) -> str:
    if problem.place == ProblemPlace.MESH:
        return "across the mesh"
    if problem.place == ProblemPlace.HOP:
        return f"through {problem.suspect_hops[0]}"
    if problem.suspects:
        preposition = "at" if problem.kind in (ProblemKind.CLOCK, ProblemKind.MISSING) else _SIDES[problem.side]
        return f"{preposition} {problem.suspects[0]}"
    is_of_one_direction = problem.kind == ProblemKind.BUSY_HOURS
    if (len(problem.sites) == 2 and not is_of_one_direction) or not problem.links:
        return f"between {wording.listed(problem.sites)}"
    return f"on {wording.listed_link_name(problem.links[0])}"


def level_of(problem: Problem) -> str:
    """Return a problem's figures, such as "333 Mbit/s, against 3.65 Gbit/s". Missing results have none."""
    if problem.measured is None or not problem.metric or problem.kind == ProblemKind.MISSING:
        return ""
    if problem.kind == ProblemKind.CLOCK:
        return f"{wording.quantity(abs(problem.measured), 'delay')} off"
    measured = wording.quantity(problem.measured, problem.metric)
    if problem.expected is None:
        return measured
    return f"{measured}, against {wording.quantity(problem.expected, problem.metric)}"
