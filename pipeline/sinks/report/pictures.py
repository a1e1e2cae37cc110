"""The mesh in two pictures: sites by sites at one tick, and sites over time. A letter stands for each cell."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ....models.compiled import Array
from ...measurements.mesh import METRICS, Link
from ...records import wording
from ...records.findings import Incident, Interval, Json
from ...snapshot import BAD, MUTED, UNKNOWN, UNTESTED, UNWELL, WELL, states_from_records
from ...tuning import CONTRAST
from ..results.past import Past

# From the least to the most in need of a look: untested, well, muted, unknown, muted but unwell, unwell, badly so.
_LETTERS = np.frombuffer(b" wm?Mub", np.uint8)
_RANKS = {UNTESTED: 0, WELL: 1, WELL + MUTED: 2, UNKNOWN + MUTED: 2, UNKNOWN: 3, UNWELL + MUTED: 4, BAD + MUTED: 4}
_RANK = np.array([(_RANKS | {UNWELL: 5, BAD: 6}).get(state, 0) for state in range(2 * MUTED)], np.uint8)
_COLUMNS = 96
_SOME, _MOST = 0.2, 0.5  # shares of a site's links
_MOST_MARKS = 500


class Conditions(NamedTuple):
    links: Sequence[Link]
    ticks: Sequence[int]
    states: Array  # ticks x links x metrics
    whole: bool  # false where some ticks know only of trouble

    def of(self, numbers: Sequence[int]) -> "Conditions":
        return self._replace(links=[self.links[n] for n in numbers], states=self.states[:, np.array(numbers, int)])


def conditions_in(
    past: Past, links: Sequence[Link], period: tuple[int, int], tick: int, intervals: Callable[[], list[Interval]]
) -> Conditions:
    """At evenly spaced ticks that end with the period. `intervals` stand in for ticks that have no snapshot."""
    step = tick * max(-(-(period[1] - period[0]) // (tick * _COLUMNS)), 1)
    ticks = list(range(period[1], period[0] - 1, -step))[::-1][-_COLUMNS:] or [period[1]]
    states, first = past.states(ticks, len(links)), past.period()[0] or 2**62
    if before := [each for each in ticks if each < first]:
        states[: len(before)] = states_from_records(links, intervals(), before)
    return Conditions(links, ticks, states, not before)


def _text(ranks: Array) -> str:
    return _LETTERS[ranks].tobytes().decode().rstrip()


def _ends(links: Sequence[Link]) -> tuple[list[str], Array]:
    names = sorted({end for link in links for end in link.ends})
    number = {name: at for at, name in enumerate(names)}
    return names, np.array([number[end] for link in links for end in link.ends], np.int64).reshape(-1, 2)


def _grids(shown: Conditions, sites: int, ends: Array) -> list[Json]:
    """For each metric and IP version, the worst link from each site to each other."""
    versions, grids = np.array([link.ip_version for link in shown.links]), []
    for channel, metric in enumerate(METRICS):
        for version in np.unique(versions[shown.states[-1, :, channel] > 0]).tolist():
            cells, own = np.zeros((sites, sites), np.uint8), versions == version
            np.maximum.at(cells, tuple(ends[own].T), _RANK[shown.states[-1, own, channel]])
            grids.append({"name": f"{wording.METRIC_NAMES[metric]}, IPv{version}", "rows": [*map(_text, cells)]})
    return grids


def _by_share(ranks: Array, groups: Array, count: int) -> Array:
    """Sites x ticks, by the metric that is worst. `groups` has each link's site at one end."""
    order, found = np.argsort(groups, kind="stable"), np.zeros((count, len(ranks)), np.uint8)
    sites, firsts = np.unique(groups[order], return_index=True)
    ranks = ranks[:, order]
    tested, muted, unknown, unwell, bad = (
        np.add.reduceat(marked, firsts, axis=1, dtype=np.int32)
        for marked in (ranks > 0, (ranks == 2) | (ranks == 4), ranks == 3, ranks >= 5, ranks == 6)
    )
    usual = unwell.sum(axis=1, keepdims=True) / np.maximum(tested.sum(axis=1, keepdims=True), 1)
    some = np.maximum(np.clip(CONTRAST * usual, _SOME, _MOST) * tested, 2)  # one link says nothing of its site
    rules = [bad >= some, unwell >= some, unknown > _MOST * tested, muted > _MOST * tested]
    found[sites] = np.select([tested == 0, *rules], [0, 6, 5, 3, 2], 1).max(axis=2).T
    return found


def _marks(incidents: Iterable[Incident], row_of: Callable[[Incident], int | None], now: int) -> list[Json]:
    rows = ((each, row_of(each)) for each in incidents)
    return [
        {"id": x.id, "row": row, "start": x.spell_start, "end": now if x.is_open else x.end, "summary": x.summary}
        for x, row in rows
        if row is not None
    ][:_MOST_MARKS]


def mesh_pictures(shown: Conditions, incidents: Iterable[Incident]) -> Json:
    """An incident that blames no site is marked in row -1."""
    (sites, ends), ranks = _ends(shown.links), _RANK[shown.states]
    if not sites:
        return {"sites": [], "grids": [], "ticks": shown.ticks, "rows": [], "marks": [], "whole": shown.whole}
    over_time = np.maximum(*(_by_share(ranks, ends[:, end], len(sites)) for end in (0, 1)))
    row = {link[end]: own[end] for link, own in zip(shown.links, ends.tolist(), strict=True) for end in (0, 1)}
    row |= {name: at for at, name in enumerate(sites)}
    marks = _marks(incidents, lambda x: None if x.is_lone else row.get("".join(x.suspects[:1]), -1), shown.ticks[-1])
    pictures = {"sites": sites, "grids": _grids(shown, len(sites), ends), "ticks": shown.ticks}
    return pictures | {"rows": [*map(_text, over_time)], "marks": marks, "whole": shown.whole}


def peers_picture(shown: Conditions, name: str, incidents: Iterable[Incident]) -> Json:
    """One site's links over time, with a row for each far end. Incidents of places are marked in row -1."""
    far = [link.ends[name in (link.src, link.src_site)] for link in shown.links]
    peers = sorted(set(far))
    cells = np.zeros((len(peers), len(shown.ticks)), np.uint8)
    np.maximum.at(cells, np.array([*map(peers.index, far)], int), _RANK[shown.states].max(axis=2).T)
    row = {link.key: peers.index(peer) for link, peer in zip(shown.links, far, strict=True)}
    marks = _marks(incidents, lambda x: row.get(x.link_keys[0]) if x.is_lone and x.links else -1, shown.ticks[-1])
    return {"sites": peers, "ticks": shown.ticks, "rows": [*map(_text, cells)], "marks": marks, "whole": shown.whole}


def state_in_words(states: Array) -> tuple[str, str]:
    """Of one link's metrics: the worst one's letter, and what is not well."""
    names = {UNKNOWN: "unknown", UNWELL: "unwell", BAD: "badly unwell"}
    own = zip(wording.METRIC_NAMES.values(), (states % MUTED).tolist(), strict=True)
    words = ", ".join(f"{metric} {names[state]}" for metric, state in own if state in names)
    words = words or ("well" if states.any() else "untested")
    return chr(_LETTERS[_RANK[states].max()]), "muted; " * bool(states.max() >= MUTED) + words
