"""The service: its ticks, and the parts that work beside them, on one workspace."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import TracebackType
from typing import Self

from ...conf import InputError, ServiceError, Settings
from ...pipeline.evidence.tasks import Runner, on_threads
from ...pipeline.records.wording import listed
from ...pipeline.sinks.notify import events
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.store.store import Store
from .auditing import Auditor
from .background import Background
from .failures import Part
from .notifying import Notifier
from .studying import StudyKeeper
from .ticker import Ticker
from .tracking import RunRetention, send_runs
from .upkeep import ResultsUpkeep
from .workspace import Job, Workspace

log = logging.getLogger(__name__)
_RELOADED = (
    "mutes",
    "links",
    "sites",
    "notify",
    "registry",
    "calendars",
    "psconfig",
    "psconfig_agents",
    "floors",
    "users",
    "studies",
)


class Service:
    """What `meshsift run` works with. Use it in a `with` block; the caller's clock says when to call what.

    With `quiet`, failures of the results index are not logged, for a caller that will raise them itself.
    """

    def __init__(self, settings: Settings, runner: Runner = on_threads, quiet: bool = False) -> None:
        self.workspace = Workspace(settings, Job.RUN)
        self.failures = self.workspace.failures
        self.background = Background(self.workspace)
        self._notifier = Notifier(self.workspace, self.background)
        self._upkeep = ResultsUpkeep(self.workspace, self.background, quiet)
        self._run_retention = RunRetention(self.workspace)
        self._auditor = Auditor(self.workspace, self.background, self._notifier, quiet)
        self.ticker = Ticker(self.workspace, self.background, self._upkeep, self._auditor, runner)
        self.studies = StudyKeeper(self.workspace, self.background, self._notifier, self._auditor, self._start_sending)
        self._next_settings: Settings | None = None  # A reload has read these, and the next tick will use them.

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.workspace.__exit__(kind, error, traceback)

    @property
    def settings(self) -> Settings:
        return self.workspace.settings

    @property
    def store(self) -> Store:
        return self.workspace.store

    def check_settings(self) -> None:
        """Let wrong settings stop a start, while someone is looking. A server that is merely down does not."""
        with suppress(ServiceError):
            ArchiveSource(self.settings.model_copy(update={"archive": self.settings.archive.impatient()}))
        self.ticker.resumer.check_index()

    def catch_up(self, until: int) -> None:
        """Run every tick that is due, up to and including `until`."""
        self._use_next_settings()
        self.ticker.catch_up(until)

    def try_to_catch_up(self, until: int) -> bool:
        """Do as `catch_up`, and say whether it worked. A failure is logged once, and shows in health."""
        return self.failures.attempt(Part.TICK, partial(self.catch_up, until))

    def start_deliveries(self, caught_up: bool = False) -> None:
        """Start to send all that is owed. Once the ticks have `caught_up`, that includes the digests that are due."""
        if caught_up:
            self._upkeep.is_caught_up = True
            self.failures.attempt(Part.STORAGE, partial(events.release_digests, self.store, self.settings))
        self._notifier.start()
        self._start_sending()

    def _start_sending(self) -> None:
        """Start to send what the results index and MLflow are owed."""
        self._upkeep.start()
        if self.workspace.tracker:
            self.background.start(Part.MLFLOW, self._send_runs)

    def deliver(self, caught_up: bool) -> None:
        """Do as `start_deliveries`, and wait for the end."""
        self.start_deliveries(caught_up)
        self.background.threads.finish()

    def start_audit(self) -> None:
        """Start on the daily levels, the audit and the reviews, if any is due."""
        self._auditor.start(keep_going=self._is_not_stopping)

    def audit_if_due(self, keep_going: Callable[[], bool] = lambda: True) -> None:
        """Do as `start_audit`, and wait for the end. `keep_going` may stop the reading of levels after any day."""
        self._auditor.start(keep_going)
        self.background.threads.finish()

    def study_if_due(self) -> None:
        """Run the studies up to the last tick, and wait until what they leave has been sent."""
        self.studies.start()
        self.background.threads.finish()

    def reload(self, load: Callable[[], Settings]) -> None:
        """Load the settings again. Those that can change without a restart will be used from the next tick on."""
        try:
            loaded = load()
        except InputError as error:
            log.error("the settings stay as they were: %s", error)
            self.failures.note(Part.SETTINGS, error)
            return
        self.failures.clear(Part.SETTINGS)
        next_settings = self.settings.model_copy(update={name: getattr(loaded, name) for name in _RELOADED})
        self._next_settings = next_settings

        # `scheduler` may differ only because a flag has set it.
        ignored = [name for name, value in loaded if value != getattr(next_settings, name) and name != "scheduler"]
        remark = f"; a change of {listed(ignored)} needs a restart" if ignored else ""
        log.info("reloaded %s%s", listed(list(_RELOADED)), remark)

    def _use_next_settings(self) -> None:
        settings = self._next_settings
        if not settings:
            return
        self._next_settings = None
        self.workspace.settings = settings
        self.ticker.follow_new_settings()
        self.workspace.copies = Copies(settings)
        self._auditor.cached_until = None
        self._auditor.has_new_settings = True
        self._notifier.forget_failures()
        self.studies.forget_failures()

    def _send_runs(self) -> None:
        if send_runs(self.workspace, keep_going=self._is_not_stopping):
            self._upkeep.start()  # Records have got their `run_id`, which the index is owed.
        self.failures.attempt(Part.MLFLOW_RETENTION, self._run_retention.delete_old_runs)

    def _is_not_stopping(self) -> bool:
        return not self.background.stopping.is_set()
