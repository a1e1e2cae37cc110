"""Which parts of a job are failing. One part's outage must not stop the others."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson

from ...conf import InputError, ServiceError
from ...pipeline.clients.sqlite import damaged, storage_error
from ...pipeline.records.vocabulary import Word

log = logging.getLogger(__name__)


class Part(Word):
    """What can fail, as /health names it. Each channel, detector and study is a part too, such as `notify.ops`."""

    TICK = "tick"
    STORAGE = "storage"
    RESULTS = "results"
    STANDING_INDEX = "standing index"
    RECEIPTS = "receipts index"
    RETENTION = "retention"
    STANDING_RETENTION = "standing retention"
    MLFLOW = "mlflow"
    MLFLOW_RETENTION = "mlflow retention"
    AUDIT = "audit"
    LEVELS = "levels"
    HOURS = "hourly levels"
    PATTERNS = "patterns"
    STUDIES = "studies"
    STUDIES_INDEX = "studies index"
    SETTINGS = "settings"
    NAMES = "names"


@contextmanager
def explaining_storage(store_path: Path) -> Iterator[None]:
    """Turn the errors of a full or read-only disk, or of a damaged store, into ones that say what to do."""
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        raise storage_error(error, store_path.parent) from None
    except (sqlite3.DatabaseError, orjson.JSONDecodeError) as error:
        raise damaged(store_path, str(error)) from None


class Failures:
    """The latest error of each part that is failing. Several threads use it at once."""

    def __init__(self, store_path: Path) -> None:
        self._store_path = store_path
        self._errors: dict[str, Exception] = {}
        self._is_logging = True

    def __contains__(self, part: str) -> bool:
        return part in self._errors

    def by_part(self) -> dict[str, Exception]:
        """Return a copy, which no other thread will change."""
        return dict(self._errors)

    def note(self, part: str, error: Exception) -> None:
        self._errors[str(part)] = error

    def clear(self, part: str) -> None:
        self._errors.pop(part, None)

    def stop_logging(self) -> None:
        """Log no more failures or recoveries. A stopping service cuts calls off and skips work, so neither is real."""
        self._is_logging = False

    def attempt(self, part: str, action: Callable[[], object], quiet: bool = False) -> bool:
        """Run the action, and say whether it worked. A failure is noted, and logged once unless `quiet`."""
        try:
            with explaining_storage(self._store_path):
                action()
        except (InputError, ServiceError) as error:
            is_known = any(str(known) == str(error) for known in self.by_part().values())
            if self._is_logging and not is_known and not quiet:
                log.warning("%s; will try again", error)
            self.note(part, error)
            return False
        was_failing = self._errors.pop(part, None) is not None
        if was_failing and self._is_logging:
            log.info("%s works again", part)
        return True

    def contain(self, part: str, action: Callable[[], object]) -> bool:
        """Do as `attempt`, for a part that must not stop its caller even by an error that nobody has foreseen."""
        try:
            return self.attempt(part, action)
        except Exception as error:
            log.exception("unexpected failure of %s; will try again", part)
            self.note(part, error)
            return False
