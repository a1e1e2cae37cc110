"""Chooses links by shell patterns for their hosts and sites."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from typing import Protocol

from ...conf import Settings
from ...conf.settings import LinkPattern, LinkSelection
from ..records.series import folded
from .mesh import Link

_NETWORK_ROUTE_SUFFIX = re.compile(r"(?<=.)-LHC(ONE|OPNE?)([-_].*)?$", re.IGNORECASE)


class HasEnds(Protocol):
    """This is what a pattern is matched against. A link has these fields, and so has an interval."""

    @property
    def src(self) -> str | None: ...
    @property
    def dest(self) -> str | None: ...
    @property
    def src_site(self) -> str | None: ...
    @property
    def dest_site(self) -> str | None: ...
    @property
    def ip_version(self) -> int | None: ...


@lru_cache(maxsize=100_000)  # Each mute meets every link at every tick.
def _is_match(pattern: str, name: str) -> bool:
    """Tell whether the name is the pattern itself, or matches it without regard to case or a trailing dot."""
    return name == pattern or fnmatchcase(folded(name), folded(pattern))


def has_wildcards(pattern: str) -> bool:
    return any(wildcard in pattern for wildcard in "*?[")


def any_match(patterns: Iterable[str], *names: str | None) -> bool:
    """Tell whether any of the patterns matches any of the names. An empty name matches nothing."""
    for pattern in patterns:
        for name in names:
            if name and _is_match(pattern, name):
                return True
    return False


@lru_cache(maxsize=10_000)
def spellings(site: str | None) -> tuple[str, ...]:
    """Return a site's name with and without the suffix of its network route.

    The archive calls a site BNL-ATLAS-LHCOPNE, where people say BNL-ATLAS.
    """
    if not site:
        return ()
    return site, _NETWORK_ROUTE_SUFFIX.sub("", site)


def any_site(patterns: Iterable[str], *sites: str | None) -> bool:
    """Tell whether any of the patterns matches any of the sites, in either of its spellings."""
    names: list[str] = []
    for site in sites:
        names.extend(spellings(site))
    return any_match(patterns, *names)


def matches(pattern: LinkPattern, link: HasEnds) -> bool:
    """Tell whether the link meets every key that the pattern gives. `host` and `site` may match either end."""
    if pattern.host and not any_match(pattern.host, link.src, link.dest):
        return False
    if pattern.site and not any_site(pattern.site, link.src_site, link.dest_site):
        return False
    if pattern.src and not any_match(pattern.src, link.src):
        return False
    if pattern.dest and not any_match(pattern.dest, link.dest):
        return False
    return pattern.ip_version is None or pattern.ip_version == link.ip_version


def with_sites(links: Iterable[Link], settings: Settings) -> list[Link]:
    """Return the links with the sites that `settings.sites` gives their hosts. Other hosts keep their sites."""
    if not settings.sites:
        return list(links)

    # The templates add a plain name for each of their hosts. Those are looked up, and not tried one by one.
    entries = list(settings.sites.items())
    number_of_name: dict[str, int] = {}
    with_wildcards = []
    for number, (pattern, _) in enumerate(entries):
        if has_wildcards(pattern):
            with_wildcards.append((number, pattern))
        else:
            number_of_name.setdefault(folded(pattern), number)

    @cache
    def configured_site(host: str) -> str | None:
        """Return the site of the first entry that matches."""
        numbers = [number for number, pattern in with_wildcards if any_match([pattern], host)]
        if host and folded(host) in number_of_name:
            numbers.append(number_of_name[folded(host)])
        return entries[min(numbers)][1] if numbers else None

    labelled_links = []
    for link in links:
        src_site = configured_site(link.src) or link.src_site
        dest_site = configured_site(link.dest) or link.dest_site
        labelled_links.append(link._replace(src_site=src_site, dest_site=dest_site))
    return labelled_links


def _is_selected(link: Link, selection: LinkSelection) -> bool:
    if not matches(selection, link):
        return False
    return not any(matches(exclusion, link) for exclusion in selection.exclude)


def select_links(links: Iterable[Link], settings: Settings) -> list[Link]:
    """Return the links that the settings say to watch, with the sites that the settings give them."""
    return [link for link in with_sites(links, settings) if _is_selected(link, settings.links)]
