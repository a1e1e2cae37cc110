"""Draws the explanations' pictures of real measurements into docs/pictures/.

python -m benchmarks.pictures [change] [incident] [standing] [study]
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, DayLocator
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

from benchmarks import datasets
from meshsift.pipeline import detect, read

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
WLCG = datasets.FOLDER / "wlcg-2016" / "mesh.parquet"
OSG_THROUGHPUT = datasets.FOLDER / "osg-2025" / "throughput.parquet"
BLUE = "#0b5cad"
ORANGE = "#e07b14"
GREY = "#9aa5b1"


def new_axes(title: str, unit: str) -> Axes:
    axes = Figure(figsize=(10, 3.8), layout="constrained").subplots()
    axes.set_title(title, loc="left")
    axes.set_ylabel(unit)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def save(axes: Axes, name: str) -> None:
    axes.figure.legend(loc="outside lower center", ncols=4, frameon=False)
    axes.figure.savefig(FOLDER / name, dpi=100)


def draw_change() -> None:
    """Draw one link's delay, with the interval that a replay finds in it."""
    mesh = read(WLCG, start="2016-03-12", end="2016-03-16T20:00Z")
    link = mesh[(mesh.src == "ps1.uiuc.example") & (mesh.dest == "ps1.s01.example")]
    interval = detect(link).iloc[-1]
    shown = link[link.timestamp >= interval.start - pd.Timedelta(days=1)]

    axes = new_axes("One link from UIUC, March 2016", "one-way delay (ms)")
    axes.plot(shown.timestamp, shown.delay, ".", color=BLUE, label="a sample")
    axes.axhspan(interval.baseline, interval.baseline + 4, color=GREY, alpha=0.3, lw=0, label="too small to matter")
    axes.axvspan(interval.start, interval.end, color=ORANGE, alpha=0.2, lw=0, label="the interval")
    axes.axvline(interval.detected_at, color=ORANGE, label="the tick that opened it")
    axes.xaxis.set_major_formatter(DateFormatter("%d %b\n%H:%M"))
    save(axes, "change.png")


def draw_incident() -> None:
    """Draw the throughput of NET2's links, with the time in which its incident was open."""
    site = "NET2-LHCONE"
    mesh = read(OSG_THROUGHPUT, end="2025-02-02")
    incidents = detect(mesh, incidents=True)
    incident = incidents[incidents.summary.str.contains(f"to and from {site}")].iloc[0]
    tests = mesh[(mesh.src_site == site) | (mesh.dest_site == site)]
    medians = tests.groupby("timestamp").throughput.median()

    axes = new_axes(f"Links to and from {site}, 2025; the fastest few are off the scale", "throughput (Gbit/s)")
    axes.plot(tests.timestamp, tests.throughput / 1e9, ".", color=BLUE, alpha=0.35, label="one link")
    axes.plot(medians.index, medians / 1e9, color=BLUE, label="their median")
    axes.axvspan(incident.detected_at, incident.updated_at, color=ORANGE, alpha=0.2, lw=0, label="the incident is open")
    axes.set_ylim(0, 11)  # A few links are far faster than the others, and would flatten the picture.
    axes.xaxis.set_major_locator(DayLocator())
    axes.xaxis.set_major_formatter(DateFormatter("%d %b"))
    save(axes, "net2.png")


def draw_standing() -> None:
    """Draw what Kosice sends, beside what it receives and what the same far ends receive from others."""
    host = "ps1.iepsas-kosice.example"
    mesh = read(OSG_THROUGHPUT)
    sent = mesh[mesh.src == host]
    groups = [
        ("what Kosice sends", ORANGE, sent),
        ("what others send to the same hosts", GREY, mesh[mesh.dest.isin(sent.dest) & (mesh.src != host)]),
        ("what Kosice receives", BLUE, mesh[mesh.dest == host]),
    ]
    axes = new_axes("IEPSAS-KOSICE, 2025: the median test of each day", "throughput (Gbit/s)")
    for label, colour, tests in groups:
        medians = tests.groupby(tests.timestamp.dt.floor("D")).throughput.median()
        axes.plot(medians.index, medians / 1e9, ".-", color=colour, label=label)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter(DateFormatter("%d %b"))
    save(axes, "kosice.png")


def draw_study() -> None:
    """Study a morning at UIUC, and photograph the flagged window in its report."""
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = Path(folder) / "study.html"
        command = [sys.executable, "-m", "meshsift.jobs", "study", WLCG, "--site", "UIUC", "--report", report]
        period = ["--from", "2016-03-16T09:00Z", "--to", "2016-03-16T11:00Z"]
        subprocess.run([*command, *period, "--set", "mlflow.enabled=false"], cwd=folder, check=True)

        browser = playwright.chromium.launch(
            executable_path="/usr/bin/chromium", args=["--disable-background-networking", "--disable-component-update"]
        )
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(report.as_uri())
        page.wait_for_selector(".roc .point")
        page.locator("#flagged").screenshot(path=FOLDER / "study.png")
    picture = Image.open(FOLDER / "study.png").convert("RGB")
    picture.quantize(64, dither=Image.Dither.NONE).save(FOLDER / "study.png", optimize=True)


PICTURES = {"change": draw_change, "incident": draw_incident, "standing": draw_standing, "study": draw_study}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        PICTURES[name]()
