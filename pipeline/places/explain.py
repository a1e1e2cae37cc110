"""The fewest places that explain the changed links, beyond what chance gives in a mesh of this size."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models import scan
from ...models.compiled import Array, offsets_of
from ..records.findings import Place
from .changes import Changes
from .topology import EVERYWHERE, Places

ALIKE = 2  # changes with no place in common are one event only if their sizes are within this factor
_AS_LIKELY = 1.0  # a place whose score is this close to the best is a suspect too
_PATIENCE = 3  # times the usual persistence, for a change with nobody to call: a blip is not worth a message
_BUSY = 3  # and such a change must stand out even from an hour this many times as busy as usual
_WHOLLY = 0.8
_MANY = 3  # from this many places at one time, a single wider event is considered instead


class Explanation(NamedTuple):
    place: Place  # EVERYWHERE if no place is to blame
    rivals: list[Place]  # about as likely; the place itself comes first
    score: float
    onset: int
    links: Array  # those that changed
    well: Array  # those of the place that did not
    is_candidate: bool = False  # not beyond chance by the scan; only the place's own test can confirm it

    @property
    def share(self) -> float:
        return len(self.links) / (len(self.links) + len(self.well))


def onset_of(befores: Array, starts: Array) -> int:
    """The first bad sample after most links were last seen well. With sparse tests the median would be hours late."""
    return int(starts[starts > np.sort(befores)[(len(befores) - 1) // 2]].min())


def alike(size: float, other: float, factor: float = ALIKE) -> bool:
    return bool(size <= factor * other and other <= factor * size)


class _Search:
    def __init__(self, changes: Changes, places: Places, tick: int, settings: Settings) -> None:
        self._levels, self._places, self._min_share = changes.levels, places, settings.host_view.share
        persistence, tolerance = settings.verdict.persistence, settings.incidents.onset_tolerance
        slacks, fresh_from = (
            (min(persistence, tolerance) // 2, tolerance // 2),
            tick - settings.windows.subject - tolerance,
        )
        self._demands = scan.Demands(slacks, settings.host_view.min_links, 0.0, persistence, fresh_from)
        tried = (np.diff(places.membership.offsets) >= settings.host_view.min_links).sum()
        self.cost = math.log(max(tried, 1) * settings.incidents.odds)  # of each place that an explanation uses

    def _fits(self, table: Array, members: scan.Membership, min_share: float, patience: int = 1) -> Array:
        fits = np.zeros(len(members.offsets) - 1, scan.FIT)
        demands = self._demands._replace(min_share=min_share, persistence=patience * self._demands.persistence)
        if not min_share:
            table = table.copy()
            table["rate"] *= _BUSY
        scan.scan_places(table, members, demands, self.cost, fits)
        return fits

    def _explanation(self, table: Array, links: Array, fit: np.void, rivals: list[Place]) -> Explanation:
        own, onset, slack = table[links], fit["onset"], fit["slack"]
        changed = links[(own["start"] > 0) & (own["before"] - slack < onset) & (onset <= own["start"] + slack)]
        start = onset_of(table["before"][changed], table["start"][changed])
        return Explanation(rivals[0], rivals, float(fit["score"]), start, changed, links[own["well_at"] >= onset])

    def _blamed(self, table: Array, min_share: float) -> Explanation | None:
        """The best place of which most links changed, and far more than outside it."""
        fits, places = self._fits(table, self._places.membership, min_share)[:-1], self._places.all
        ranked = np.argsort(-fits["score"].round(6), kind="stable")
        if not len(fits) or not (top := fits["score"][ranked[0]]):
            return None
        best, *others = (
            self._explanation(table, self._places.links_of(places[each]), fits[each], [places[each]])
            for each in ranked[fits["score"][ranked] >= top - _AS_LIKELY].tolist()
        )
        same = [each.place for each in others if np.isin(each.links, best.links).mean() > 0.5]
        return best._replace(rivals=[best.place, *same])

    def shared(self, table: Array, patience: int = _PATIENCE) -> Explanation | None:
        """The best part of a place, or of the mesh, whose links changed alike and together."""
        fits = self._fits(table, self._places.membership, 0.0, patience)
        for number in np.argsort(-fits["score"].round(6), kind="stable")[: np.count_nonzero(fits["score"])].tolist():
            links = self._places.links_of(self._places.all[number])
            sizes = self._levels["size"]
            typical = np.median(sizes[self._explanation(table, links, fits[number], [EVERYWHERE]).links])
            similar = table.copy()
            similar["start"][(sizes > ALIKE * typical) | (sizes * ALIKE < typical)] = 0
            alone = scan.Membership(offsets_of(np.array([len(links)])), links, np.ones(len(links)))
            if (fit := self._fits(similar, alone, 0.0, patience)[0])["score"]:
                return self._explanation(similar, links, fit, [EVERYWHERE])
        return None

    def _cover(self, table: Array, shares: Sequence[float]) -> list[Explanation]:
        """Greedily, with places of which each share in turn has changed; at 0, with no place to blame."""
        table, found = table.copy(), []
        for share in shares:
            while np.count_nonzero(table["start"]) >= self._demands.min_links:
                if not (best := self._blamed(table, share) if share else self.shared(table)):
                    break
                table["start"][best.links] = 0
                found.append(best)
        return found

    def worth(self, found: Sequence[Explanation]) -> float:
        return sum(each.score - self.cost for each in found)

    def cover(self, table: Array) -> list[Explanation]:
        """Greed can take one large place, half changed, where two small ones changed wholly; so try those first too."""
        found = self._cover(table, (self._min_share, 0))
        if any(each.place != EVERYWHERE and each.share < _WHOLLY for each in found):
            return max(found, self._cover(table, (_WHOLLY, self._min_share, 0)), key=self.worth)
        return found


def host_candidates(changes: Changes, places: Places, settings: Settings) -> list[Explanation]:
    """Where no detector judges single links, any lasting step has its host tested by those that compare links."""
    table, found = changes.table, []
    if len(settings.detectors) >= settings.verdict.votes or not settings.verdict.require_change:
        return []
    waiting = (
        (table["start"] > 0) & changes.levels["news"] & (table["end"] - table["start"] >= settings.verdict.persistence)
    )
    for host, links in places.topology.ends.items():
        if (
            host.kind == "host"
            and host.side != "both"
            and len(links) >= settings.host_view.min_links
            and waiting[links].any()
        ):
            changed = links[waiting[links]]
            onset, well = onset_of(table["before"][changed], table["start"][changed]), links[table["start"][links] == 0]
            found.append(Explanation(host, [host], 0.0, onset, changed, well, is_candidate=True))
            waiting[changed] = False
    return found


def explain(changes: Changes, places: Places, tick: int, settings: Settings) -> list[Explanation]:
    """Strongest first. Changes that are no news, such as the end of a dip, are explained but left out."""
    if np.count_nonzero(changes.table["start"]) < settings.host_view.min_links:
        return []
    search = _Search(changes, places, tick, settings)
    found = search.cover(changes.table)
    if sum(each.place != EVERYWHERE for each in found) >= _MANY and (wide := search.shared(changes.table, patience=1)):
        parts = [each for each in found if np.isin(each.links, wide.links).mean() >= 0.5]
        if len(parts) >= _MANY and search.worth([wide]) > search.worth(parts):
            links = np.union1d(wide.links, np.concatenate([each.links for each in parts]))
            found = [wide._replace(links=links), *(each for each in found if not any(each is x for x in parts))]
    return [each for each in found if changes.levels["news"][each.links].mean() >= 0.5]
