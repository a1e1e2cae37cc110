"""The list of open incidents, drawn over the measurements of OSG's production mesh.

python -m benchmarks.open_list throughput.png latency.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import datasets
from meshsift.conf import Settings
from meshsift.conf.times import HOUR
from meshsift.pipeline.measurements.mesh import LOSS, THROUGHPUT, Mesh
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_files


def picture(mesh: Mesh, channel: int, step: int) -> np.ndarray:
    """Links by time. 1 is a tenth of the link's median throughput, or 1% loss."""
    cells = np.full((len(mesh.links), np.ptp(mesh.times) // step + 1), np.nan)
    for link, row in enumerate(cells):
        times, values = mesh.series(link, channel)
        if len(times):
            worse = np.log10(values + 1e-5) / 3 + 5 / 3 if channel == LOSS else 1.1 - 1.1 * values / np.median(values)
            row[(times - mesh.times.min()) // step] = worse
    return cells


def draw(name: str, channel: int, step: int, path: Path) -> None:
    mesh = read_files([datasets.FOLDER / "osg-2025" / name], Settings().input).mesh
    outcome, cells, first = replay(mesh, Settings(), history=True), picture(mesh, channel, step), mesh.times.min()
    figure = Figure(figsize=(15, 11), layout="constrained")
    for end, (axes, side) in enumerate(zip(figure.subplots(1, 2), ("from", "to"), strict=True)):
        order = sorted(range(len(mesh.links)), key=lambda link, end=end: mesh.links[link].ends[end])
        sites, extent = [mesh.links[link].ends[end] for link in order], (0, cells.shape[1] * step / HOUR, len(order), 0)
        axes.imshow(cells[order], "Oranges", aspect="auto", interpolation="none", vmin=0, vmax=1, extent=extent)
        labels = {sites.index(site) + sites.count(site) / 2: site for site in sites if sites.count(site) > 9}
        axes.set_yticks([*labels], labels.values(), fontsize=7)
        axes.set(title=f"Links {side} each site. Blue: an open incident names it", xlabel="hours")
        for at, each in enumerate(outcome.history):
            site = next((x for x in each.suspects if x in sites), None)
            if each.is_open and site and each.where.side in (side, "both") and each.cause != "clock_offset":
                until = next((x.updated_at for x in outcome.history[at + 1 :] if x.id == each.id), outcome.ticks[-1])
                period = ((each.updated_at - first) / HOUR, (until - each.updated_at) / HOUR)
                axes.broken_barh([period], (sites.index(site), sites.count(site)), color="tab:blue", alpha=0.25, lw=0)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    draw("throughput.parquet", THROUGHPUT, 12 * HOUR, Path(sys.argv[1]))
    draw("latency.parquet", LOSS, HOUR // 2, Path(sys.argv[2]))
