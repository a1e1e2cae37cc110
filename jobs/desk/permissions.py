"""Who may mark what. A viewer marks nothing, a site's user what names that site, and an operator anything."""

from collections.abc import Iterable

from ...conf import InputError, Settings
from ...conf.connections import Role
from ...conf.settings import LinkPattern
from ...pipeline.measurements.selection import any_site, has_wildcards
from ...pipeline.records.series import folded
from ...pipeline.records.wording import listed
from .links import KnownLinks


class NotAllowed(InputError):
    """The user's role does not cover that."""


def role_of(name: str, settings: Settings) -> Role:
    """Return the user's role. While nobody has one, all are operators. After that, those without one are viewers."""
    if not any(user.role for user in settings.users.values()):
        return "operator"
    user = settings.users.get(name)
    return user.role if user and user.role else "viewer"


class Permissions:
    """What one user may mark. Each check raises `NotAllowed`, with the reason."""

    def __init__(self, name: str, settings: Settings, links: KnownLinks) -> None:
        self._name = name
        self._role = role_of(name, settings)
        self._sites = settings.users[name].sites if self._role == "site" else []
        self._links = links

    def require_any_mark(self) -> None:
        if self._role == "viewer":
            raise NotAllowed(f"{self._name} is a viewer, and may only read")

    def require_party(self, parties: Iterable[str]) -> None:
        """Check a mark on an incident or a standing problem that is the business of these sites and hosts."""
        if self._role != "operator" and not any(self._is_own_site(name) or self._is_own_host(name) for name in parties):
            raise self._refusal()

    def require_mute(self, mute: LinkPattern) -> None:
        """Check a mute. A link must meet all of its keys, so one key that names only the user's own places will do."""
        if self._role == "operator":
            return
        if mute.site and all(self._is_own_site(name) and not has_wildcards(name) for name in mute.site):
            return
        for hosts in (mute.host, mute.src, mute.dest):
            if hosts and all(self._is_own_host(name) and not has_wildcards(name) for name in hosts):
                return
        raise self._refusal()

    def _is_own_site(self, name: str) -> bool:
        return any_site(self._sites, *self._links.directory.names_of(name))

    def _is_own_host(self, name: str) -> bool:
        site = self._links.site_by_host.get(folded(name))
        return site is not None and self._is_own_site(site)

    def _refusal(self) -> NotAllowed:
        return NotAllowed(f"{self._name} may mark and mute only what names {listed(self._sites)}")
