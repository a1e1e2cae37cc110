"""The service's studies: each scores one window for each tick, beside the ticks and after their alarms."""

import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial
from shlex import quote

from ...conf import InputError, ServiceError, Settings
from ...conf.times import iso, now
from ...pipeline.measurements.mesh import digest
from ...pipeline.measurements.ticks import ticks_between
from ...pipeline.records.wording import counted
from ...pipeline.sinks.tracking.studies import describe_scheduled_study
from ...pipeline.store.outbox import MLFLOW_QUEUE, Delivery
from .auditing import Auditor
from .background import Background
from .failures import Part
from .liveness import STUDY_PART_PREFIX, study_lags
from .notifying import Notifier
from .study_process import StudyProcess, TooSlow
from .study_worker import Assignment, StudyOutcome
from .ticker import Stopped
from .workspace import Workspace

log = logging.getLogger(__name__)
_MOST_WINDOWS_AT_ONCE = 48  # A study's `time_limit` holds for each batch of at most so many.
_SECONDS_FOR_ALARMS = 60  # Studies wait so long at most for a tick's alarms to be sent.


class StudyKeeper:
    """Runs the studies that are due, one after another, in the thread `studies`, which waits for their process.

    `send_on` is called when there is something new for the results index or MLflow.
    """

    def __init__(
        self,
        workspace: Workspace,
        background: Background,
        notifier: Notifier,
        auditor: Auditor,
        send_on: Callable[[], None],
    ) -> None:
        self._workspace = workspace
        self._background = background
        self._notifier = notifier
        self._auditor = auditor
        self._send_on = send_on
        self._studied_until: dict[str, int] = {}  # Health reads this, so that it needs no store.
        self._failed_at: dict[str, int] = {}  # A study that has failed at this tick waits for the next.
        self._windows_at_once: dict[str, int] = {}  # It is lowered for a study that has been too slow.

    def start(self) -> None:
        if self._workspace.settings.studies:
            self._background.start(Part.STUDIES, self._run)

    def forget_failures(self) -> None:
        """Clear the failures of all studies, since new settings may have mended or removed them."""
        self._failed_at.clear()
        failures = self._workspace.failures
        for part in failures.by_part():
            if part.startswith(STUDY_PART_PREFIX):
                failures.clear(part)

    def lags(self, last_tick: int) -> dict[str, int]:
        """Return by how many ms each study's last window ends before the last tick."""
        return study_lags(dict(self._studied_until), last_tick, self._workspace.settings)

    def _run(self) -> None:
        settings = self._workspace.settings
        last_tick = self._workspace.store.ticks.last()
        if not last_tick or last_tick > now():
            return
        owed = {name: self._owed_windows(name, last_tick, settings) for name in settings.studies}
        due = {name: ends for name, ends in owed.items() if ends and self._failed_at.get(name) != last_tick}
        if not due:
            return

        self._notifier.wait(_SECONDS_FOR_ALARMS)
        with closing(StudyProcess(self._background.stopping)) as process:
            for name, ends in due.items():
                catch_up = partial(self._catch_up, process, name, ends, settings)
                if not self._workspace.failures.contain(STUDY_PART_PREFIX + name, catch_up):
                    self._failed_at[name] = last_tick
                if self._workspace.settings is not settings:  # They were reloaded, and this study may be gone.
                    self.forget_failures()
                    return
                if self._background.stopping.is_set():
                    return

    def _owed_windows(self, name: str, last_tick: int, settings: Settings) -> range:
        """Return the ends of the windows that a study has yet to score, back to `schedule.max_catch_up`.

        A new study begins at the store's first tick, or as near to it as that bound allows. How far the study has come
        is noted for `lags`.
        """
        store = self._workspace.store
        period = settings.windows.tick
        studied_until = store.studies.studied_until().get(name)
        before_first_tick = (store.ticks.first() or last_tick) - period
        owed_after = max(studied_until or before_first_tick, last_tick - settings.schedule.max_catch_up)
        self._studied_until[name] = studied_until or owed_after
        return ticks_between(owed_after, last_tick, settings)

    def _catch_up(self, process: StudyProcess, name: str, ends: range, settings: Settings) -> None:
        """Score the windows, oldest first, and commit each batch. A stop or new settings leave the rest for later."""
        while ends and not self._background.stopping.is_set():
            batch = ends[: self._windows_at_once.get(name, _MOST_WINDOWS_AT_ONCE)]
            outcome = self._outcome_of(process, name, batch, settings)
            if outcome is None or self._workspace.settings is not settings:
                return
            self._commit(name, batch, outcome, settings)
            ends = ends[len(batch) :]

    def _outcome_of(self, process: StudyProcess, name: str, ends: range, settings: Settings) -> StudyOutcome | None:
        """Have the process score these windows. Returns None if the service is stopping."""
        is_cached = list(ends) == [self._auditor.cached_until]
        try:
            return process.carry_out(Assignment(name, list(ends), settings, is_cached))
        except Stopped:
            return None
        except (InputError, ServiceError) as error:
            if isinstance(error, TooSlow):
                self._windows_at_once[name] = max(len(ends) // 4, 1)
            raise ServiceError(f"the study {name} failed: {error}") from None

    def _commit(self, name: str, ends: range, outcome: StudyOutcome, settings: Settings) -> None:
        """Store the flagged windows, the scores that MLflow is owed and the study's progress, all or none."""
        store = self._workspace.store
        _warn_of_skipped(name, store.studies.studied_until().get(name), ends[0], settings)
        has_scores = any(window.detectors for window in outcome.study.windows)
        with store.transaction():
            store.studies.add(name, outcome.flagged, until=ends[-1])
            if self._workspace.tracker and has_scores:
                run = describe_scheduled_study(outcome.study, settings, name, [window.id for window in outcome.flagged])
                store.outbox.add([Delivery(MLFLOW_QUEUE, digest(STUDY_PART_PREFIX, name, ends[-1], now()), run)])
        self._studied_until[name] = ends[-1]
        log.info(
            "study %s: %s up to %s, %d flagged", name, counted(len(ends), "window"), iso(ends[-1]), len(outcome.flagged)
        )
        self._send_on()


def _warn_of_skipped(name: str, studied_until: int | None, next_end: int, settings: Settings) -> None:
    """Say which windows a study leaves out before the next, and how to score them by hand."""
    if studied_until is None:
        return
    if skipped := ticks_between(studied_until, next_end - 1, settings):
        log.warning(
            "the study %s leaves out %s older than schedule.max_catch_up; to score them:"
            " meshsift study --name %s --from %s --to %s",
            name,
            counted(len(skipped), "window"),
            quote(name),
            iso(skipped[0]),
            iso(skipped[-1]),
        )
