"""Whose a hop is, as far as that can be told."""

from collections.abc import Sequence
from dataclasses import dataclass

from . import wording
from .parts import HopOwner
from .vocabulary import Word


class OwnerSource(Word):
    """What an owner's name is taken from, the surest first."""

    REGISTRY = "registry"
    AS_NUMBER = "as_number"
    DOMAIN = "domain"
    NOTHING = "nothing"


_CAVEATS = {
    OwnerSource.REGISTRY: "by the registry",
    OwnerSource.AS_NUMBER: "by its AS number; no registry lists it",
    OwnerSource.DOMAIN: "by its domain; no registry lists it",
    OwnerSource.NOTHING: "no registry lists it, and it has no AS number or domain",
}


@dataclass(frozen=True)
class Owner:
    """The party to call about a hop."""

    hop: str
    name: str
    source: OwnerSource

    @property
    def caveat(self) -> str:
        """How it is known, such as "by the registry"."""
        return _CAVEATS[self.source]

    @property
    def in_words(self) -> str:
        """Such as "AS513, for 192.0.2.1 (by its AS number; no registry lists it)"."""
        if self.source == OwnerSource.NOTHING:
            return f"{self.name} ({self.caveat})"
        return f"{self.name}, for {self.hop} ({self.caveat})"


def owner_of(hop: str, registered: Sequence[HopOwner], asn: int | None = None) -> Owner:
    """Return the hop's owner by the registry, or else by its AS number, or else by the domain of its name."""
    for entry in registered:
        if entry.hop == hop:
            return Owner(hop, wording.owner(entry), OwnerSource.REGISTRY)
    if asn:
        return Owner(hop, f"AS{asn}", OwnerSource.AS_NUMBER)
    _, _, domain = hop.partition(".")
    is_domain = "." in domain and domain.rpartition(".")[2].isalpha()  # An address ends in a number.
    if is_domain:
        return Owner(hop, domain, OwnerSource.DOMAIN)
    return Owner(hop, f"whoever runs {hop}", OwnerSource.NOTHING)
