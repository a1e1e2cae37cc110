"""What commands and pages ask of stored results. The desk only reads, so it works beside a running service."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property

from ...conf import Settings
from ...conf.settings import Mute
from ...conf.times import DAY
from ...pipeline.facts.conditions import ConditionHistory, ConditionReader, ConditionsAt
from ...pipeline.facts.hourly import HourReader
from ...pipeline.facts.links import LatestFigures, latest_figures
from ...pipeline.facts.present import Present
from ...pipeline.measurements.mesh import Link, Mesh
from ...pipeline.store.store import Store, has_store
from .findings import Findings
from .links import KnownLinks
from .measurements import Measurements
from .mutes import ShownMutes
from .names import NotFound
from .shown_time import ShownTime


class Desk:
    """A view of the results at one tick, for one command or page. Its parts remember their answers.

    `mesh` has measurements from files, which stand in for the cache and the archive.
    """

    def __init__(self, settings: Settings, store: Store | None, mesh: Mesh | None, cleanup: ExitStack) -> None:
        self.settings = settings
        self.store = store
        self.mesh = mesh
        self.time = ShownTime(store, settings.windows.tick)
        self.measurements = Measurements(settings, mesh, self.time.last_tick, cleanup)
        self.links = KnownLinks(settings, store, self.time, self.measurements)
        self.findings = Findings(store, self.time, self.links)
        self.mutes = ShownMutes(settings, store, self.time, self.links)

    @property
    def present_mutes(self) -> list[Mute] | None:
        """The mutes as they are now, which the last tick may not have known. A past tick keeps its own."""
        if self.time.is_past:
            return None
        return [listed.mute for listed in self.mutes.all]

    @cached_property
    def conditions(self) -> ConditionsAt:
        """The condition of every link at the shown tick."""
        return self._condition_reader.at(self.time.tick)

    @cached_property
    def present(self) -> Present:
        """What is unwell at the shown tick."""
        if not self.store or not self.time.tick:
            return Present(tick=0)
        return Present(self.time.tick, self._condition_reader.numbers, self.conditions.unmuted.tolist())

    @cached_property
    def hours(self) -> HourReader:
        """The hourly levels and routes up to the shown tick."""
        return HourReader(self.mesh, self.settings.state_dir, self.time.tick)

    def condition_history(self, days: int) -> ConditionHistory:
        """Return the conditions of every link in the days up to the shown tick."""
        first_tick = max(self.time.tick - days * DAY + 1, self.time.first_tick or 0)
        return self._condition_reader.over(first_tick, self.time.tick, self.settings.windows.tick)

    @cached_property
    def _condition_reader(self) -> ConditionReader:
        if not self.store or not self.time.tick:
            raise NotFound("no tick has run yet")
        return ConditionReader(
            past=self.store.past,
            links=self.links.all,
            problems=self.findings.problems,
            present_mutes=self.present_mutes,
            intervals_between=self.store.intervals.overlapping,
        )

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
