"""Reporting what does not stop a tick, and would otherwise never show: unmatched names, and failing detectors."""

import logging
from collections.abc import Sequence

from ...conf import InputError, ServiceError
from ...pipeline.evidence.tally import Tally
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Link
from .failures import Part
from .workspace import Workspace

log = logging.getLogger(__name__)
_MOST_NAMES_IN_HEALTH = 5


class MistakeReporter:
    """Logs each warning once, and keeps the failures that health shows up to date."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._logged: set[str] = set()

    def warn_once(self, message: str) -> None:
        if message not in self._logged:
            self._logged.add(message)
            log.warning("%s", message)

    def check_names(self, directory: Directory, links: Sequence[Link]) -> None:
        """Report the names that match none of the links, and the fetched files that could not be read whole."""
        workspace = self._workspace
        complaints = list(directory.unknown_names(workspace.settings, links))
        for complaint in complaints:
            self.warn_once(complaint)
        for copy in workspace.copies.all:
            if copy.skipped:
                self.warn_once(copy.summary)
        for copy in workspace.copies.all:
            if copy.error:
                self.warn_once(str(copy.error))

        workspace.failures.clear(Part.NAMES)
        if complaints:
            workspace.failures.note(Part.NAMES, InputError("; ".join(complaints[:_MOST_NAMES_IN_HEALTH])))

    def check_detectors(self, tally: Tally) -> None:
        """Note each detector that raised an error. It counts as failing until a tick in which it runs without one."""
        settings = self._workspace.settings
        failures = self._workspace.failures
        for name in {*settings.detectors, *settings.host_view.detectors}:
            part = f"detector.{name}"
            if error := tally.errors.get(name):
                failures.note(part, ServiceError(f"{name} fails ({error}); faults are told without it"))
            elif tally.counts[f"{name}.windows"]:
                failures.clear(part)
