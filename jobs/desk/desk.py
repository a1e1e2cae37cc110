"""What commands and pages ask of stored results. The desk only reads, so it works beside a running service."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property

from ...conf import Settings
from ...pipeline.facts.links import LatestFigures, latest_figures
from ...pipeline.facts.meter import Meter
from ...pipeline.measurements.mesh import Link, Mesh
from ...pipeline.store.store import Store, has_store
from .findings import Findings
from .links import KnownLinks
from .measurements import Measurements
from .mutes import ShownMutes
from .names import NotFound
from .timeline import Timeline


class Desk:
    """A view of the results at one tick, for one command or page. Its parts remember their answers.

    `mesh` has measurements from files, which stand in for the cache and the archive.
    """

    def __init__(self, settings: Settings, store: Store | None, mesh: Mesh | None, cleanup: ExitStack) -> None:
        self.settings = settings
        self.store = store
        self.mesh = mesh
        self.time = Timeline(store, settings.windows.tick)
        self.measurements = Measurements(settings, mesh, self.time.last_tick, cleanup)
        self.links = KnownLinks(settings, store, self.time, self.measurements)
        self.findings = Findings(store, self.time, self.links)
        self.mutes = ShownMutes(settings, store, self.time, self.links)

    @cached_property
    def meter(self) -> Meter:
        """What gives the links' levels over any period, from the daily levels or the measurements."""
        return Meter(self.store.levels if self.store else None, self.measurements.source)

    def latest_figures(self, links: Sequence[Link]) -> LatestFigures:
        """Return each series' latest level at the shown tick. This may read the archive."""
        source = self.measurements.source(self.time.tick - self.settings.history())
        return latest_figures(links, self.time.tick, source, self.settings)

    def require_store(self) -> Store:
        if not self.store:
            raise NotFound(f"there are no results in {self.settings.state_dir}; give files, or set state_dir")
        return self.store


@contextmanager
def open_desk(
    settings: Settings, mesh: Mesh | None = None, stored: bool = True, read_only: bool = False
) -> Iterator[Desk]:
    """Yield a desk on the store in `state_dir`. It has no store if there is none, or if `stored` is false."""
    with ExitStack() as cleanup:
        store = None
        if stored and has_store(settings.state_dir):
            store = cleanup.enter_context(closing(Store(settings.state_dir, read_only)))
        yield Desk(settings, store, mesh, cleanup)
