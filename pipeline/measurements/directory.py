"""Holds what the registry, the calendars and the templates say: whose an address is, what is down, what should run.

The registry knows a site by its resource centre, or RC site, such as BNL-ATLAS. The archive labels hosts with one of
that site's network routes instead, such as BNL-ATLAS-LHCOPNE. Times are milliseconds since 1970.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import NamedTuple, TypeVar

from ...conf import Settings
from ...conf.connections import Channel
from ...conf.settings import LinkPattern, LinkSelection, Mute
from ...conf.times import iso
from ..records import wording
from ..records.parts import AnnouncedDowntime, HopOwner
from ..records.problems import Problem
from ..records.series import folded
from .mesh import Link, Span
from .paths import is_address, is_private
from .planned import Plan
from .selection import any_match, any_site, matches, spellings, with_sites

Pattern = TypeVar("Pattern", bound=LinkPattern)
_NO_TIME = Span(start=0, throughput_start=0, end=0)


class NetworkRoute(NamedTuple):
    """A network is one route of a site in the registry, with its addresses."""

    site: str  # the RC site
    name: str  # the network route
    asn: int | None
    subnets: Sequence[IPv4Network | IPv6Network]


class Downtime(NamedTuple):
    """A downtime is a period in which some hosts or sites are announced to be down, or at risk."""

    start: int
    end: int
    hosts: tuple[str, ...]  # folded
    sites: tuple[str, ...]
    is_outage: bool  # It is false if they are merely at risk.
    description: str
    # A downtime that recurs has this function, which gives its occurrences around a start and an end.
    repeats: Callable[[int, int], Sequence["Downtime"]] | None = None

    def between(self, start: int, end: int) -> list["Downtime"]:
        """Return the occurrences of this downtime that overlap or touch the period."""
        occurrences = self.repeats(start, end) if self.repeats else [self]
        return [occurrence for occurrence in occurrences if occurrence.start <= end and start <= occurrence.end]


class _Announcement(NamedTuple):
    """Downtimes that agree in these fields are one and the same to a reader. They sort by time."""

    start: int
    end: int
    description: str
    site: str


@dataclass(frozen=True, eq=False)
class Directory:
    """A directory answers questions about sites, addresses and downtimes, and checks the names in the settings."""

    networks: Sequence[NetworkRoute] = ()
    downtimes: Sequence[Downtime] = ()
    labels: Mapping[str, str] = field(default_factory=dict)  # a site's label -> its RC site, as the archive has them
    plan: Plan = field(default_factory=Plan)
    sites: Mapping[str, str] = field(default_factory=dict)  # a folded host -> its site, as the templates have them
    patterns: Sequence[Problem] = ()  # These standing problems follow the clock or a route. Incidents look them up.
    _owner_by_address: dict[str, NetworkRoute | None] = field(default_factory=dict, init=False)  # a cache

    def knowing(self, patterns: Sequence[Problem]) -> "Directory":
        """Return the same directory with these patterns."""
        return replace(self, patterns=patterns) if patterns or self.patterns else self

    # Names and addresses

    @cached_property
    def rc_sites(self) -> dict[str, str]:
        """Return the RC site of each label, by the label in upper case. The registry overrules the archive."""
        site_by_label = {label.upper(): site for label, site in self.labels.items()}
        for network in self.networks:
            site_by_label[network.name.upper()] = network.site
        return site_by_label

    def names_of(self, site: str) -> set[str]:
        """Return every name that a site's label goes by: its own spellings, and those of its RC site."""
        rc_site = self.rc_sites.get(site.upper())
        return {*spellings(site), *spellings(rc_site)}

    def owner(self, hop: str) -> NetworkRoute | None:
        """Return the network that a hop's public address belongs to, or None if there is none."""
        if hop in self._owner_by_address:
            return self._owner_by_address[hop]
        if not is_address(hop) or is_private(hop):
            return None
        owner = self._network_with_narrowest_subnet(hop)
        self._owner_by_address[hop] = owner
        return owner

    def owners(self, hops: Sequence[str]) -> list[HopOwner]:
        """Return the owner of each hop that the registry knows."""
        networks = {hop: self.owner(hop) for hop in hops}
        return [HopOwner(hop, network.site, network.name, network.asn) for hop, network in networks.items() if network]

    def _network_with_narrowest_subnet(self, hop: str) -> NetworkRoute | None:
        """Return the network whose subnet holds the address. Where subnets overlap, the narrowest decides."""
        address = ip_address(hop)
        owner = None
        longest_prefix = -1
        for network in self.networks:
            for subnet in network.subnets:
                if address in subnet and subnet.prefixlen > longest_prefix:
                    owner = network
                    longest_prefix = subnet.prefixlen
        return owner

    # Completing the settings

    def applied_to(self, settings: Settings, links: Sequence[Link], span: Span) -> Settings:
        """Return the settings with what the directory adds to them.

        A pattern for an RC site also matches its network routes, each outage in the span mutes its hosts, and hosts
        get the sites that the templates give them.
        """
        if not (self.rc_sites or self.downtimes or self.sites):
            return settings
        mutes = [self.widened(mute) for mute in settings.mutes]
        mutes += self._mutes_for_outages(links, span)
        sites = dict(settings.sites)
        for host, site in self._sites_from_templates(links).items():
            sites.setdefault(host, site)
        channels = {name: self._widened_channel(channel) for name, channel in settings.notify.items()}
        selection = self._widened_selection(settings.links)
        return settings.model_copy(update={"links": selection, "mutes": mutes, "notify": channels, "sites": sites})

    def widened(self, pattern: Pattern) -> Pattern:
        """Return a copy of the pattern in which an RC site also stands for each of its network routes."""
        return pattern.model_copy(update={"site": self._with_labels(pattern.site)})

    def _widened_selection(self, selection: LinkSelection) -> LinkSelection:
        exclusions = [self.widened(exclusion) for exclusion in selection.exclude]
        return self.widened(selection).model_copy(update={"exclude": exclusions})

    def _widened_channel(self, channel: Channel) -> Channel:
        sites = self._with_labels(channel.sites)
        own_sites = self._with_labels(channel.own_sites)
        return channel.model_copy(update={"sites": sites, "own_sites": own_sites})

    def _with_labels(self, site_patterns: list[str]) -> list[str]:
        """Return the patterns, followed by the labels of the RC sites that they match, without repeats."""
        if not site_patterns:
            return []
        labels = [label for label, rc_site in self.rc_sites.items() if any_match(site_patterns, rc_site)]
        return list(dict.fromkeys([*site_patterns, *labels]))

    def _mutes_for_outages(self, links: Sequence[Link], span: Span) -> list[Mute]:
        """Return a maintenance window for each outage in the span that names a host of the links."""
        if not self.downtimes:
            return []
        measuring_hosts = {folded(host) for host in _hosts_of(links)}
        mutes = []
        for downtime in self.downtimes:
            if measuring_hosts.isdisjoint(downtime.hosts):
                continue
            for occurrence in downtime.between(span.start, span.end):
                hosts = measuring_hosts.intersection(occurrence.hosts)
                if occurrence.is_outage and hosts:
                    mutes.append(_maintenance_window(occurrence, hosts))
        return mutes

    def _sites_from_templates(self, links: Sequence[Link]) -> dict[str, str]:
        """Return the templates' site for each host that the archive labels with nothing, or with a host's name."""
        if not self.sites:
            return {}
        labelled_hosts = set()
        for host, label in _hosts_with_labels(links):
            if label and folded(label) not in self.sites:
                labelled_hosts.add(folded(host))
        return {host: site for host, site in self.sites.items() if host not in labelled_hosts}

    # Downtimes

    def downtimes_at(self, places: Iterable[str], start: int, end: int) -> list[AnnouncedDowntime]:
        """Return the downtimes of these sites or hosts in the period, in order of time, as a record lists them.

        A downtime that is announced for each of a site's services is listed once, as an outage if any of them is.
        """
        is_outage: dict[_Announcement, bool] = {}
        for place in places:
            for downtime in self._occurrences_at(place, start, end):
                site = downtime.sites[0] if downtime.sites else place
                announcement = _Announcement(downtime.start, downtime.end, downtime.description, site)
                is_outage[announcement] = is_outage.get(announcement, False) or downtime.is_outage
        return [
            AnnouncedDowntime(
                announcement.site,
                announcement.start,
                announcement.end,
                is_outage[announcement],
                announcement.description,
            )
            for announcement in sorted(is_outage)
        ]

    def _occurrences_at(self, place: str, start: int, end: int) -> Iterator[Downtime]:
        """Yield the downtimes in the period that name the site or host by any of its names. Some may come twice."""
        for name in self.names_of(place):
            for downtime in self._downtimes_by_name.get(folded(name), ()):
                yield from downtime.between(start, end)

    @cached_property
    def _downtimes_by_name(self) -> dict[str, list[Downtime]]:
        """Return the downtimes of each host and site, by its folded name."""
        downtimes_by_name: dict[str, list[Downtime]] = {}
        for downtime in self.downtimes:
            for name in {*downtime.hosts, *map(folded, downtime.sites)}:
                downtimes_by_name.setdefault(name, []).append(downtime)
        return downtimes_by_name

    # Checking the names in the settings

    def unknown_names(self, settings: Settings, links: Sequence[Link]) -> Iterator[str]:
        """Yield a warning for each setting whose names match none of the links, with the nearest names that do."""
        if not links:
            return
        links = with_sites(links, self.applied_to(settings, links, _NO_TIME))
        for key, pattern in _patterns_by_key(settings).items():
            reason = self.why_no_match(pattern, links)
            if reason:
                yield f"{key}: {reason}"
        if self.plan.tests and not self.plan.fits(links):
            yield "psconfig: none of its tests is among the measured links; do both spell the hosts alike?"
        yield from self._unknown_names_in_channels(settings.notify, links)

    def why_no_match(self, pattern: LinkPattern, links: Sequence[Link]) -> str | None:
        """Say what is wrong with a pattern. It is None if each of its names is known, and some link has them all."""
        host_patterns = pattern.host + pattern.src + pattern.dest
        complaints = _complaints("site", pattern.site, known=self._site_names(links))
        complaints += _complaints("host", host_patterns, known=_hosts_of(links))
        if complaints:
            return complaints[0]
        widened = self.widened(pattern)
        if any(matches(widened, link) for link in links):
            return None
        return "each name is known, but no link has them all"

    def _unknown_names_in_channels(self, channels: Mapping[str, Channel], links: Sequence[Link]) -> Iterator[str]:
        """Yield a warning for each name in a channel's `sites` or `own_sites` that none of the links has."""
        if not any(channel.sites or channel.own_sites for channel in channels.values()):
            return
        sites = self._site_names(links)
        sites_and_hosts = sites | _hosts_of(links)
        for name, channel in channels.items():
            for complaint in _complaints("site", channel.sites, known=sites):
                yield f"notify.{name}.sites: {complaint}"
            for complaint in _complaints("site or host", channel.own_sites, known=sites_and_hosts):
                yield f"notify.{name}.own_sites: {complaint}"

    def _site_names(self, links: Sequence[Link]) -> set[str]:
        """Return every name of every site at an end of the links."""
        labels = {link.src_site for link in links} | {link.dest_site for link in links}
        names: set[str] = set()
        for label in labels:
            if label:
                names |= self.names_of(label)
        return names


