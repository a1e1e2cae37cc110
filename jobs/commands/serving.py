"""`meshsift serve`: the pages with no ticks."""

import json
import signal
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.connections import Results
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.findings import Json
from ...pipeline.replay import replay
from ...pipeline.sinks.results.index import ResultsIndex
from ...pipeline.sinks.results.store import Store
from ..pages.app import make_app, serving
from ..service.levelling import keep_standing
from ..service.liveness import health_of
from .files import keep, read_directory, read_input
from .output import progress_bar


def _wait(settings: Settings, health: Callable[[], Json], mesh: Mesh | None, acted: Callable[[], None]) -> None:
    stopping = threading.Event()
    with serving(make_app(lambda: settings, health, mesh, acted), settings.health):
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopping.set())
        print(f"Pages: {settings.health.page_url()} (Ctrl-C stops them)", flush=True)
        stopping.wait()


def show_replay(settings: Settings, mesh: Mesh) -> None:
    """Its results are in `state_dir`."""
    _wait(settings, lambda: {"status": "replay", "problems": {}}, mesh, lambda: None)


def _show_state(settings: Settings) -> None:
    if not (settings.state_dir / "results.db").exists():
        raise InputError(f"there are no results in {settings.state_dir}; set state_dir, or give files")
    Store(settings.state_dir).close()  # pages only read, so a state of an earlier release is migrated here

    def health() -> Json:
        with closing(Store(settings.state_dir, read_only=True)) as store:
            return health_of(settings, store)

    def send() -> None:
        with closing(Store(settings.state_dir)) as store, suppress(InputError, ServiceError):
            if settings.results.url:
                ResultsIndex(settings.results).send(store)

    _wait(settings, health, None, lambda: threading.Thread(target=send, daemon=True).start())


def require_pages(settings: Settings) -> None:
    if settings.health.port is None or not settings.health.pages:
        raise InputError("the pages need health.port, and health.pages must not be false")


def run_serve(settings: Settings, files: Sequence[Path]) -> None:
    require_pages(settings)
    if not files:
        _show_state(settings)
        return
    mesh = read_input(files, settings).mesh
    directory = read_directory(settings, mesh)
    with progress_bar("ticks") as progress:
        outcome = replay(mesh, settings, progress=progress, snapshots=True, directory=directory)
    if not outcome.ticks:
        raise InputError("the files hold no measurements")
    with tempfile.TemporaryDirectory() as folder:
        with closing(Store(Path(folder))) as store:
            keep(outcome, store)
            keep_standing(store, mesh, settings, directory)
            store.note("rc_sites", json.dumps(directory.rc_sites))
        apart = {"state_dir": Path(folder), "results": Results(), "notify": {}}
        mlflow = settings.mlflow.model_copy(update={"enabled": False})
        show_replay(settings.model_copy(update=apart | {"mlflow": mlflow}), mesh)
