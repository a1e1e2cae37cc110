"""Gathers the true events of an evaluation: from a labels file, from the offline labeller, or by injecting faults."""

from collections.abc import Hashable, Mapping
from pathlib import Path

import pandas as pd

from ...conf import InputError
from ...conf.settings import InputSettings
from ...models.theory.labeller import label_events
from ..measurements.mesh import DELAY, METRICS, THROUGHPUT, Link, Mesh
from ..sources.files.columns import plain
from ..sources.files.notes import Context, Notes
from ..sources.files.reader import table_of
from ..sources.files.timestamps import NO_TIME, read_times
from ..sources.files.unpacking import blobs
from ..sources.simulation.events import Event
from ..sources.simulation.network import simulate_mesh
from .injection import inject

_SIMULATED_SITES = 6
_WORDS_FOR_NO = ("false", "0", "no")

_Row = Mapping[Hashable, str]  # This is a row of the labels, by column. An empty cell is "".


def _labels_table(labels: Path | pd.DataFrame, options: InputSettings) -> tuple[pd.DataFrame, Context]:
    """Return the labels as a table with plain column names, and the context that words errors in it."""
    options = options.model_copy(update={"columns": {"timestamp": "start"}})
    if isinstance(labels, Path):
        blob = next(blobs([labels]))
        context = Context(blob.origin, blob.name, options, Notes())
        table = table_of(blob, context)
    else:
        context = Context("the labels", "labels", options, Notes())
        table = labels
    return table.rename(columns=plain), context


def _labelled_links(row: _Row, mesh: Mesh) -> list[Link]:
    """Return the links that a label is for. An end that it leaves empty matches every host."""
    src = row.get("src", "")
    dest = row.get("dest", "")
    return [link for link in mesh.links if src in ("", link.src) and dest in ("", link.dest)]


def _labelled_event(row: _Row, row_number: int, link: Link, start: int, end: int) -> Event:
    """Return a label's event on one link. A label without a fault's number is a fault of its own."""
    fault = row.get("fault", "")
    return Event(
        src=link.src,
        dest=link.dest,
        metric=row.get("metric") or None,
        start=start,
        end=end,
        kind=row.get("kind") or "event",
        fault=int(fault) if fault.isdecimal() else row_number,
        suspect=row.get("suspect") or None,
        required=row.get("required", "").lower() not in _WORDS_FOR_NO,
    )


def read_labels(labels: Path | pd.DataFrame, mesh: Mesh, options: InputSettings) -> list[Event]:
    """Return an event for each label and each link that it is for.

    The labels need the column `start`. They may have src, dest, end, metric, required, kind, fault and suspect.
    """
    table, context = _labels_table(labels, options)
    if "start" not in table:
        raise context.error("labels need a 'start' column")
    starts = read_times(table["start"], None, context)
    ends = read_times(table["end"], None, context) if "end" in table else starts
    events = []
    for row_number, row in enumerate(table.astype("str").fillna("").to_dict("records")):
        links = _labelled_links(row, mesh)
        start = int(starts[row_number])
        end = max(start, int(ends[row_number]))
        has_valid_metric = row.get("metric", "") in ("", *METRICS)
        if not links or start == NO_TIME or not has_valid_metric:
            message = f"needs a start, a link of the measurements, and no metric or one of {', '.join(METRICS)}"
            raise context.error(message, row_number)
        events += [_labelled_event(row, row_number, link, start, end) for link in links]
    return events


def _label_series(mesh: Mesh, link_number: int, channel: int) -> list[Event]:
    """Label one series of delay or throughput. An event for the better is labelled too, but need not be caught."""
    link = mesh.links[link_number]
    times, values = mesh.series(link_number, channel)
    events = []
    for first, last in label_events(values.astype(float)):
        has_risen = bool(values[first : last + 1].mean() > values.mean())
        event = Event(
            src=link.src,
            dest=link.dest,
            metric=METRICS[channel],
            start=int(times[first]),
            end=int(times[last]),
            kind="labelled",
            required=has_risen if channel == DELAY else not has_risen,
        )
        events.append(event)
    return events


def label_offline(mesh: Mesh) -> list[Event]:
    """Label delay and throughput with the offline labeller, the paper's Algorithm 1.

    Loss is left out. The labeller's bounds are multiples of the mean, and that of loss is too small for this.
    """
    events = []
    for link_number in range(len(mesh.links)):
        for channel in (DELAY, THROUGHPUT):
            events += _label_series(mesh, link_number, channel)
    return events


def with_truth(
    mesh: Mesh | None,
    labels: Path | pd.DataFrame | None,
    faults: str | None,
    labeller: bool,
    seed: int,
    options: InputSettings,
) -> tuple[Mesh, list[Event]]:
    """Return the mesh to evaluate on, and its true events from every source that is asked for.

    `faults` lists the faults to inject, with commas. Without a mesh, one is simulated, which has faults of its own.
    """
    events: list[Event] = []
    if mesh is None:
        mesh, events = simulate_mesh(sites=_SIMULATED_SITES, seed=seed)
    elif labels is None and not faults and not labeller:
        raise InputError("say where the truth comes from: --labels FILE, --inject KINDS or --labeller")

    if labels is not None:
        events += read_labels(labels, mesh, options)
    if labeller:
        events += label_offline(mesh)
    if faults:
        mesh, injected = inject(mesh, faults.split(","), seed)
        events += injected
    if not any(event.required for event in events):
        raise InputError("there is no event to look for; injected faults need over a day of measurements")
    return mesh, events
