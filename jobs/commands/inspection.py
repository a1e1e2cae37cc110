"""`meshsift inspect`."""

import csv
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...conf import Settings
from ...conf.times import SECOND, iso
from ...pipeline.measurements.mesh import METRICS, ROUTE, Mesh
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json, rounded
from ...pipeline.records.series import test_of
from ...pipeline.sources.files import read_files
from .output import note, print_table

_SHOWN = 50


def _series(mesh: Mesh) -> Iterator[Json]:
    for number, link in enumerate(mesh.links):
        for channel, metric in (*enumerate(METRICS), (ROUTE, "route")):
            times, values = mesh.series(number, channel)
            if len(times):
                yield link._asdict() | {
                    "metric": metric,
                    "test": None if channel == ROUTE else test_of(link.test, metric),
                    "unit": wording.UNITS.get(metric),
                    "median": None if channel == ROUTE else rounded(float(np.median(values))),
                    "samples": len(times),
                    "cadence_seconds": float(np.median(np.diff(times))) / SECOND if len(times) > 1 else None,
                    "start": iso(times[0]),
                    "end": iso(times[-1]),
                }


def _cells(each: Json) -> list[str]:
    cadence = each["cadence_seconds"]
    return [
        wording.link_name(each["src"], each["dest"], each["ip_version"]),
        each["metric"],
        each["test"] or "-",
        wording.quantity(each["median"], each["metric"]) if each["unit"] else "-",
        f"{each['samples']:,}",
        "-" if cadence is None else f"{cadence:g} s" if cadence < 60 else wording.duration(cadence * SECOND),
        *(each[edge][:16].replace("T", " ") for edge in ("start", "end")),
    ]


def run_inspect(settings: Settings, files: Sequence[Path], form: str) -> None:
    mesh, notes = read_files(files, settings.input)
    series = list(_series(mesh))
    if form == "jsonl":
        print(*map(json.dumps, series), sep="\n")
    elif form == "csv":
        rows = ([wording.spreadsheet_text(x) if isinstance(x, str) else x for x in each.values()] for each in series)
        csv.writer(sys.stdout).writerows([series[0], *rows])
    else:
        headers = ["Link", "Metric", "Test", "Median", "Samples", "Every", "From (UTC)", "To"]
        print_table(headers, [_cells(each) for each in series[:_SHOWN]], ["Link"])
        rest = f"; the first {_SHOWN} are shown, and --format csv lists all" * (len(series) > _SHOWN)
        print(f"{wording.counted(len(mesh.links), 'link')}, {len(series):,} series{rest}")
    for line in notes.lines():
        (print if form == "table" else note)(wording.printable(f"note: {line}"))
