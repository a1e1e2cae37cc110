"""What the registry, the calendars and the templates say: whose an address is, what is down, what should run."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import NamedTuple, TypeVar

from ...conf import Settings
from ...conf.settings import LinkPattern, Mute
from ...conf.times import iso
from ..records import wording
from ..records.findings import Json
from ..records.series import folded
from .mesh import Link, Span
from .paths import is_address, is_private
from .planned import Plan
from .selection import any_match, any_site, matches, spellings, with_sites

Pattern = TypeVar("Pattern", bound=LinkPattern)


class Network(NamedTuple):
    site: str  # the RC site
    name: str  # its network route
    asn: int | None
    subnets: Sequence[IPv4Network | IPv6Network]


class Downtime(NamedTuple):
    start: int
    end: int
    hosts: tuple[str, ...]  # folded
    sites: tuple[str, ...]
    is_outage: bool  # and not merely at risk
    description: str
    repeats: Callable[[int, int], Sequence["Downtime"]] | None = None  # of one that recurs: its turns in a period

    def between(self, start: int, end: int) -> list["Downtime"]:
        return [x for x in (self.repeats(start, end) if self.repeats else [self]) if x.start <= end and start <= x.end]


@dataclass(frozen=True, eq=False)
class Directory:
    networks: Sequence[Network] = ()
    downtimes: Sequence[Downtime] = ()
    labels: Mapping[str, str] = field(default_factory=dict)  # a site's label -> its RC site, as the archive has them
    plan: Plan = field(default_factory=Plan)
    sites: Mapping[str, str] = field(default_factory=dict)  # by folded host, as the templates name them
    _owners: dict[str, Network | None] = field(default_factory=dict, init=False)

    @cached_property
    def rc_sites(self) -> dict[str, str]:
        """By label, in upper case."""
        return {
            label.upper(): site for label, site in (*self.labels.items(), *((x.name, x.site) for x in self.networks))
        }

    def names_of(self, site: str) -> set[str]:
        return {*spellings(site), *spellings(self.rc_sites.get(site.upper()))}

    def owner(self, hop: str) -> Network | None:
        """Where subnets overlap, the narrowest decides."""
        if hop not in self._owners and is_address(hop) and not is_private(hop):
            address = ip_address(hop)
            found = ((x.prefixlen, each) for each in self.networks for x in each.subnets if address in x)
            self._owners[hop] = max(found, key=lambda pair: pair[0], default=(0, None))[1]
        return self._owners.get(hop)

    def _with_labels(self, patterns: list[str]) -> list[str]:
        labels = [label for label, site in self.rc_sites.items() if any_match(patterns, site)] if patterns else []
        return list(dict.fromkeys([*patterns, *labels]))

    def widened(self, pattern: Pattern) -> Pattern:
        """An RC site stands for each of its network routes."""
        return pattern.model_copy(update={"site": self._with_labels(pattern.site)})

    def _mutes(self, links: Sequence[Link], span: Span) -> Iterator[Mute]:
        measuring = {host for link in links for host in link.key[:2]} if self.downtimes else set()
        near = (each.between(span.start, span.end) for each in self.downtimes if not measuring.isdisjoint(each.hosts))
        for each in (each for some in near for each in some if each.is_outage):
            if hosts := sorted(measuring.intersection(each.hosts)):
                reason = f"downtime: {each.description}".strip(": ")
                yield Mute.model_validate(
                    {"host": hosts, "start": iso(each.start), "end": iso(each.end), "reason": reason}
                )

    def _planned_sites(self, links: Sequence[Link]) -> dict[str, str]:
        """For the hosts that the archive labels with nothing, or with a host's name."""
        ends = {end for x in links for end in ((x.src, x.src_site), (x.dest, x.dest_site))} if self.sites else set()
        labelled = {folded(host) for host, site in ends if site and folded(site) not in self.sites}
        return {host: site for host, site in self.sites.items() if host not in labelled}

    def applied_to(self, settings: Settings, links: Sequence[Link], span: Span) -> Settings:
        """With the templates' sites, every name that an RC site stands for, and a mute for each host's outage."""
        if not (self.rc_sites or self.downtimes or self.sites):
            return settings
        wanted = self.widened(settings.links)
        wanted = wanted.model_copy(update={"exclude": [*map(self.widened, wanted.exclude)]})
        notify = {
            name: x.model_copy(update={key: self._with_labels(getattr(x, key)) for key in ("sites", "own_sites")})
            for name, x in settings.notify.items()
        }
        mutes = [*map(self.widened, settings.mutes), *self._mutes(links, span)]
        sites = settings.sites | {
            host: x for host, x in self._planned_sites(links).items() if host not in settings.sites
        }
        return settings.model_copy(update={"links": wanted, "mutes": mutes, "notify": notify, "sites": sites})

    @cached_property
    def _downtimes_by_name(self) -> dict[str, list[Downtime]]:
        found: dict[str, list[Downtime]] = {}
        for each in self.downtimes:
            for name in {*each.hosts, *map(folded, each.sites)}:
                found.setdefault(name, []).append(each)
        return found

    def downtimes_at(self, places: Iterable[str], start: int, end: int) -> list[Json]:
        """At these sites or hosts. One that is listed for each of its services is told once."""
        found: dict[tuple[int, int, str, str], bool] = {}
        for place in places:
            for name in self.names_of(place):
                for x in (
                    x for each in self._downtimes_by_name.get(folded(name), ()) for x in each.between(start, end)
                ):
                    key = x.start, x.end, x.description, next(iter(x.sites), place)
                    found[key] = found.get(key, False) or x.is_outage
        return [
            {"site": site, "start": iso(first), "end": iso(last), "outage": outage, "description": description}
            for (first, last, description, site), outage in sorted(found.items())
        ]

    def _unknown(self, what: str, patterns: Iterable[str], known: set[str]) -> Iterator[str]:
        for name in (name for name in patterns if not any_site([name], *known)):
            yield f"there is no {what} {name!r}" + wording.suggestion(wording.nearest_names(name, known))

    def _sites_and_hosts(self, links: Sequence[Link]) -> tuple[set[str], set[str]]:
        sites = {name for site in {x for link in links for x in link[3:5] if x} for name in self.names_of(site)}
        return sites, {host for link in links for host in link[:2]}

    def why_no_match(self, pattern: LinkPattern, links: Sequence[Link]) -> str | None:
        """None if every name of the pattern is known, and together they match some link."""
        sites, hosts = self._sites_and_hosts(links)
        named = pattern.host + pattern.src + pattern.dest
        for why in (*self._unknown("site", pattern.site, sites), *self._unknown("host", named, hosts)):
            return why
        widened = self.widened(pattern)
        return None if any(matches(widened, x) for x in links) else "each name is known, but no link has them all"

    def unknown_names(self, settings: Settings, links: Sequence[Link]) -> Iterator[str]:
        """Those in the settings that match none of the links, each with its setting and the nearest right ones."""
        if not links:
            return
        links = with_sites(links, self.applied_to(settings, links, Span(0, 0, 0)))
        patterns = {"links": settings.links} | {f"mutes.{n}": each for n, each in enumerate(settings.mutes)}
        for key, pattern in patterns.items():
            if (pattern.site or pattern.host or pattern.src or pattern.dest) and (
                why := self.why_no_match(pattern, links)
            ):
                yield f"{key}: {why}"
        for number, floor in enumerate(settings.floors):
            if why := self.why_no_match(LinkPattern(site=floor.site, host=floor.host), links):
                yield f"floors.{number}: {why}"
        if self.plan.tests and not self.plan.fits(links):
            yield "psconfig: none of its tests is among the measured links; do both spell the hosts alike?"
        channels = {name: each for name, each in settings.notify.items() if each.sites or each.own_sites}
        sites, hosts = self._sites_and_hosts(links) if channels else (set(), set())
        for name, channel in channels.items():
            yield from (f"notify.{name}.sites: {x}" for x in self._unknown("site", channel.sites, sites))
            own = self._unknown("site or host", channel.own_sites, sites | hosts)
            yield from (f"notify.{name}.own_sites: {each}" for each in own)


EMPTY = Directory()