def _hosts_of(links: Sequence[Link]) -> set[str]:
    return {link.src for link in links} | {link.dest for link in links}


def _hosts_with_labels(links: Sequence[Link]) -> set[tuple[str, str | None]]:
    """Return each end of the links as its host and the label of its site."""
    sources = {(link.src, link.src_site) for link in links}
    destinations = {(link.dest, link.dest_site) for link in links}
    return sources | destinations


def _maintenance_window(outage: Downtime, hosts: set[str]) -> Mute:
    """Return the mute that covers the hosts for the time of an outage."""
    reason = f"downtime: {outage.description}".strip(": ")
    fields = {"host": sorted(hosts), "start": iso(outage.start), "end": iso(outage.end), "reason": reason}
    return Mute.model_validate(fields)


def _names_a_place(pattern: LinkPattern) -> bool:
    return any((pattern.site, pattern.host, pattern.src, pattern.dest))


def _patterns_by_key(settings: Settings) -> dict[str, LinkPattern]:
    """Return the patterns in the settings that are worth checking against the links, by keys such as `mutes.0`."""
    patterns: dict[str, LinkPattern] = {}
    if _names_a_place(settings.links):
        patterns["links"] = settings.links
    for number, mute in enumerate(settings.mutes):
        if _names_a_place(mute):
            patterns[f"mutes.{number}"] = mute
    for number, floor in enumerate(settings.floors):
        patterns[f"floors.{number}"] = LinkPattern(site=floor.site, host=floor.host)
    return patterns


def _complaints(noun: str, patterns: Iterable[str], known: set[str]) -> list[str]:
    """Return a sentence such as "there is no site 'CREN'", with suggestions, for each pattern that matches no name."""
    complaints = []
    for pattern in patterns:
        if not any_site([pattern], *known):
            suggestion = wording.suggestion(wording.nearest_names(pattern, known))
            complaints.append(f"there is no {noun} {pattern!r}{suggestion}")
    return complaints


EMPTY = Directory()
