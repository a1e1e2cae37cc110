"""What an interval's window was made of. With the measurements, that is enough to make the same window again.

Times are in ms, also once stored, since a recipe is for `meshsift model` and not for people.
"""

import base64
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar

from .encoding import Json, known_fields
from .series import LinkKey
from .vocabulary import Metric

# A place may have 200 links, and each of their intervals lists them all. So a link is named by 36 bits of a hash.
_CODE_LENGTH = 6


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What every kind of window needs."""

    kind: ClassVar[str]

    tick: int  # The window was cut from the history that this tick read.
    seed: str  # It is hexadecimal, since 64 bits are too many for a number in JSON.
    referent_rows: int
    subject_rows: int
    tries: int = 1  # Chance was allowed for over so many tests.
    settings: Json = field(default_factory=dict)  # These are the settings that shape scores, where not the defaults.

    def to_json(self) -> Json:
        return {"kind": self.kind, **vars(self)}


@dataclass(frozen=True, kw_only=True)
class LinkRecipe(Recipe):
    """A window of one link. The interval has the times of its first referent row and of its subject."""

    kind = "link"

    metric: Metric  # Its samples are the rows. Under the papers' rules, loss is scored on the rows of delay.
    referent_end: int  # This is the time of the last referent row.
    excluded: list[list[int]]  # The first and last time of each earlier trouble, which stayed out of the referent.


@dataclass(frozen=True, kw_only=True)
class PoolRecipe(Recipe):
    """The pooled window of a place, which has the samples of all its links in one column."""

    kind = "pool"

    links: str  # These are the links' codes, end to end.
    onset: int


@dataclass(frozen=True, kw_only=True)
class HostRecipe(Recipe):
    """The papers' window of a host, which has a column for each link."""

    kind = "host"

    links: str  # These are the links' codes, end to end.
    since: int  # No earlier sample was read.
    excluded: list[list[int]]


_BY_KIND = {recipe.kind: recipe for recipe in (LinkRecipe, PoolRecipe, HostRecipe)}


def recipe_from_json(stored: Json | None) -> Recipe | None:
    """Read a stored recipe. It is None where an earlier release stored none, or a later one an unknown kind."""
    if not stored or stored["kind"] not in _BY_KIND:
        return None
    recipe_class = _BY_KIND[stored["kind"]]
    return recipe_class(**known_fields(recipe_class, stored))


@lru_cache(maxsize=200_000)
def code_of(link: LinkKey) -> str:
    """Return the short code by which a recipe names a link."""
    hashed = hashlib.blake2b(repr(link).encode(), digest_size=_CODE_LENGTH).digest()
    return base64.urlsafe_b64encode(hashed).decode()[:_CODE_LENGTH]


def joined_codes(links: Iterable[LinkKey]) -> str:
    return "".join(map(code_of, links))


def split_codes(joined: str) -> list[str]:
    return [joined[first : first + _CODE_LENGTH] for first in range(0, len(joined), _CODE_LENGTH)]
