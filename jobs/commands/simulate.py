"""`meshsift simulate` writes simulated measurements to one file, and their true events to another."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...conf import InputError
from ...conf.settings import InputSettings
from ...conf.times import DAY, HOUR, SECOND, now, parse_duration, parse_time
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records import wording
from ...pipeline.sources.files import read_files
from ...pipeline.sources.simulation.events import Event, events_frame, mesh_frame
from ...pipeline.sources.simulation.network import simulate_mesh
from ...pipeline.sources.simulation.paper import simulate_paper
from .files import file_starts_with, require_writable

_SIMULATED_HOST = re.compile(r"\w+\.site-\d+\.example|source\.example")


def run_simulate(output: Path, *, paper: bool, sites: int, days: float, cadence: str, start: str, seed: int) -> None:
    """Simulate a mesh, and write it. With `paper` it is the paper's six series, which depend only on the seed."""
    require_no_real_data(output)
    if not output.name.endswith((".parquet", ".csv", ".csv.gz", ".jsonl")):
        raise InputError(f"cannot tell the format of {output}; end its name in .parquet, .csv, .csv.gz or .jsonl")
    step_ms = parse_duration(cadence)
    if not SECOND <= step_ms <= DAY:
        raise InputError("--cadence must lie between 1s and 1d")
    start_ms = _parse_start(start, days)

    if paper:
        mesh, events = simulate_paper(seed)
    else:
        mesh, events = simulate_mesh(sites=sites, days=days, step_ms=step_ms, seed=seed, start=start_ms)
    write_simulation(mesh, events, output)

    links = wording.counted(len(mesh.links), "link")
    faults = wording.counted(len({event.fault for event in events}), "fault")
    print(f"Wrote {links} to {output}, and their {faults} to {events_path_for(output)}.")


def _parse_start(text: str, days: float) -> int:
    """Return the time of `--start` in ms. The word `recent` makes data of so many days end at the last full hour."""
    if text != "recent":
        return parse_time(text)
    last_full_hour = now() // HOUR * HOUR
    return last_full_hour - int(days * DAY)


def events_path_for(data_path: Path) -> Path:
    """Return where the events of a file of measurements go: `mesh-events.csv` for `mesh.parquet` or `mesh.csv.gz`."""
    stem, _, _extension = data_path.name.removesuffix(".gz").rpartition(".")
    return data_path.with_name(f"{stem}-events.csv")


def require_no_real_data(data_path: Path) -> None:
    """Refuse to write over measurements, or the events beside them, unless an earlier simulation wrote them."""
    require_writable(data_path, _has_only_simulated_hosts)
    require_writable(events_path_for(data_path), _has_header_of_events)


def _has_only_simulated_hosts(path: Path) -> bool:
    """Say whether the file can be read as measurements, and each link's source has a name that a simulator gives."""
    try:
        links = read_files([path], InputSettings()).mesh.links
    except InputError:
        return False
    return all(_SIMULATED_HOST.fullmatch(link.src) for link in links)


def _has_header_of_events(path: Path) -> bool:
    header = ",".join(Event._fields)
    return file_starts_with(path, header.encode())


def write_simulation(mesh: Mesh, events: Sequence[Event], data_path: Path) -> None:
    """Write the measurements in the format that the path's suffix names, and the events as CSV beside them."""
    frame = mesh_frame(mesh)
    if data_path.suffix == ".parquet":
        frame.to_parquet(data_path, index=False)
    elif data_path.suffix == ".jsonl":
        frame.to_json(data_path, orient="records", lines=True, date_format="iso")
    else:
        frame.to_csv(data_path, index=False)
    events_frame(events).to_csv(events_path_for(data_path), index=False)
