"""Bringing a silence or a change of route up to date with its claims. Both have a fixed severity."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..evidence.overdue import Timetable, links_of_rows
from ..measurements.mesh import Link, link_from_listed
from ..places.claim import RerouteClaim, SilenceClaim
from ..places.expected import OF_SINGLE_LINKS, ExpectedTests
from ..places.topology import Topology
from ..records.copying import replace
from ..records.fault import Fault, Scope
from ..records.parts import ListedLink, Place
from ..records.vocabulary import IncidentKind, PlaceKind, Probe, Side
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


def _last_result(links: Sequence[int], probe: Probe | None, timetable: Timetable) -> int:
    """Return the newest result of these links, or 0 if the history holds none."""
    rows = timetable.rows(np.array(links, np.int64), probe)
    return int(timetable.last_result[rows].max(initial=0))


def _was_told_in_this_spell(fault: Fault) -> bool:
    return fault.kind == IncidentKind.SILENCE and fault.peak_severity > 0


def _sides_still_silent(told: Fault, timetable: Timetable, topology: Topology) -> list[Place]:
    """Return the sides of hosts that a silence has told of in this spell, and that have no recent result.

    Each side is given up in its own time, and then has no claim. It is no less silent for that.
    """
    if not _was_told_in_this_spell(told):
        return []
    lately = timetable.tick - timetable.patience
    silent = []
    for host, side in product(told.suspects, (Side.FROM, Side.TO)):
        place = Place(PlaceKind.HOST, host, side, told.place.ip_version)
        is_listed = told.place.side in (side, Side.BOTH) and any(_lies_at(link, place) for link in told.extent.listed)
        links = topology.links_at_ends[place].tolist() if place in topology.links_at_ends else []
        if is_listed and _last_result(links, told.place.test, timetable) < lately:
            silent.append(place._replace(test=told.place.test))
    return silent


def _links_still_silent(told: Fault, sides: Sequence[Place], timetable: Timetable, topology: Topology) -> list[Link]:
    """Return the links on these sides of hosts that a silence has listed in this spell, and that have no recent result.

    A link is claimed only while the history holds enough of its tests, so after some days a dead host's claims dwindle.
    """
    if not _was_told_in_this_spell(told):
        return []
    lately = timetable.tick - timetable.patience
    silent = []
    for listed in told.extent.listed:
        if not any(_lies_at(listed, side) for side in sides):
            continue
        number = topology.numbers.get(listed.key)
        if number is None:  # All of its tests have left the history.
            silent.append(link_from_listed(listed))
        elif timetable.newest_result(number, told.place.test) < lately:
            silent.append(topology.links[number])
    return silent


def _scope_at(places: Sequence[Place], spell_start: int) -> Scope:
    hosts = list(dict.fromkeys(place.name for place in places if place.name))
    return Scope(spell_start=spell_start, place=common_place(places), suspects=hosts)


def _told_start(told: Fault, place: Place, last_results: Sequence[int]) -> int:
    """Date a silence at this place. `last_results` has the newest result of each of its claims.

    That of hosts or of the archive begins when the first of them stopped, even if single links had stopped before.
    """
    is_dated = _was_told_in_this_spell(told) and told.place.kind not in OF_SINGLE_LINKS
    if is_dated or place.kind in OF_SINGLE_LINKS:
        return told.spell_start
    return max(told.spell_start, min(last_results))


def silenced(fault: Fault, claims: Sequence[SilenceClaim], expected: ExpectedTests, topology: Topology) -> Silenced:
    """Give a silence the hosts and links of its claims, and those that it has told of and that are still silent.

    The silence of hosts concerns only their own sites.
    """
    timetable = expected.timetable
    before = fault.as_told()
    claimed_places = [claim.place for claim in claims]
    silent_places = claimed_places + _sides_still_silent(before, timetable, topology)

    links = _links_still_silent(before, silent_places, timetable, topology)
    kept_numbers = [topology.numbers[link.key] for link in links if link.key in topology.numbers]
    last_results = []
    for claim in claims:
        rows = expected.stopped_with(claim)
        links += [topology.links[number] for number in links_of_rows(rows).tolist()]
        last_results.append(int(timetable.last_result[rows].max()))
    last_result = max(*last_results, _last_result(kept_numbers, before.place.test, timetable))

    claimed = _scope_at(claimed_places, fault.spell_start)
    told = _scope_at(silent_places, _told_start(before, claimed.place, last_results))
    extent = extent_of(links)
    if told.suspects:
        sites = {topology.site_of[host] for host in told.suspects if host in topology.site_of}
        extent = replace(extent, sites=sorted(sites))
    silence = replace(
        fault,
        kind=IncidentKind.SILENCE,
        place=claimed.place,
        share=None,
        score=0.0,
        suspects=claimed.suspects,
        told=None if told == claimed else told,
        extent=extent,
        is_outage=False,
    )
    severity = SILENCE_SEVERITY[claimed.place.kind]
    return Silenced(graded(silence, severity, _NO_HARM), is_worst_yet(fault, _NO_HARM), last_result)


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
