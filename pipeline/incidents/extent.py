"""Bringing a degradation up to date with its links: which they are, which side of its place, and what kind of fault."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from ..evidence.conditions import Condition, Health
from ..measurements.mesh import METRICS, Link, link_of
from ..places.listing import Places
from ..places.reroutes import common_hops
from ..places.topology import Topology
from ..records.copying import replace
from ..records.fault import Extent, Fault
from ..records.interval import Interval
from ..records.parts import Place
from ..records.vocabulary import Cause, IncidentKind, PlaceKind, Side
from ..shares import is_majority
from ..tuning import SHOWN
from .diagnosis import cause_of
from .troubles import Troubles, all_of

MOST_LINKS_LISTED = 500


@dataclass(frozen=True)
class Account:
    """A degradation with what was measured on it. Its summary is written from this."""

    fault: Fault
    troubles: Troubles
    links: Sequence[Link]  # These are its unwell links, or all of them if it is over.
    cause: Cause


def extent_of(unwell: Iterable[Link], others: Iterable[Link] = ()) -> Extent:
    """List the unwell links first, and then those of `others` that are not among them, as having recovered."""
    unwell_by_key = {link.key: link for link in unwell}
    recovered_by_key = {link.key: link for link in others if link.key not in unwell_by_key}
    links = [unwell_by_key[key] for key in sorted(unwell_by_key)]
    links += [recovered_by_key[key] for key in sorted(recovered_by_key)]
    sites = {link.src_site for link in links} | {link.dest_site for link in links}
    return Extent(
        listed=[link.as_listed for link in links[:MOST_LINKS_LISTED]],
        count=len(links),
        recovered=len(recovered_by_key),
        sites=sorted(site for site in sites if site),
    )


def links_of(members: Iterable[Interval]) -> list[Link]:
    """Return the links of these intervals, each once."""
    by_key = {interval.link_key: link_of(interval) for interval in members if not interval.is_host_view}
    return list(by_key.values())


def well_interval_ids(conditions: Iterable[Condition]) -> set[str]:
    """Return the ids of the intervals whose links are well again, though those intervals may be open still."""
    well = [condition.interval for condition in conditions if condition.health == Health.WELL]
    return {interval.id for interval in well if interval}


def unwell_links(members: Iterable[Interval], well_ids: Collection[str]) -> list[Link]:
    """Return the link of each open interval that is not well again."""
    of_links = [interval for interval in members if not interval.is_host_view]
    return [link_of(interval) for interval in of_links if interval.is_open and interval.id not in well_ids]


def count_recovered(members: Iterable[Interval], well_ids: Collection[str]) -> int:
    """Return how many of these intervals' links are not among their `unwell_links`."""
    links = set()
    unwell = set()
    for interval in members:
        if interval.is_host_view:
            continue
        links.add(interval.link_key)
        if interval.is_open and interval.id not in well_ids:
            unwell.add(interval.link_key)
    return len(links) - len(unwell)


def side_of(place: Place, links: Sequence[Link], topology: Topology) -> Side:
    """Return the side of a site or host that these links are on. A side with few of them is not named."""
    owner = topology.owner(place)
    sent = 0
    received = 0
    for link in links:
        src_site, dest_site = link.ends
        sent += owner == topology.site_of.get(link.src, src_site)
        received += owner == topology.site_of.get(link.dest, dest_site)
    names_from = sent > SHOWN * max(sent, received)
    names_to = received > SHOWN * max(sent, received)
    if names_from == names_to:
        return Side.BOTH
    return Side.FROM if names_from else Side.TO


def ip_version_of(place: Place, links: Sequence[Link], places: Places) -> int | None:
    """Return the one IP version that these links have, if the place has enough live links of another version."""
    if place.kind in (PlaceKind.LINK, PlaceKind.HOP, PlaceKind.AS):
        return None
    versions = {link.ip_version for link in links}
    if len(versions) > 1:
        return None
    topology = places.topology
    numbers = [topology.numbers[link.key] for link in links if link.key in topology.numbers]
    if is_majority(int(places.version_is_unknown[numbers].sum()), of=len(links)):
        return None
    version = versions.pop()
    at_place = places.links_of(place._replace(ip_version=None))
    live_versions = topology.versions[at_place[places.is_live[at_place]]]
    return version if (live_versions != version).sum() >= SHOWN * len(links) else None


def narrowed(place: Place, links: Sequence[Link], places: Places) -> Place:
    """Return the place with the side and the IP version that these links have."""
    if place.is_end:
        place = place._replace(side=side_of(place, links, places.topology))
    return place._replace(ip_version=ip_version_of(place, links, places))


def _with_route(fault: Fault, troubles: Troubles, cause: Cause) -> Fault:
    """Give the fault the hops that most of its links left and took, if a change of route is its cause.

    The hops that were left are then its suspects. With any other cause it has no such hops.
    """
    if cause == Cause.ROUTE_CHANGE:
        intervals = [trouble.interval for trouble in all_of(troubles) if trouble.interval]
        left = common_hops([interval.hops_left for interval in intervals])
        taken = common_hops([interval.hops_taken for interval in intervals])
        if left:
            return replace(fault, hops_left=left, hops_taken=taken, suspect_hops=[hop.hop for hop in left])
    if fault.hops_left:  # The hops that it left were its suspects, and are no longer.
        suspect_hops = [fault.place.name or ""] if fault.place.kind == PlaceKind.HOP else []
        fault = replace(fault, suspect_hops=suspect_hops)
    return replace(fault, hops_left=[], hops_taken=[])


def account_of(
    fault: Fault, troubles: Troubles, members: Sequence[Interval], unwell: Sequence[Link], places: Places
) -> Account:
    """Bring the fault's links, place, kind and route up to date. With no `unwell` links, all of its links count."""
    links = links_of(members)
    unwell = unwell or links
    place = fault.place
    if links and not fault.is_lone:
        place = narrowed(place, unwell, places)
    cause = cause_of(troubles, all_traced=place.kind in (PlaceKind.HOP, PlaceKind.AS))
    kind = IncidentKind.DEGRADATION
    suspects = fault.suspects
    if cause == Cause.CLOCK_OFFSET:
        kind = IncidentKind.CLOCK
        # A site is whom one calls, but a clock belongs to a host. So hosts come first.
        suspects = sorted(suspects, key=lambda name: name not in places.topology.site_of)
    fault = replace(
        fault,
        kind=kind,
        place=place,
        suspects=suspects,
        extent=extent_of(unwell, links),
        metrics=sorted({interval.metric for interval in members}, key=METRICS.index),
        is_outage=cause == Cause.OUTAGE,
    )
    return Account(_with_route(fault, troubles, cause), troubles, unwell, cause)
