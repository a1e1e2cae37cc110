"""`meshsift simulate`."""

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
from .files import require_writable, starts_with

_SIMULATED = re.compile(r"\w+\.site-\d+\.example|source\.example")  # the simulators' hosts


def _is_simulated(path: Path) -> bool:
    try:
        return all(_SIMULATED.fullmatch(link.src) for link in read_files([path], InputSettings()).mesh.links)
    except InputError:
        return False


def _events_path(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(".gz").rpartition(".")[0] + "-events.csv")


def require_no_real_data(path: Path) -> None:
    require_writable(path, _is_simulated)
    require_writable(_events_path(path), starts_with(",".join(Event._fields).encode()))


def write_simulation(mesh: Mesh, events: Sequence[Event], path: Path) -> Path:
    frame = mesh_frame(mesh)
    if path.suffix == ".parquet":
        frame.to_parquet(path, index=False)
    elif path.suffix == ".jsonl":
        frame.to_json(path, orient="records", lines=True, date_format="iso")
    else:
        frame.to_csv(path, index=False)
    events_frame(events).to_csv(_events_path(path), index=False)
    return _events_path(path)


def run_simulate(output: Path, paper: bool, sites: int, days: float, cadence: str, start: str, seed: int) -> None:
    require_no_real_data(output)
    if not output.name.endswith((".parquet", ".csv", ".csv.gz", ".jsonl")):
        raise InputError(f"cannot tell the format of {output}; end its name in .parquet, .csv, .csv.gz or .jsonl")
    if not SECOND <= (step := parse_duration(cadence)) <= DAY:
        raise InputError("--cadence must lie between 1s and 1d")
    first = now() // HOUR * HOUR - int(days * DAY) if start == "recent" else parse_time(start)
    mesh, events = simulate_paper(seed) if paper else simulate_mesh(sites, days, step, seed, first)
    events_path = write_simulation(mesh, events, output)
    faults = wording.counted(len({event.fault for event in events}), "fault")
    print(f"Wrote {wording.counted(len(mesh.links), 'link')} to {output}, and their {faults} to {events_path}.")
