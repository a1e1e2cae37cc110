"""`meshsift serve`: the pages with no ticks."""

import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.encoding import Json
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.sending import send_unsent
from ...pipeline.store.store import Store
from ..pages.app import make_app, serving
from ..service.liveness import health_of
from .files import desk_on


def _wait(settings: Settings, health: Callable[[], Json], mesh: Mesh | None, acted: Callable[[], None]) -> None:
    stopping = threading.Event()
    with serving(make_app(lambda: settings, health, mesh, acted), settings.health):
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopping.set())
        print(f"Pages: {settings.health.page_url()} (Ctrl-C stops them)", flush=True)
        stopping.wait()


def show_replay(settings: Settings, mesh: Mesh | None) -> None:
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
                send_unsent(store, ResultsIndex(settings.results))

    _wait(settings, health, None, lambda: threading.Thread(target=send, daemon=True).start())


def require_pages(settings: Settings) -> None:
    if settings.health.port is None or not settings.health.pages:
        raise InputError("the pages need health.port, and health.pages must not be false")


def run_serve(settings: Settings, files: Sequence[Path]) -> None:
    require_pages(settings)
    if not files:
        _show_state(settings)
        return
    with desk_on(settings, files) as desk:
        mlflow = settings.mlflow.model_copy(update={"enabled": False})
        show_replay(desk.settings.model_copy(update={"mlflow": mlflow}), desk.mesh)
