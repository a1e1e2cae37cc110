"""Choosing links by host, site and pattern."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from typing import Protocol

from ...conf import Settings
from ...conf.settings import LinkPattern
from ..records.series import folded
from .mesh import Link

_ROUTE_ENDING = re.compile(r"(?<=.)-LHC(ONE|OPNE?)([-_].*)?$", re.I)


class HasEnds(Protocol):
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


@lru_cache(maxsize=100_000)  # each mute meets every link at every tick
def _is_match(pattern: str, name: str) -> bool:
    return name == pattern or fnmatchcase(folded(name), folded(pattern))


def any_match(patterns: Iterable[str], *names: str | None) -> bool:
    return any(_is_match(pattern, name) for pattern in patterns for name in names if name)


@lru_cache(maxsize=10_000)
def spellings(site: str | None) -> tuple[str, ...]:
    """The archive names a site by its network route, such as BNL-ATLAS-LHCOPNE. People say BNL-ATLAS."""
    return (site, _ROUTE_ENDING.sub("", site)) if site else ()


def any_site(patterns: Iterable[str], *sites: str | None) -> bool:
    return any_match(patterns, *(name for site in sites for name in spellings(site)))


def matches(pattern: LinkPattern, link: HasEnds) -> bool:
    return (
        (not pattern.host or any_match(pattern.host, link.src, link.dest))
        and (not pattern.site or any_site(pattern.site, link.src_site, link.dest_site))
        and (not pattern.src or any_match(pattern.src, link.src))
        and (not pattern.dest or any_match(pattern.dest, link.dest))
        and pattern.ip_version in (None, link.ip_version)
    )


def with_sites(links: Iterable[Link], settings: Settings) -> list[Link]:
    """With the sites that the settings give their hosts."""

    @cache
    def site_of(host: str) -> str | None:
        return next((site for pattern, site in settings.sites.items() if any_match([pattern], host)), None)

    return [
        link._replace(src_site=site_of(link.src) or link.src_site, dest_site=site_of(link.dest) or link.dest_site)
        if settings.sites
        else link
        for link in links
    ]


def select_links(links: Iterable[Link], settings: Settings) -> list[Link]:
    """The links to watch."""
    wanted, named = settings.links, with_sites(links, settings)
    return [link for link in named if matches(wanted, link) and not any(matches(out, link) for out in wanted.exclude)]
