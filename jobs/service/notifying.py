"""Delivering the service's queued messages."""

from functools import partial

from ...pipeline.sinks.notify.channels import ChannelEvent, asks_for
from ...pipeline.sinks.notify.delivery import Courier
from .background import Background
from .failures import Part
from .reviewing import share_receipts
from .workspace import Workspace

_PART_PREFIX = "notify."


class Notifier:
    """Empties the queue of each notification channel, in a thread for that channel."""

    def __init__(self, workspace: Workspace, background: Background) -> None:
        self._workspace = workspace
        self._background = background
        self._couriers: dict[str, Courier] = {}

    def start(self) -> None:
        for name in self._workspace.settings.notify:
            self._background.start(_PART_PREFIX + name, partial(self._deliver, name))

    def wait(self, seconds: float) -> None:
        """Wait up to so long for the channels to take what they are being sent."""
        self._background.threads.wait(seconds, prefix=_PART_PREFIX)

    def forget_failures(self) -> None:
        """Clear the failures of all channels, since new settings may have changed or removed them."""
        failures = self._workspace.failures
        for part in failures.by_part():
            if part.startswith(_PART_PREFIX):
                failures.clear(part)

    def _deliver(self, name: str) -> None:
        workspace = self._workspace
        channel = workspace.settings.notify.get(name)
        if not channel:  # A reload has removed it meanwhile.
            return
        courier = self._couriers.setdefault(name, Courier(name, self._background.stopping))
        workspace.failures.attempt(_PART_PREFIX + name, partial(courier.deliver, workspace.store, channel))
        if asks_for(channel, ChannelEvent.REVIEW):
            share = partial(workspace.failures.attempt, Part.RECEIPTS, partial(share_receipts, workspace))
            self._background.start(Part.RECEIPTS, share)
