"""The mesh in two pictures: sites by sites at one tick, and sites over time. A letter stands for each cell."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ...pipeline.measurements.mesh import METRICS, Link
from ...pipeline.memo import MUTED, SeriesState, states_from_records
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.problems import Problem, ProblemKind
from ...pipeline.store.past import Past

_STANDING = (
    SeriesState.SILENT + 1
)  # a state that only the pictures have: nothing has changed, but it has a standing problem
# From the least to the most in need of a look, each with its letter.
_UNTESTED, _WELL, _HAS_PROBLEM, _MUTED, _UNKNOWN, _MUTED_UNWELL, _UNWELL, _BAD = range(8)
LETTERS = " wsm?Mub"
_LETTERS = np.frombuffer(LETTERS.encode(), np.uint8)
_RANKS = {
    SeriesState.WELL: _WELL,
    _STANDING: _HAS_PROBLEM,
    SeriesState.UNKNOWN: _UNKNOWN,
    SeriesState.SILENT: _UNKNOWN,
    SeriesState.UNWELL: _UNWELL,
    SeriesState.BAD: _BAD,
}
_RANKS |= {state + MUTED: _MUTED_UNWELL if rank >= _UNWELL else _MUTED for state, rank in _RANKS.items()}
_RANK = np.array([_RANKS.get(state, _UNTESTED) for state in range(2 * MUTED)], np.uint8)
# The edges between a value's shades, from good to bad; and the unit of the number in its cell.
_SHADES = {
    "delay": ((10, 30, 80, 150), 1, "ms"),
    "packet_loss": ((1e-5, 1e-4, 1e-3, 1e-2), 100, "%"),
    "throughput": ((5e9, 2e9, 8e8, 2e8), 1e-9, "Gbit/s"),
}
_COLUMNS = 96
_MOST = 0.5  # of a site's links
_MOST_MARKS = 500


class Conditions(NamedTuple):
    links: Sequence[Link]
    ticks: Sequence[int]
    states: Array  # ticks x links x metrics
    whole: bool  # false where some ticks know only of trouble
    blamed: Sequence[dict[str, int] | None] = ()  # for each tick: what the open list said of each site

    def of(self, numbers: Sequence[int]) -> "Conditions":
        return self._replace(links=[self.links[n] for n in numbers], states=self.states[:, np.array(numbers, int)])


def conditions_in(
    past: Past, links: Sequence[Link], period: tuple[int, int], tick: int, intervals: Callable[[], list[Interval]]
) -> Conditions:
    """At evenly spaced ticks that end with the period. `intervals` stand in for ticks that have no memo."""
    step = tick * max(-(-(period[1] - period[0]) // (tick * _COLUMNS)), 1)
    ticks = list(range(period[1], period[0] - 1, -step))[::-1][-_COLUMNS:] or [period[1]]
    states, first = past.states(ticks, len(links)), past.period()[0] or 2**62
    if before := [each for each in ticks if each < first]:
        states[: len(before)] = states_from_records(links, intervals(), before)
    return Conditions(links, ticks, states, not before, [*map(past.blamed, ticks)])


def with_problems(shown: Conditions, problems: Iterable[Problem]) -> Conditions:
    """A series that is otherwise well, or missing, shows its standing problem from that problem's start on."""
    numbers, ticks = {link.key: n for n, link in enumerate(shown.links)}, np.array(shown.ticks)[:, None]
    for each in problems:
        own = (
            slice(None),
            [numbers[key] for key in each.link_keys if key in numbers],
            METRICS.index(each.metric or "delay"),
        )
        states = shown.states[own]
        quiet = states <= SeriesState.WELL if each.kind == ProblemKind.MISSING else states == SeriesState.WELL
        shown.states[own] = np.where(quiet & (ticks >= each.start), _STANDING, states)
    return shown


