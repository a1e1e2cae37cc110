"""`meshsift serve` shows the pages without running ticks."""

import threading
from collections.abc import Sequence
from contextlib import closing, suppress
from enum import StrEnum
from pathlib import Path

from flask import Flask

from ...conf import InputError, ServiceError, Settings
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.encoding import Json
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.sending import send_unsent
from ...pipeline.store.store import Store, has_store
from ..pages.app import make_app
from ..pages.server import serving
from ..service.liveness import health_of
from .files import desk_on
from .interrupts import until_stopped, wait_for_interrupt
from .marks import require_harmless_to_owner


class ReplayStatus(StrEnum):
    """The `status` that /health gives when the pages show a replay, and no service."""

    COMPLETE = "replay"
    FILLING = "filling"  # Older days are still being read.


def run_serve(settings: Settings, files: Sequence[Path]) -> None:
    """Show the pages until the process is stopped: of a replay of the files, or else of the stored results."""
    require_pages(settings)
    if not files:
        _serve_stored_results(settings)
        return
    with desk_on(settings, files, audits_weekly=True) as desk:
        mlflow_off = settings.mlflow.model_copy(update={"enabled": False})  # No run of this replay exists to link to.
        serve_replay(desk.settings.model_copy(update={"mlflow": mlflow_off}), desk.mesh, keeps_marks=False)


def require_pages(settings: Settings) -> None:
    """Refuse settings that turn the pages off."""
    if settings.health.port is None or not settings.health.pages:
        raise InputError("the pages need health.port, and health.pages must not be false")


def serve_replay(settings: Settings, mesh: Mesh | None, keeps_marks: bool = True) -> None:
    """Show the pages of a finished replay of the mesh, whose results are in `state_dir`.

    `keeps_marks` is false if that folder is a temporary one.
    """

    def health() -> Json:
        return {"status": ReplayStatus.COMPLETE, "problems": {}}

    _serve_until_stopped(make_app(lambda: settings, health, mesh, keeps_marks=keeps_marks), settings)


def _serve_stored_results(settings: Settings) -> None:
    """Show the pages of `state_dir`, which a service may be writing to. Marks go on to the results index."""
    if not has_store(settings.state_dir):
        raise InputError(f"there are no results in {settings.state_dir}; set state_dir, or give files")
    Store(settings.state_dir).close()  # Pages only read, so the store of an earlier release is migrated here.

    def health() -> Json:
        with closing(Store(settings.state_dir, read_only=True)) as store:
            return health_of(settings, store)

    def send_in_background() -> None:
        threading.Thread(target=_send_marks, args=(settings,), daemon=True).start()

    _serve_until_stopped(make_app(lambda: settings, health, acted=send_in_background), settings)


def _send_marks(settings: Settings) -> None:
    """Send the results index what it is owed, such as a mark made on a page. What fails stays owed."""
    with closing(Store(settings.state_dir)) as store, suppress(InputError, ServiceError):
        if settings.results.url:
            index = ResultsIndex(settings.results)
            require_harmless_to_owner(store, settings, index)
            send_unsent(store, index)


def _serve_until_stopped(app: Flask, settings: Settings) -> None:
    """Serve the pages, print their address, and wait for Ctrl-C or SIGTERM."""
    with serving(app, settings.health), until_stopped():
        print(f"Pages: {settings.health.page_url()} (Ctrl-C stops them)", flush=True)
        wait_for_interrupt()
