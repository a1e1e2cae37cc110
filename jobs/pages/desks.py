"""Opens a desk for each request, and keeps requests from using up the server's threads."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from werkzeug.exceptions import abort

from ...conf import ServiceError, Settings
from ...conf.times import SECOND
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.sources.archive.reader import ArchiveSource
from ..desk.desk import Desk, open_desk

_DESKS_AT_ONCE = 4  # The server's other threads stay free for probes and actions.
_ARCHIVE_READERS = 2  # So an archive that hangs leaves room for the requests that do not need it.
_ARCHIVE_TIMEOUT = 10 * SECOND
_SECONDS_FOR_A_DESK = 2
_SECONDS_FOR_THE_ARCHIVE = 0.5


class Desks:
    """The pages and the API share these. `mesh` has measurements from files, which stand in for the archive."""

    def __init__(self, settings: Callable[[], Settings], mesh: Mesh | None) -> None:
        self.settings = settings
        self.mesh = mesh
        self._free_desks = threading.Semaphore(_DESKS_AT_ONCE)
        self._free_readers = threading.Semaphore(_ARCHIVE_READERS)

    @contextmanager
    def open(self) -> Iterator[Desk]:
        """Yield a desk that only reads. If none comes free soon, the request is answered with 503."""
        if not self._free_desks.acquire(timeout=_SECONDS_FOR_A_DESK):
            abort(503, "Too many pages are being made at once; try again.")
        try:
            with open_desk(self.settings(), self.mesh, read_only=True) as desk:
                desk.measurements.open_archive = self._open_archive
                yield desk
        finally:
            self._free_desks.release()

    @contextmanager
    def _open_archive(self) -> Iterator[ArchiveSource]:
        if not self._free_readers.acquire(timeout=_SECONDS_FOR_THE_ARCHIVE):
            raise ServiceError("other pages are still waiting for the archive")
        try:
            settings = self.settings()
            yield ArchiveSource(settings.model_copy(update={"archive": settings.archive.impatient(_ARCHIVE_TIMEOUT)}))
        finally:
            self._free_readers.release()
