"""What surrounds every page: the time that it shows, who is reading, and how the service is."""

from dataclasses import dataclass, field

from ...pipeline.measurements.mesh import digest
from ...pipeline.records.encoding import Json
from ..desk.desk import Desk
from .actions import user_with_forms
from .banner import Banner, banner_of
from .json_form import called

_STATUSES_OF_A_REPLAY = ("replay", "filling")


@dataclass(frozen=True)
class Pulse:
    """What an open page asks for every few seconds. It loads itself again when `stamp` changes."""

    stamp: str
    last_tick: int | None = field(metadata=called("last"))
    health: Json

    @property
    def banner(self) -> Banner | None:
        return banner_of(self.health)

    @property
    def service(self) -> str:
        """The state of the service, in a few words."""
        status = self.health["status"]
        return "a replay, with no ticks" if status in _STATUSES_OF_A_REPLAY else f"service {status}"


@dataclass(frozen=True)
class Frame:
    tick: int
    first_tick: int | None = field(metadata=called("first"))
    period: int  # So many ms lie between ticks.
    pulse: Pulse
    user: str | None  # This user is offered the forms. Nobody is on a page of the past.

    @property
    def is_past(self) -> bool:
        return self.tick < (self.pulse.last_tick or 0)


def pulse_of(desk: Desk, health: Json) -> Pulse:
    store = desk.store
    changes = (store.history.stamp(), store.marks.stamp(), store.problems.stamp()) if store else ()
    return Pulse(stamp=digest(desk.time.last_tick, changes), last_tick=desk.time.last_tick, health=health)


def frame_of(desk: Desk, pulse: Pulse) -> Frame:
    """Return the frame of a page that has been made at this desk. The page may have moved the desk's time."""
    return Frame(
        tick=desk.time.tick,
        first_tick=desk.time.first_tick,
        period=desk.settings.windows.tick,
        pulse=pulse,
        user=None if desk.time.is_past else user_with_forms(desk.settings),
    )
