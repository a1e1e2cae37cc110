"""Where the desk reads measurements: from files, from the service's cache, or from the archive."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress

from ...conf import Settings
from ...pipeline.measurements.mesh import Mesh, Source
from ...pipeline.sources.archive.cache import Cache, OldCache
from ...pipeline.sources.archive.reader import ArchiveSource

ArchiveOpener = Callable[[], AbstractContextManager[ArchiveSource]]


class Measurements:
    """Picks the nearest source that reaches back far enough. Each is opened at its first use, and closed by `cleanup`.

    `sparse` asks for throughput, of which the cache holds a longer history.
    """

    def __init__(self, settings: Settings, mesh: Mesh | None, last_tick: int | None, cleanup: ExitStack) -> None:
        # The pages put in an opener that limits how many of them wait for the archive, and for how long.
        self.open_archive: ArchiveOpener = lambda: nullcontext(ArchiveSource(settings))
        self._settings = settings
        self._mesh = mesh
        self._last_tick = last_tick
        self._cleanup = cleanup
        self._cache: Cache | None = None
        self._archive: ArchiveSource | None = None

    def source(self, start: int, sparse: bool = False) -> Source:
        """Return a source that has the measurements from `start` on."""
        if local := self.local_source(start, sparse):
            return local
        if not self._archive:
            self._archive = self._cleanup.enter_context(self.open_archive())
        return self._archive

    def local_source(self, start: int, sparse: bool = False) -> Mesh | Cache | None:
        """Return the files, or else the cache if it reaches back to `start`."""
        if self._mesh:
            return self._mesh
        if not self._last_tick or start < self.cached_from(sparse):
            return None
        if not (self._settings.state_dir / "cache.db").exists():
            return None
        if not self._cache:
            with suppress(OldCache):
                self._cache = self._cleanup.enter_context(closing(Cache(self._settings, read_only=True)))
        return self._cache

    def cached_from(self, sparse: bool = False) -> int:
        """Return the time from which the service's cache holds measurements."""
        return (self._last_tick or 0) - self._settings.history("throughput" if sparse else "delay")
