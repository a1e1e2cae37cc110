"""Which days of levels the service has to read: those that are not over yet, and those that were incomplete."""

from collections.abc import Mapping

import orjson

from ...conf import Settings
from ...conf.times import DAY
from ...pipeline.sources.archive.census import Census
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.days import DayRead, gaps_in_words
from ...pipeline.standing.levels import midnight
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from .workspace import scope_of

_SHORTEST_FILL = 2 * DAY


def is_audit_due(store: Store, tick: int) -> bool:
    """Say whether the last audit was on another day than this tick."""
    return midnight(tick) != midnight(store.facts.number(Fact.AUDITED_AT))


def _first_day_in_reach(settings: Settings, tick: int) -> int:
    reach = min(max(settings.levels.first_fill, _SHORTEST_FILL), settings.levels.keep)
    return midnight(tick - reach)


def unfinished_days(store: Store, settings: Settings, tick: int) -> list[int]:
    """Return the midnights of the days that were never read, or were read before their end. The latest is first.

    A day is read again before each audit, until no more late documents are expected for it.
    Between audits, only the days that an interrupted fill has left out are unfinished.
    """
    read_at = {day: read.until for day, read in store.levels.days().items()}
    first_day = _first_day_in_reach(settings, tick)
    if not is_audit_due(store, tick):
        return [day for day in reversed(range(first_day, midnight(tick), DAY)) if not read_at.get(day)]

    unfinished = []
    for day in reversed(range(first_day, tick, DAY)):
        complete_at = day + DAY + settings.schedule.late_window
        if read_at.get(day, 0) < min(complete_at, tick):
            unfinished.append(day)
    return unfinished


def outdated_days(store: Store, settings: Settings, tick: int, check_all: bool) -> list[int]:
    """Return the stored days for which the archive now has more than was read.

    Counting the documents of all days is slow on a large archive. So unless `check_all` is set, the days that are known
    to lack something are checked first, and the others only if one of those has changed.
    """
    scope = scope_of(settings)
    first_day = _first_day_in_reach(settings, tick)
    stored = {day: read for day, read in store.levels.days().items() if day < tick}
    watched = {day: read for day, read in stored.items() if day >= first_day or read.is_lacking}
    suspect = {day: read for day, read in watched.items() if _is_suspect(day, read, tick, scope)}
    if not watched or not (check_all or suspect):
        return []

    archive = ArchiveSource(settings)
    if not check_all and not _outdated_among(suspect, archive, tick, scope):
        return []
    return _outdated_among(watched, archive, tick, scope)


def _is_suspect(day: int, read: DayRead, tick: int, scope: str) -> bool:
    """Say whether a day was read for other links or another archive, or is over and lacks something."""
    if read.source and read.source.scope != scope:
        return True
    return read.is_lacking and day < midnight(tick)


def _outdated_among(days: Mapping[int, DayRead], archive: ArchiveSource, tick: int, scope: str) -> list[int]:
    census = Census(archive, list(days), tick, scope)
    return [day for day, read in days.items() if not read.source or read.source.is_outdated_by(census.source_of(day))]


def note_as_owed(store: Store, days: set[int]) -> None:
    if sorted(days) != store.facts.owed_days():
        store.facts.set(Fact.OWED_DAYS, orjson.dumps(sorted(days)).decode())


def gaps_in_levels(store: Store, settings: Settings, until: int) -> list[str]:
    """Return a line for each reason why the days that an audit at that time depends on are not all there."""
    in_reach = range(_first_day_in_reach(settings, until), until, DAY)
    days = {day: read for day, read in store.levels.days().items() if day in in_reach}
    owed = {day for day in store.facts.owed_days() if day in in_reach}
    return list(gaps_in_words(days, owed))
