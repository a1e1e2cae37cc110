"""Keeping the daily levels in the store, and auditing them for standing problems."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial

from ...conf import InputError, ServiceError, Settings
from ...conf.times import DAY, HOUR, iso
from ...pipeline.causes.explain import searched_period
from ...pipeline.causes.hours import hours_of
from ...pipeline.facts.auditing import full_audit
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh, Source, Span, unique_links
from ...pipeline.records.problems import Problem
from ...pipeline.records.wording import counted
from ...pipeline.sinks.notify.standing import digest_entries
from ...pipeline.sources.archive.census import Census
from ...pipeline.sources.archive.daily import levels_of_day
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.days import UNCOUNTED, DaySource
from ...pipeline.standing.levels import Levels, end_of, levels_of, levels_of_files
from ...pipeline.standing.survey import LevelSurvey
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.hours import HourStore, stored_hours
from ...pipeline.store.store import Store
from .owed_days import gaps_in_levels

log = logging.getLogger(__name__)
_MOST_FAILED_DAYS = 3  # After so many, it is the archive that fails, and not single days.


def fill_from_cache(store: Store, cache: Source, days: Iterable[int], tick: int, scope: str) -> None:
    """Store the levels of these days, as the cache has them at the tick."""
    for day in days:
        links = unique_links(cache.list_links(Span(day, day, tick)))
        levels = levels_of(cache, links, day, min(day + DAY, tick))
        store.levels.add(Levels(links, day, tick, levels.table), DaySource(scope, UNCOUNTED))


def fill_from_archive(
    store: Store,
    archive: ArchiveSource,
    days: list[int],
    until: int,
    scope: str,
    after_each: Callable[[int], bool] = lambda _: True,
) -> None:
    """Store the levels of these days, up to a time. `after_each` is given each stored day, and says whether to go on.

    The documents are counted first, so any that arrive meanwhile have their day read again later.
    A day that cannot be read does not hold up the others, unless several fail. Its error is raised at the end.
    """
    census = Census(archive, days, until, scope)
    errors: list[InputError | ServiceError] = []
    for day in days:
        try:
            _fill_day(store, census, day, until)
        except (InputError, ServiceError) as error:
            errors.append(error)
            if len(errors) == _MOST_FAILED_DAYS:
                break
            continue
        if not after_each(day):
            break
    if errors:
        raise errors[0]


def _fill_day(store: Store, census: Census, day: int, until: int) -> None:
    source = census.source_of(day)
    if source.documents:
        levels = levels_of_day(census.archive_for(day), day, until)
    else:
        levels = Levels.empty([], day, min(day + DAY, until))
    store.levels.add(Levels(levels.links, day, until, levels.table), source)


def audit_stored(store: Store, settings: Settings, directory: Directory, time: int) -> list[Problem]:
    """Audit the stored levels and hours, store the problems and queue the news of them. Returns the open ones."""
    survey = LevelSurvey(store.levels.read_latest(settings.levels.keep, time), settings, directory)
    outcome = full_audit(survey, store.problems.by_id(), partial(stored_hours, store.path.parent))
    notes = [*gaps_in_levels(store, settings, time), *outcome.notes]
    deliveries = digest_entries(outcome.changes, directory.applied_to(settings, [], Span(0, 0, 0)))
    with store.transaction():
        store.problems.put(outcome.problems)
        store.problems.note_audit(time, notes)
        store.facts.set_all({Fact.AUDIT_NOTES: "\n".join(notes), Fact.AUDITED_AT: str(time)})
        store.outbox.add(deliveries)
    return outcome.open_problems


def audit_after_tick(store: Store, settings: Settings, directory: Directory, tick: int) -> None:
    """Audit, and log how many problems are listed."""
    listed = [problem for problem in audit_stored(store, settings, directory, tick) if not problem.accepted]
    log.info("audit %s: %s", iso(tick), counted(len(listed), "standing problem"))


def audit_quietly(store: Store, settings: Settings, directory: Directory, time: int) -> None:
    """Audit for a backfill or a replay, which tell no channel. If a service uses the store, it is asked to instead."""
    if store.checkpoints.get(Checkpoint.LIVE):
        store.facts.set(Fact.AUDITED_AT, "")
    else:
        audit_stored(store, settings.model_copy(update={"notify": {}}), directory, time)


def keep_standing(store: Store, mesh: Mesh, settings: Settings, directory: Directory, until: int | None = None) -> None:
    """Store the levels and hours of measurements that were read from files, and audit them quietly."""
    keep_standing_at_times(store, mesh, settings, directory, [until])


def keep_standing_at_times(
    store: Store, mesh: Mesh, settings: Settings, directory: Directory, times: Sequence[int | None]
) -> None:
    """Do as `keep_standing` at each of these times in turn. None stands for the end of the measurements."""
    if not times:
        return
    ends = [time or end_of(mesh) for time in times]
    start, _ = searched_period(min(ends))
    _, end = searched_period(max(ends))
    first_hour = int(mesh.times.min(initial=end)) // HOUR * HOUR
    with closing(HourStore(store.path.parent)) as hour_store:
        hour_store.add(hours_of(mesh, mesh.links, max(start, first_hour), end))
    for until in ends:
        levels = levels_of_files(mesh, settings.levels.keep, until)
        store.levels.add(levels)
        audit_quietly(store, settings, directory, store.levels.until() or levels.until)
