"""Where true events come from: a labels file, injected faults, or the offline labeller."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...conf import InputError
from ...conf.section import nearest
from ...conf.settings import InputSettings
from ...conf.times import DAY, HOUR
from ...models.compiled import Array
from ...models.theory.labeller import label_events
from ..measurements.mesh import DELAY, LOSS, METRICS, THROUGHPUT, Mesh
from ..sources.files.columns import plain
from ..sources.files.notes import Context, Notes
from ..sources.files.reader import table_of
from ..sources.files.timestamps import NO_TIME, read_times
from ..sources.files.unpacking import blobs
from ..sources.simulation.events import Event
from ..sources.simulation.network import simulate_mesh

# Kind -> channel, default size, duration. Sizes: ms, a fraction of packets, the share of throughput left, ms.
FAULTS = {
    "delay": (DELAY, 10.0, 6 * HOUR),
    "loss": (LOSS, 0.02, 6 * HOUR),
    "throughput": (THROUGHPUT, 0.5, 6 * HOUR),
    "ramp": (DELAY, 15.0, DAY),
}
_PER_KIND = 200
_APART = 4 * DAY  # so that no fault lies in the history of the next on its link
_PACKETS_A_MINUTE = 600


def read_labels(given: Path | pd.DataFrame, mesh: Mesh, options: InputSettings) -> list[Event]:
    """Columns: start, and optionally src, dest, end, metric, required, kind, fault, suspect."""
    options = options.model_copy(update={"columns": {"timestamp": "start"}})
    if isinstance(given, Path):
        blob = next(blobs([given]))
        table = table_of(blob, context := Context(blob.origin, blob.name, options, Notes()))
    else:
        table, context = given, Context("the labels", "labels", options, Notes())
    table = table.rename(columns=plain)
    if "start" not in table:
        raise context.error("labels need a 'start' column")
    starts = read_times(table["start"], None, context)
    ends = read_times(table["end"], None, context) if "end" in table else starts
    events = []
    for number, row in enumerate(table.astype("str").fillna("").to_dict("records")):
        links = [
            each
            for each in mesh.links
            if row.get("src", "") in ("", each.src) and row.get("dest", "") in ("", each.dest)
        ]
        metric = row.get("metric") or None
        if not links or starts[number] == NO_TIME or metric not in (None, *METRICS):
            raise context.error(
                f"needs a start, a link of the measurements, and no metric or one of {', '.join(METRICS)}", number
            )
        period, fault = (int(starts[number]), int(max(starts[number], ends[number]))), row.get("fault", "")
        kind, suspect = row.get("kind") or "event", row.get("suspect") or None
        group = int(fault) if fault.isdecimal() else number
        required = row.get("required", "").lower() not in ("false", "0", "no")
        events += [Event(link.src, link.dest, metric, *period, kind, group, suspect, required) for link in links]
    return events


def label_offline(mesh: Mesh) -> list[Event]:
    """Algorithm 1 on delay and throughput. Loss has too small a mean for bounds that are multiples of it."""
    events = []
    for number, link in enumerate(mesh.links):
        for channel in (DELAY, THROUGHPUT):
            times, values = mesh.series(number, channel)
            for first, last in label_events(values.astype(float)):
                worse = bool(values[first : last + 1].mean() > values.mean()) == (channel == DELAY)
                period = int(times[first]), int(times[last])
                events.append(Event(link.src, link.dest, METRICS[channel], *period, "labelled", required=worse))
    return events


def _has_room(times: Array, start: int, duration: int) -> bool:
    """A fault is only fair where the link measures: a day before it, and through it."""
    before, first, last = np.searchsorted(times, (start - DAY, start, start + duration))
    return bool(first - before >= 12 and last - first >= max(4, 0.8 * (first - before) * duration / DAY))


def _apply(kind: str, size: float, times: Array, values: Array, random: np.random.Generator) -> Array:
    if kind == "loss":
        packets = int(_PACKETS_A_MINUTE * np.clip(np.median(np.diff(times)) / 60_000, 1, 5))
        return np.asarray(values + (1 - values) * random.binomial(packets, size, len(values)) / packets)
    if kind == "ramp":
        return np.asarray(values + size * (times - times[0]) / (times[-1] - times[0]))
    return values * size if kind == "throughput" else values + size


def _parse_fault(text: str) -> tuple[str, float]:
    kind, _, given = text.strip().partition(":")
    if kind not in FAULTS:
        raise InputError(f"unknown fault {kind!r}; {nearest(kind, FAULTS)}")
    try:
        size = float(given or FAULTS[kind][1])
    except ValueError:
        size = 0
    if not 0 < size <= (1e6 if FAULTS[kind][0] == DELAY else 1):
        raise InputError(f"{text!r}: the size is in ms for delay and ramp, and between 0 and 1 for loss and throughput")
    return kind, size


def inject(mesh: Mesh, faults: Iterable[str], seed: int) -> tuple[Mesh, list[Event]]:
    """A copy of the mesh with faults such as `loss:0.001` at random links and times."""
    random, faulty = np.random.default_rng(seed), replace(mesh, values=mesh.values.copy())
    events: list[Event] = []
    taken: dict[int, list[int]] = {}
    wanted = [_parse_fault(text) for text in faults]
    for kind, size in wanted * _PER_KIND:
        channel, _, duration = FAULTS[kind]
        weights = np.diff(mesh.offsets).reshape(len(mesh.links), -1)[:, channel]
        for link in random.choice(len(weights), 5, p=weights / weights.sum()).tolist() if weights.any() else ():
            times, values = faulty.series(link, channel)
            start = int(random.integers(times[0], times[-1] + 1)) // 1000 * 1000
            if _has_room(times, start, duration) and all(abs(start - each) > _APART for each in taken.get(link, [])):
                rows = slice(*np.searchsorted(times, (start, start + duration)))
                values[rows] = _apply(kind, size, times[rows], values[rows], random)
                taken.setdefault(link, []).append(start)
                ends = mesh.links[link]
                events.append(
                    Event(
                        ends.src, ends.dest, METRICS[channel], start, start + duration, f"{kind}:{size:g}", len(events)
                    )
                )
                break
    return faulty, events


def with_truth(
    mesh: Mesh | None,
    labels: Path | pd.DataFrame | None,
    faults: str | None,
    labeller: bool,
    seed: int,
    options: InputSettings,
) -> tuple[Mesh, list[Event]]:
    """Without a mesh, a simulated one with its own faults."""
    if mesh and labels is None and not (faults or labeller):
        raise InputError("say where the truth comes from: --labels FILE, --inject KINDS or --labeller")
    mesh, events = (mesh, []) if mesh else simulate_mesh(sites=6, seed=seed)
    events += [] if labels is None else read_labels(labels, mesh, options)
    events += label_offline(mesh) if labeller else []
    if faults:
        mesh, injected = inject(mesh, faults.split(","), seed)
        events += injected
    if not any(event.required for event in events):
        raise InputError("there is no event to look for; injected faults need over a day of measurements")
    return mesh, events
