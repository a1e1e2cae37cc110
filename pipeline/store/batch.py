"""What one or more ticks leave in the store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..records.incident import Incident
from ..records.interval import Interval
from ..records.state import State
from .announcements import Announced
from .checkpoints import CheckpointName
from .facts import Fact
from .memos import TickMemo
from .outbox import Delivery
from .tick_record import TickRecord


@dataclass(frozen=True, kw_only=True)
class TickBatch:
    """All that `Store.commit` writes together: of one live tick, one block of a backfill, or a replay of files."""

    records: Sequence[Interval | Incident] = ()  # The ticks opened or changed these.
    memos: Sequence[TickMemo] = ()
    ticks: Sequence[TickRecord] = ()
    checkpoints: Mapping[CheckpointName, State] = field(default_factory=dict)
    deliveries: Sequence[Delivery] = ()

    # Only the service has the rest.
    announced: Announced | None = None  # The channels will have heard this, once the deliveries are made.
    taken_handover: State | None = None  # The tick's state has taken in this handover of a backfill.
    facts: Mapping[Fact, str] = field(default_factory=dict)
