"""One tick's step from evidence to incidents."""

import numpy as np

from ..evidence.chunk import Findings
from ..measurements.mesh import METRICS
from ..places.changes import gather_changes
from ..places.explain import explain, host_candidates
from ..places.pooled import PlaceTester
from ..places.topology import Places
from .diagnosis import diagnose
from .following import follow_incidents, release_outlasting
from .homes import Homes
from .ledger import Ledger
from .leftovers import Leftovers
from .placing import Placer
from .reroutes import update_reroutes
from .signs import note_signs
from .silence import update_silence


def _diagnose_reworded(ledger: Ledger, places: Places) -> None:
    for id in sorted(ledger.reworded & ledger.incidents.keys()):
        if members := ledger.members(id):
            ledger.update(id, **diagnose(ledger.incidents[id], members, places.topology.widest_side))
    ledger.reworded.clear()


def update_incidents(ledger: Ledger, findings: Findings, places: Places, tester: PlaceTester) -> None:
    kept_as = {id: ledger.take(interval) for id, interval in sorted(findings.changed.items())}
    findings.details = {kept_as[id]: detail for id, detail in findings.details.items()}
    release_outlasting(ledger, places)
    placer, current = Placer(ledger, places, tester, findings), ledger.current()
    for channel in np.flatnonzero(places.series["samples"].any(axis=0)):
        own = (x for x in current if x.metric == METRICS[channel] and x.direction == "worse" and not x.is_pooled)
        changes = gather_changes(
            places, METRICS[channel], own, ledger.unblamed(METRICS[channel]), ledger.tick, ledger.settings
        )
        for explanation in explain(changes, places, ledger.tick, ledger.settings):
            placer.take(explanation, changes)
        for candidate in host_candidates(changes, places, ledger.settings):
            placer.take(candidate, changes)
        placer.add_stragglers(changes)
    Leftovers(ledger, places).place()
    note_signs(ledger, places)
    follow_incidents(ledger, places)
    Homes(ledger, places).keep_one_for_each_place()
    _diagnose_reworded(ledger, places)
    update_reroutes(ledger, places)
    _diagnose_reworded(ledger, places)
    update_silence(ledger, places)
