"""How often the classifiers beat chance where nothing changed, on real delays; and on WLCG's delay intervals."""

import numpy as np

from benchmarks import datasets
from benchmarks.timing import header, row
from meshsift.conf import Settings
from meshsift.models import DETECTORS, Windows
from meshsift.pipeline.measurements.mesh import DELAY, Mesh
from meshsift.pipeline.replay import replay

CLASSIFIERS = ("adaboost", "network")
QUIET_MS = 1


def quiet_windows(mesh: Mesh, referent: int, subject: int) -> Windows:
    """A day and its next samples, whose medians differ by under a quarter of the smallest change."""
    tables = []
    for link in range(len(mesh.links)):
        values = mesh.series(link, DELAY)[1]
        for first in range(0, len(values) - referent - subject, referent // 2):
            table = values[first : first + referent + subject]
            tables += [table] * bool(abs(np.median(table[referent:]) - np.median(table[:referent])) < QUIET_MS)
    return Windows.of(tables, subject)


if __name__ == "__main__":
    wlcg = datasets.wlcg()
    header("Quiet windows", "Count", *CLASSIFIERS)
    for name, windows in (("RIPE", quiet_windows(datasets.ripe()[0], 360, 15)), ("WLCG", quiet_windows(wlcg, 58, 6))):
        row(name, len(windows), *(f"{DETECTORS[x]().score(windows).flagged.mean():.1%}" for x in CLASSIFIERS))
    delays = [each for each in replay(wlcg, Settings()).intervals if each.metric == "delay"]
    scored = [each for each in delays if each.accuracy is not None]
    beaten = sum(each.accuracy > each.chance_threshold for each in scored)
    print(f"\nOf {len(delays):,} delay intervals, {len(scored):,} have scores and {beaten:,} beat chance")
