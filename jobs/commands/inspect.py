"""`meshsift inspect` shows which series were understood of files, without running a tick."""

import csv
import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...conf import Settings
from ...conf.times import SECOND, iso
from ...models.compiled import Array
from ...pipeline.measurements.mesh import METRICS, ROUTE, Link, Mesh
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json, rounded
from ...pipeline.records.series import test_of
from ...pipeline.sources.files import read_files
from .arguments import OutputFormat
from .output import csv_cell, note, print_table

_MOST_SERIES_SHOWN = 50
_SECONDS_IN_A_MINUTE = 60
_METRIC_BY_CHANNEL: dict[int, str] = dict(enumerate(METRICS)) | {ROUTE: "route"}


@dataclass(frozen=True, kw_only=True)
class SeriesSummary:
    """What was read of one metric, or of the routes, of one link. Routes have no test, unit or median."""

    link: Link
    metric: str
    test: str | None
    unit: str | None
    median: float | None
    samples: int
    cadence_seconds: float | None  # This is the median time between two samples. A single sample has none.
    start: int
    end: int

    def to_json(self) -> Json:
        return self.link._asdict() | {
            "metric": self.metric,
            "test": self.test,
            "unit": self.unit,
            "median": self.median,
            "samples": self.samples,
            "cadence_seconds": self.cadence_seconds,
            "start": iso(self.start),
            "end": iso(self.end),
        }


def run_inspect(settings: Settings, files: Sequence[Path], form: OutputFormat) -> None:
    """Print a row for each series, and then the reader's notes. Beside JSON or CSV, those go to standard error."""
    mesh, reader_notes = read_files(files, settings.input)
    summaries = list(_summarise_series(mesh))
    if form == OutputFormat.JSONL:
        print("\n".join(json.dumps(summary.to_json()) for summary in summaries))
    elif form == OutputFormat.CSV:
        _print_as_csv(summaries)
    else:
        _print_as_table(summaries, link_count=len(mesh.links))

    print_note = print if form == OutputFormat.TABLE else note
    for line in reader_notes.lines():
        print_note(wording.printable(f"note: {line}"))


def _summarise_series(mesh: Mesh) -> Iterator[SeriesSummary]:
    """Yield a summary of each series that has samples, link by link."""
    for link_number, link in enumerate(mesh.links):
        for channel, metric in _METRIC_BY_CHANNEL.items():
            times, values = mesh.series(link_number, channel)
            if not len(times):
                continue
            is_route = channel == ROUTE
            yield SeriesSummary(
                link=link,
                metric=metric,
                test=None if is_route else test_of(link.test, metric),
                unit=wording.UNITS.get(metric),
                median=None if is_route else rounded(float(np.median(values))),
                samples=len(times),
                cadence_seconds=_cadence_seconds(times),
                start=times[0],
                end=times[-1],
            )


def _cadence_seconds(times: Array) -> float | None:
    """Return the median gap between times that are in ms, or None if there is only one."""
    if len(times) == 1:
        return None
    return float(np.median(np.diff(times))) / SECOND


def _print_as_csv(summaries: Sequence[SeriesSummary]) -> None:
    rows = [summary.to_json() for summary in summaries]
    writer = csv.writer(sys.stdout)
    writer.writerow(rows[0].keys())
    for row in rows:
        writer.writerow([csv_cell(value) for value in row.values()])


def _print_as_table(summaries: Sequence[SeriesSummary], link_count: int) -> None:
    """Print a table of the first series, and a line that counts them all."""
    headers = ["Link", "Metric", "Test", "Median", "Samples", "Every", "From (UTC)", "To"]
    print_table(headers, [_table_row(summary) for summary in summaries[:_MOST_SERIES_SHOWN]], wrapped=["Link"])
    counts = f"{wording.counted(link_count, 'link')}, {len(summaries):,} series"
    if len(summaries) > _MOST_SERIES_SHOWN:
        counts += f"; the first {_MOST_SERIES_SHOWN} are shown, and --format csv lists all"
    print(counts)


def _table_row(summary: SeriesSummary) -> list[str]:
    link = summary.link
    return [
        wording.link_name(link.src, link.dest, link.ip_version),
        summary.metric,
        summary.test or "-",
        "-" if summary.median is None else wording.quantity(summary.median, summary.metric),
        f"{summary.samples:,}",
        _cadence_in_words(summary.cadence_seconds),
        _to_the_minute(summary.start),
        _to_the_minute(summary.end),
    ]


def _cadence_in_words(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    if seconds < _SECONDS_IN_A_MINUTE:
        return f"{seconds:g} s"
    return wording.duration(seconds * SECOND)


def _to_the_minute(time: int) -> str:
    """Write a time in ms like `2016-03-16 12:00`."""
    return iso(time)[: len("2016-03-16T12:00")].replace("T", " ")
