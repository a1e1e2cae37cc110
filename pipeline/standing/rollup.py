"""Goes from links that are wrong to the places that they have in common, by one rule for every kind of problem.

A place is named when more than half of its links are wrong. The place with the largest lead of wrong links over right
ones goes first, and takes its wrong links along, so that its far ends are not named for them. Links that are left, and
bad enough to be listed alone, still go to a place if several of them meet there. The rest are listed by pair of sites.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ..measurements.mesh import Link
from ..records.problems import ProblemPlace
from ..records.vocabulary import Side
from .blame import DEST, SRC, Blame, OtherLinks
from .tuning import MIN_PEERS, SCATTERED

_IP_VERSIONS = (4, 6)
_NO_LEAD = -np.inf  # This is the lead of a scope that cannot be named.


class Ends:
    """The hosts and sites of some links, as numbers.

    `hosts` and `sites` are 2 x links, with the rows SRC and DEST. They index `host_names` and `site_names`.
    """

    def __init__(self, links: Sequence[Link]) -> None:
        self.links = links
        self.versions = np.array([link.ip_version for link in links], np.int64)
        self.host_names, self.hosts = _numbered([(link.src, link.dest) for link in links])
        self.site_names, self.sites = _numbered([link.ends for link in links])


def _numbered(pairs: Sequence[tuple[str, str]]) -> tuple[list[str], Array]:
    """Return the distinct names in order, and the pairs as positions in that list, 2 x pairs."""
    names = sorted(set(chain.from_iterable(pairs)))
    number_by_name = {name: number for number, name in enumerate(names)}
    numbers = np.array([number_by_name[name] for name in chain.from_iterable(pairs)], np.int64)
    return names, numbers.reshape(-1, 2).T


def shared_ip_version(ip_versions: Iterable[int | None]) -> int | None:
    """Return the IP version if all are the same, and else None, which stands for both."""
    distinct = set(ip_versions)
    return distinct.pop() if len(distinct) == 1 else None


class _Scope(NamedTuple):
    """The links of a place, or of one side or IP version of it. A link within a site is there once for each end."""

    place: ProblemPlace
    name: str
    rows: Array  # This is the number of each link.
    at: Array  # This is the end of each link that the place is at, SRC or DEST.
    ip_version: int | None = None

    def where(self, keep: Array) -> "_Scope":
        """Return the scope with only those links for which the mask is true."""
        return _Scope(self.place, self.name, self.rows[keep], self.at[keep], self.ip_version)


def _with_each_ip_version(scope: _Scope, ends: Ends) -> Iterator[_Scope]:
    """Yield the scope itself, and then its links of each IP version."""
    yield scope
    for ip_version in _IP_VERSIONS:
        yield scope.where(ends.versions[scope.rows] == ip_version)._replace(ip_version=ip_version)


def _narrowings(scope: _Scope, ends: Ends) -> Iterator[_Scope]:
    """Yield a place's outgoing links, its incoming links and all of its links, each also by IP version."""
    outgoing = scope.where(scope.at == SRC)
    incoming = scope.where(scope.at == DEST)
    for side in (outgoing, incoming, scope):
        yield from _with_each_ip_version(side, ends)


def _busy_places(place: ProblemPlace, names: list[str], numbers: Array, judged: Array, wrong: Array) -> list[_Scope]:
    """Return the judged links of each host, or each site, at which enough wrong links end for it to be named."""
    wrong_counts = np.bincount(numbers[wrong])
    scopes = []
    for number in np.flatnonzero(wrong_counts >= MIN_PEERS).tolist():
        at, rows = np.nonzero((numbers == number) & judged)
        scopes.append(_Scope(place, names[number], rows, at))
    return scopes


def _hosts_and_sites(ends: Ends, judged: Array, wrong: Array) -> list[_Scope]:
    """Return the hosts that might be named, and then the sites. A site with only one host is left to that host."""
    hosts = _busy_places(ProblemPlace.HOST, ends.host_names, ends.hosts, judged, wrong)
    sites = _busy_places(ProblemPlace.SITE, ends.site_names, ends.sites, judged, wrong)
    return hosts + [site for site in sites if len(np.unique(ends.hosts[site.at, site.rows])) != 1]


def _candidates(ends: Ends, judged: Array, wrong: Array, *, whole_mesh: bool, narrowed: bool) -> list[_Scope]:
    """Return every scope that might be named. The order breaks ties, so the plainer of two scopes comes first."""
    scopes: list[_Scope] = []
    for scope in _hosts_and_sites(ends, judged, wrong):
        if narrowed:
            scopes.extend(_narrowings(scope, ends))
        else:
            scopes.append(scope)
    if whole_mesh:
        rows = np.flatnonzero(judged)
        mesh = _Scope(ProblemPlace.MESH, "", rows, at=np.full(len(rows), SRC))
        scopes.extend(_with_each_ip_version(mesh, ends))
    return scopes


def _lead(scope: _Scope, ends: Ends, free: Array, wrong: Array, share: float) -> float:
    """Return how many more of the scope's free links are wrong than right, or _NO_LEAD if it cannot be named.

    To be named, over `share` of its free links must be wrong, or all of them, and those must lead to several sites.
    """
    is_free = free[scope.rows]
    is_wrong = is_free & wrong[scope.at, scope.rows]
    free_count = int(is_free.sum())
    wrong_count = int(is_wrong.sum())
    are_all_wrong = 0 < wrong_count == free_count
    if wrong_count <= share * free_count and not are_all_wrong:
        return _NO_LEAD
    far_end = DEST - scope.at[is_wrong]
    far_sites = np.unique(ends.sites[far_end, scope.rows[is_wrong]])
    if len(far_sites) < MIN_PEERS:
        return _NO_LEAD
    right_count = free_count - wrong_count
    return wrong_count - right_count


