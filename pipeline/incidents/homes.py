"""The incidents of places, as homes for more trouble."""

from collections import defaultdict
from statistics import median

import numpy as np

from ...models.compiled import Array
from ...models.steps import on_scale
from ..evidence.readings import scale_of
from ..places.explain import ALIKE, alike
from ..places.topology import EVERYWHERE, Places
from ..records.findings import WITHDRAWN, Incident
from .ledger import Ledger


class Homes:
    def __init__(self, ledger: Ledger, places: Places) -> None:
        self._ledger, self._places = ledger, places

    def all(self) -> list[Incident]:
        """Those that measured trouble at a place has raised, open or lately closed. The latest come first."""
        found = (self._ledger.incidents[id] for id in self._ledger.incidents.keys() - self._ledger.lone)
        live = (x for x in found if x.closed_reason not in WITHDRAWN or self._ledger.members(x.id))
        wanted = (x for x in live if not (x.is_lone or x.merged_into) and (x.metrics or x.id in self._ledger.reworded))
        return sorted(wanted, key=lambda each: (not each.is_open, -each.detected_at, each.id))

    def member_links(self, incident: Incident) -> Array:
        numbers = self._places.topology.numbers
        return np.array(
            sorted({numbers.get(each.link_key, -1) for each in self._ledger.members(incident.id)} - {-1}), int
        )

    def territory(self, incident: Incident) -> Array:
        """The links on which more trouble would be this incident's."""
        where = incident.where
        return self.member_links(incident) if where == EVERYWHERE else self._places.links_of(where)

    def like_its_members(self, incident: Incident, metric: str, size: float, factor: float = ALIKE) -> bool:
        scale = scale_of(metric, self._ledger.settings)
        members = [each for each in self._ledger.members(incident.id) if each.metric == metric]
        return bool(members) and alike(
            size, median(float(on_scale(x.observed, x.baseline, scale)) for x in members), factor
        )

    def keep_one_for_each_place(self) -> None:
        """Sparse links can show an earlier onset late, and blame can move to a place that has its incident already."""
        at_place = defaultdict(list)
        for each in (x for x in self.all() if x.is_open and x.where.name and x.place):
            at_place[self._places.topology.site(each.where) if each.where.is_end else each.where].append(each)
        for incidents in (each for each in at_place.values() if len(each) > 1):
            keeper = self._ledger.merge(each.id for each in incidents)
            if len({each.where.side for each in incidents}) > 1:
                self._ledger.update(keeper.id, place=(keeper.place or {}) | {"side": "both"})
