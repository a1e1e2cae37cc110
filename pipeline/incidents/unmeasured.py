"""Bringing a silence or a change of route up to date with its claims. Both have a fixed severity."""

from collections.abc import Sequence

import numpy as np

from ..evidence.overdue import Timetable
from ..measurements.mesh import Link, link_from_listed
from ..places.claim import Claim, RerouteClaim
from ..places.topology import Topology
from ..records.copying import replace
from ..records.fault import Fault
from ..records.parts import ListedLink, Place
from ..records.vocabulary import IncidentKind, Side
from ..tuning import REROUTE_SEVERITY, SILENCE_SEVERITY
from .extent import extent_of
from .status import graded, is_worst_yet
from .updates import Rerouted, Restated, Silenced

_NO_HARM = 0


def common_place(places: Sequence[Place]) -> Place:
    """Return the first of these silent places, widened to both sides, IP versions or tests where they differ."""
    first = places[0]
    sides = {place.side for place in places}
    versions = {place.ip_version for place in places}
    tests = {place.test for place in places}
    return first._replace(
        side=first.side if len(sides) == 1 else Side.BOTH,
        ip_version=first.ip_version if len(versions) == 1 else None,
        test=first.test if len(tests) == 1 else None,
    )


def _lies_at(link: ListedLink, host: Place) -> bool:
    """Say whether the link is one of those on a host's side, and of its IP version if it has one."""
    end = link.src if host.side == Side.FROM else link.dest
    return end == host.name and host.ip_version in (None, link.ip_version)


def links_still_silent(fault: Fault, claims: Sequence[Claim], timetable: Timetable, topology: Topology) -> list[Link]:
    """Return the links of the claimed hosts that the fault has listed in this spell, and that have no recent result.

    A link is claimed only while the history holds enough of its tests, so after some days a dead host's claims dwindle.
    """
    was_told_in_this_spell = fault.kind == IncidentKind.SILENCE and fault.peak_severity > 0
    if not was_told_in_this_spell:
        return []
    lately = timetable.tick - timetable.patience
    silent = []
    for listed in fault.extent.listed:
        if not any(_lies_at(listed, claim.place) for claim in claims):
            continue
        number = topology.numbers.get(listed.key)
        if number is None:  # All of its tests have left the history.
            silent.append(link_from_listed(listed))
        elif timetable.last_result[timetable.rows(np.array([number]), fault.place.test)].max(initial=0) < lately:
            silent.append(topology.links[number])
    return silent


def silenced(fault: Fault, claims: Sequence[Claim], topology: Topology, still_silent: Sequence[Link] = ()) -> Silenced:
    """Give a silence the hosts and links of its claims, and the links that are `still_silent` without a claim.

    The silence of hosts concerns only their own sites.
    """
    links = list(still_silent)
    for claim in claims:
        links += [topology.links[number] for number in claim.links.tolist()]
    extent = extent_of(links)
    hosts = list(dict.fromkeys(claim.place.name for claim in claims if claim.place.name))
    if hosts:
        extent = replace(extent, sites=sorted({topology.site_of[host] for host in hosts if host in topology.site_of}))
    place = common_place([claim.place for claim in claims])
    silence = replace(
        fault,
        kind=IncidentKind.SILENCE,
        place=place,
        share=None,
        score=0.0,
        suspects=hosts,
        extent=extent,
        is_outage=False,
    )
    return Silenced(graded(silence, SILENCE_SEVERITY[place.kind], _NO_HARM), is_worst_yet(fault, _NO_HARM))


def rerouted(fault: Fault, claims: Sequence[RerouteClaim], topology: Topology) -> Rerouted | Restated:
    """Keep a change of route at its widest in this spell, since traceroutes show it as a change for only some hours."""
    widest = max(claims, key=lambda claim: len(claim.moved_links))
    was_told_in_this_spell = fault.peak_severity > 0
    if was_told_in_this_spell and len(widest.moved_links) <= fault.extent.count:
        return Restated(fault)
    reroute = replace(
        fault,
        kind=IncidentKind.REROUTE,
        place=widest.place,
        share=round(widest.share or 1, 3),
        score=0.0,
        suspect_hops=[hop.hop for hop in widest.hops_left],
        extent=extent_of(topology.links[number] for number in widest.moved_links),
        hops_left=widest.hops_left,
        hops_taken=widest.hops_taken,
        is_outage=False,
    )
    return Rerouted(graded(reroute, REROUTE_SEVERITY, _NO_HARM), is_worst_yet(fault, _NO_HARM))