def _name_in_turn(scopes: list[_Scope], ends: Ends, free: Array, wrong: Array, share: float) -> list[_Scope]:
    """Name the scope with the largest lead, again and again, until none can be named. Each keeps its wrong links.

    `free` marks the links that no place has taken yet. This function clears the wrong links of each scope it names.
    """
    queue = sorted((-_lead(scope, ends, free, wrong, share), number) for number, scope in enumerate(scopes))
    named = []
    while queue:
        negated_lead, number = heapq.heappop(queue)
        queued_lead = -negated_lead
        if queued_lead == _NO_LEAD:
            break
        scope = scopes[number]
        lead = _lead(scope, ends, free, wrong, share)
        if lead < queued_lead:  # Another place has taken some of its links since it was queued.
            heapq.heappush(queue, (-lead, number))
            continue
        is_taken = free[scope.rows] & wrong[scope.at, scope.rows]
        free[scope.rows[is_taken]] = False
        named.append(scope.where(is_taken))
    return named


def _side_of(place: ProblemPlace, at: Array) -> Side:
    """Say which side of a place is wrong, from the end of each wrong link that the place is at."""
    if place == ProblemPlace.MESH or at.min() < at.max():
        return Side.BOTH
    return Side.FROM if at[0] == SRC else Side.TO


def _other_links(blame: Blame, ends: Ends, judged: Array) -> OtherLinks:
    """Return the judged links that the blame's words cover, by its place, side and IP version, and that it lacks."""
    is_other = judged.copy()
    is_other[blame.rows] = False
    if blame.ip_version:
        is_other &= ends.versions == blame.ip_version
    if blame.place == ProblemPlace.MESH:
        is_at_place = np.ones(ends.hosts.shape, bool)
    elif blame.place == ProblemPlace.HOST:
        is_at_place = ends.hosts == ends.host_names.index(blame.name)
    else:
        is_at_place = ends.sites == ends.site_names.index(blame.name)
    is_at_place[SRC] &= blame.side != Side.TO
    is_at_place[DEST] &= blame.side != Side.FROM
    rows = np.flatnonzero(is_other & is_at_place.any(axis=0))
    return OtherLinks(rows, at=is_at_place[:, rows].argmax(axis=0))


def _blame_of_place(scopes: list[_Scope], ends: Ends, judged: Array) -> Blame:
    """Join the named scopes of one place, so that it is called once, whatever sides and versions of it are wrong."""
    place = scopes[0].place
    all_rows = np.concatenate([scope.rows for scope in scopes])
    rows, first_positions = np.unique(all_rows, return_index=True)  # A link within a site is there twice.
    at = np.concatenate([scope.at for scope in scopes])[first_positions]
    blame = Blame(
        place=place,
        name=scopes[0].name,
        side=_side_of(place, at),
        ip_version=shared_ip_version(scope.ip_version for scope in scopes),
        links=[ends.links[row] for row in rows.tolist()],
        rows=rows,
        at=at,
    )
    return blame._replace(others=_other_links(blame, ends, judged))


def _blames_of_pairs(ends: Ends, wrong: Array) -> Iterator[Blame]:
    """Yield a blame for each two sites that have wrong links between them, in either direction."""
    rows_by_sites: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row in np.flatnonzero(wrong).tolist():
        rows_by_sites[tuple(sorted(ends.links[row].ends))].append(row)
    for sites, rows in sorted(rows_by_sites.items()):
        links = [ends.links[row] for row in rows]
        senders = {link.src for link in links}
        yield Blame(
            place=ProblemPlace.PAIR,
            name=" and ".join(sites),
            side=Side.FROM if len(senders) == 1 else Side.BOTH,
            ip_version=shared_ip_version(ends.versions[rows].tolist()),
            links=links,
            rows=np.array(rows),
            at=np.full(len(rows), SRC),
        )


def roll_up(
    ends: Ends,
    *,
    judged: Array,
    wrong: Array,
    listed_alone: Array,
    whole_mesh: bool = False,
    narrowed: bool = True,
    share: float = 0.5,
) -> list[Blame]:
    """Return the places to blame for the wrong links, and then the pairs that are left.

    `judged` marks the links of which anything can be said. `wrong` marks those that count against a place. It may have
    the rows SRC and DEST, where a link counts against only one of its ends. `listed_alone` marks the links that are
    bad enough to be listed without a place.

    Over `share` of a place's links must be wrong, or all of them. With `narrowed`, one side or IP version of a place is
    enough. With `whole_mesh`, all links together can be the place.
    """
    wrong = np.broadcast_to(wrong & judged, ends.hosts.shape)
    listed_alone = np.broadcast_to(listed_alone & judged, ends.hosts.shape)
    free = judged.copy()

    candidates = _candidates(ends, judged, wrong, whole_mesh=whole_mesh, narrowed=narrowed)
    named = _name_in_turn(candidates, ends, free, wrong, share)
    meeting_places = _hosts_and_sites(ends, free, listed_alone & free)
    named += _name_in_turn(meeting_places, ends, free, listed_alone, SCATTERED)

    parts_by_place: dict[tuple[ProblemPlace, str], list[_Scope]] = defaultdict(list)
    for part in named:
        parts_by_place[part.place, part.name].append(part)
    places = [_blame_of_place(parts, ends, judged) for parts in parts_by_place.values()]
    return [*places, *_blames_of_pairs(ends, free & listed_alone[SRC])]