def value_grid(links: Sequence[Link], values: Array, broken: Array, metric: str) -> Json:
    """The worst link from each site to each other. The sites are numbered as in `mesh_pictures`."""
    (edges, scale, unit), sign, ends = _SHADES[metric], -1 if metric == "throughput" else 1, _ends(links)[1]
    known = np.flatnonzero(np.isfinite(values))
    worst = {tuple(ends[n].tolist()): n for n in known[np.lexsort((sign * values[known], broken[known]))].tolist()}
    shades = np.searchsorted(sign * np.array(edges), sign * np.nan_to_num(values)).tolist()
    shown = [
        round(value * scale, 0 if abs(value * scale) >= 10 else 1 if value * scale >= 1 else 2)
        for value in values.tolist()
    ]
    cells = [
        [*pair, wording.quantity(values[n], metric), shades[n], int(broken[n]), f"{shown[n]:g}"]
        for pair, n in worst.items()
    ]
    good, bad = ("over", "under") if sign < 0 else ("under", "over")
    names = [f"{good} {edges[0] * scale:g}", *(f"{bad} {edge * scale:g}" for edge in edges)]
    return {"metric": metric, "name": wording.METRIC_NAMES[metric], "unit": unit, "shades": names, "cells": cells}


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
            name = f"{wording.METRIC_NAMES[metric]}, IPv{version}"
            grids.append({"name": name, "metric": metric, "ip": version, "rows": [*map(_text, cells)]})
    return grids


def _by_share(ranks: Array, groups: Array, count: int, listed: Array) -> Array:
    """Sites x ticks, by the metric that is worst. `groups` has each link's site at one end.
    At the `listed` ticks, the open list says which sites are unwell."""
    order, found = np.argsort(groups, kind="stable"), np.zeros((count, len(ranks)), np.uint8)
    sites, firsts = np.unique(groups[order], return_index=True)
    ranks = ranks[:, order]
    muted = (ranks == _MUTED) | (ranks == _MUTED_UNWELL)
    tested, muted, unknown, unwell, bad, standing = (
        np.add.reduceat(marked, firsts, axis=1, dtype=np.int32)
        for marked in (ranks > 0, muted, ranks == _UNKNOWN, ranks >= _UNWELL, ranks == _BAD, ranks == _HAS_PROBLEM)
    )
    some = np.where(listed[:, None, None], np.inf, np.maximum(_MOST * tested, 2))
    rules = [bad >= some, unwell >= some, unknown > _MOST * tested, muted > _MOST * tested, standing > _MOST * tested]
    found[sites] = (
        np.select([tested == 0, *rules], [0, _BAD, _UNWELL, _UNKNOWN, _MUTED, _HAS_PROBLEM], _WELL).max(axis=2).T
    )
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
    listed = np.array([each is not None for each in shown.blamed])
    over_time = np.maximum(*(_by_share(ranks, ends[:, end], len(sites), listed) for end in (0, 1)))
    row = {str(link[end]): own[end] for link, own in zip(shown.links, ends.tolist(), strict=True) for end in (0, 1)}
    row |= {name: at for at, name in enumerate(sites)}
    for column, blamed in enumerate(shown.blamed):
        for name in row.keys() & (blamed or {}):
            over_time[row[name], column] = _RANK[(blamed or {})[name]]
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
    names = {
        _STANDING: "has a standing problem",
        SeriesState.UNKNOWN: "unknown",
        SeriesState.SILENT: "silent",
        SeriesState.UNWELL: "unwell",
        SeriesState.BAD: "badly unwell",
    }
    own = zip(wording.METRIC_NAMES.values(), (states % MUTED).tolist(), strict=True)
    words = ", ".join(f"{metric} {names[state]}" for metric, state in own if state in names)
    words = words or ("well" if states.any() else "untested")
    return chr(_LETTERS[_RANK[states].max()]), "muted; " * bool(states.max() >= MUTED) + words


def tally(states: Array) -> str:
    """Of some links at one tick."""
    ranks = _RANK[states % MUTED].max(axis=1, initial=0)
    unwell, tested = int((ranks >= _UNWELL).sum()), int((ranks > 0).sum())
    others = {
        "unknown": int((ranks == _UNKNOWN).sum()),
        "with a standing problem": int((states == _STANDING).any(axis=1).sum()),
    }
    more = "".join(f", {count:,} {what}" for what, count in others.items() if count)
    return f"{unwell:,} of {tested:,} unwell ({unwell / max(tested, 1):.0%}){more}"
