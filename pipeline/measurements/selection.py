"""Choosing links by host, site and pattern."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from typing import Protocol

from ...conf import Settings
from ...conf.settings import LinkPattern
from ..records.series import folded
from .mesh import Link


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


def any_match(patterns: Iterable[str], *names: str | None) -> bool:
    return any(
        name == pattern or fnmatchcase(folded(name), folded(pattern)) for pattern in patterns for name in names if name
    )


def matches(pattern: LinkPattern, link: HasEnds) -> bool:
    return (
        (not pattern.host or any_match(pattern.host, link.src, link.dest))
        and (not pattern.site or any_match(pattern.site, link.src_site, link.dest_site))
        and (not pattern.src or any_match(pattern.src, link.src))
        and (not pattern.dest or any_match(pattern.dest, link.dest))
        and pattern.ip_version in (None, link.ip_version)
    )


def select_links(links: Iterable[Link], settings: Settings) -> list[Link]:
    """The links to watch, with the sites that the settings give their hosts."""

    @cache
    def site_of(host: str) -> str | None:
        return next((site for pattern, site in settings.sites.items() if any_match([pattern], host)), None)

    named = (
        link._replace(src_site=site_of(link.src) or link.src_site, dest_site=site_of(link.dest) or link.dest_site)
        if settings.sites
        else link
        for link in links
    )
    wanted = settings.links
    return [link for link in named if matches(wanted, link) and not any(matches(out, link) for out in wanted.exclude)]
