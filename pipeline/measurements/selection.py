"""Choosing links by host, site and pattern."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from typing import Protocol

from ...conf import Settings
from ...conf.settings import LinkPattern
from ..records import wording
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


@lru_cache(maxsize=100_000)  # each mute meets every link at every tick
def _is_match(pattern: str, name: str) -> bool:
    return name == pattern or fnmatchcase(folded(name), folded(pattern))


def any_match(patterns: Iterable[str], *names: str | None) -> bool:
    return any(_is_match(pattern, name) for pattern in patterns for name in names if name)


def matches(pattern: LinkPattern, link: HasEnds) -> bool:
    return (
        (not pattern.host or any_match(pattern.host, link.src, link.dest))
        and (not pattern.site or any_match(pattern.site, link.src_site, link.dest_site))
        and (not pattern.src or any_match(pattern.src, link.src))
        and (not pattern.dest or any_match(pattern.dest, link.dest))
        and pattern.ip_version in (None, link.ip_version)
    )


def why_no_match(pattern: LinkPattern, links: Sequence[Link]) -> str | None:
    """None if every name of the pattern is known, and together they match some link."""
    hosts, sites = {x for link in links for x in link[:2]}, {x for link in links for x in link[3:5] if x}
    for what, names, known in (
        ("site", pattern.site, sites),
        ("host", pattern.host + pattern.src + pattern.dest, hosts),
    ):
        for name in (name for name in names if not any_match([name], *known)):
            return f"there is no {what} {name!r}" + wording.suggestion(wording.nearest_names(name, known))
    return None if any(matches(pattern, link) for link in links) else "each name is known, but no link has them all"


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
