"""From links that are wrong to the places that they have in common: one rule for every kind of problem.

A place is named when more than half of its links are wrong. The place with the largest lead of wrong links over right
ones goes first, and takes its wrong links along, so that its far ends are not named for them. Links that are left, and
bad enough to be listed alone, still go to a place if several of them meet there. The rest are pairs.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ..measurements.mesh import Link
from .tuning import MIN_PEERS, SCATTERED


class Ends:
    """Links as numbers. Each array has a row for their sources, and one for their destinations."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.links, self.versions = links, np.array([link.ip_version for link in links], np.int64)
        self.host_names, self.hosts = _numbered([link[:2] for link in links])
        self.site_names, self.sites = _numbered([link.ends for link in links])


def _numbered(pairs: Sequence[Sequence[object]]) -> tuple[list[str], Array]:
    names = sorted({str(name) for pair in pairs for name in pair})
    number: dict[object, int] = {name: at for at, name in enumerate(names)}
    return names, np.array([number[name] for pair in pairs for name in pair], np.int64).reshape(-1, 2).T


class Blame(NamedTuple):
    place: str  # mesh, site, host or pair
    name: str
    side: str
    ip_version: int | None
    rows: Array  # its wrong links
    at: Array  # for each of them, the end that the place is at: 0 for the source, 1 for the destination
    right: int = 0  # how many of its links are not wrong
    links: Sequence[Link] = ()  # those of `rows`

    @property
    def in_words(self) -> str:
        """Such as "on 12 of 14 IPv6 links to CERN"."""
        version, count = f"IPv{self.ip_version} " * bool(self.ip_version), len(self.links)
        if self.place == "pair":
            first, over = self.links[0], f" over {version.strip()}" * bool(version)
            src, dest = first.ends if len({*first.ends}) > 1 else (first.src, first.dest)
            return (f"from {src} to {dest}" if self.side == "from" else f"between {src} and {dest}") + over
        place = "of the mesh" if self.place == "mesh" else f"{self.side.replace('both', 'to and from')} {self.name}"
        return f"on {count:,}{f' of {count + self.right:,}' * bool(self.right)} {version}links {place}"


class _Scope(NamedTuple):
    """The links of a place, or of one side or IP version of it."""

    place: str
    name: str
    rows: Array
    at: Array
    side: str = "both"
    ip_version: int | None = None


def _scopes(ends: Ends, judged: Array, wrong: Array, narrowed: bool) -> Iterator[_Scope]:
    """Of two that hold the same links, the plainer comes first."""
    for place, names, numbers in (("host", ends.host_names, ends.hosts), ("site", ends.site_names, ends.sites)):
        for number in np.flatnonzero(np.bincount(numbers[wrong]) >= MIN_PEERS).tolist():
            at, rows = np.nonzero((numbers == number) & judged)
            if place == "site" and len(np.unique(ends.hosts[at, rows])) == 1:
                continue
            for side, version in product(("from", "to", "both"), (None, 4, 6)) if narrowed else [("both", None)]:
                own = ((at == (side == "to")) | (side == "both")) & ((ends.versions[rows] == version) | (not version))
                yield _Scope(place, names[number], rows[own], at[own], side, version)


def _cover(ends: Ends, scopes: list[_Scope], free: Array, wrong: Array, share: float) -> Iterator[tuple[_Scope, int]]:
    """Each named scope with only its wrong links, which leave `free`; and how many of its links are right."""

    def lead(scope: _Scope) -> float:
        is_wrong, links = free[scope.rows] & wrong[scope.at, scope.rows], int(free[scope.rows].sum())
        if (count := int(is_wrong.sum())) <= share * links and count < max(links, 1):
            return -np.inf
        far_ends = np.unique(ends.sites[1 - scope.at[is_wrong], scope.rows[is_wrong]])
        return 2 * count - links if len(far_ends) >= MIN_PEERS else -np.inf

    queue = sorted((-lead(scope), number) for number, scope in enumerate(scopes))
    while queue and queue[0][0] < np.inf:
        before, number = heapq.heappop(queue)
        if (now := -lead(scope := scopes[number])) > before:  # another place has taken some of its links
            heapq.heappush(queue, (now, number))
            continue
        taken = free[scope.rows] & wrong[scope.at, scope.rows]
        right = int(free[scope.rows].sum() - taken.sum())
        free[scope.rows[taken]] = False
        yield scope._replace(rows=scope.rows[taken], at=scope.at[taken]), right


def _as_one(ends: Ends, parts: list[tuple[_Scope, int]]) -> Blame:
    """A place is called once, whatever sides and versions of it are wrong."""
    scopes = [scope for scope, _ in parts]
    rows, firsts = np.unique(np.concatenate([x.rows for x in scopes]), return_index=True)  # one within a site is twice
    at, versions = np.concatenate([x.at for x in scopes])[firsts], {x.ip_version for x in scopes}
    side = "both" if scopes[0].place == "mesh" or at.min() < at.max() else ("from", "to")[at[0]]
    right, links = max(right for _, right in parts), [ends.links[row] for row in rows.tolist()]
    return Blame(*scopes[0][:2], side, versions.pop() if len(versions) == 1 else None, rows, at, right, links)


def _pairs(ends: Ends, wrong: Array) -> Iterator[Blame]:
    """The wrong links between each two sites, in both directions."""
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row in np.flatnonzero(wrong).tolist():
        groups[tuple(sorted(ends.links[row].ends))].append(row)
    for names, own in sorted(groups.items()):
        rows, links = np.array(own), [ends.links[row] for row in own]
        versions, senders = np.unique(ends.versions[rows]), np.unique(ends.hosts[0, rows])
        side, version = "from" if len(senders) == 1 else "both", int(versions[0]) if len(versions) == 1 else None
        yield Blame("pair", " and ".join(names), side, version, rows, np.zeros(len(rows), np.int64), 0, links)


def roll_up(
    ends: Ends,
    judged: Array,
    wrong: Array,
    alone: Array,
    *,
    mesh: bool = False,
    narrowed: bool = True,
    share: float = 0.5,
) -> list[Blame]:
    """`wrong` marks links, or has a row for each end where a link is held against that end. `alone` marks those that
    are listed without a place too. With `mesh`, all links together can be the place. A place can be `narrowed` to a
    side or an IP version. Over `share` of its links must be wrong, or all of them."""
    wrong, alone = (np.broadcast_to(each & judged, ends.hosts.shape) for each in (wrong, alone))
    scopes, free = list(_scopes(ends, judged, wrong, narrowed)), judged.copy()
    for version in (None, 4, 6) if mesh else ():
        rows = np.flatnonzero(judged & ((ends.versions == version) | (not version)))
        scopes.append(_Scope("mesh", "", rows, np.zeros(len(rows), np.int64), "both", version))
    named = list(_cover(ends, scopes, free, wrong, share))
    named += _cover(ends, list(_scopes(ends, free, alone & free, False)), free, alone, SCATTERED)
    at_place: dict[tuple[str, str], list[tuple[_Scope, int]]] = defaultdict(list)
    for scope, right in named:
        at_place[scope.place, scope.name].append((scope, right))
    return [*(_as_one(ends, parts) for parts in at_place.values()), *_pairs(ends, free & alone[0])]
