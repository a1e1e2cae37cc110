"""Keeping the daily levels in the store, and auditing them for standing problems."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from ...conf import Settings
from ...conf.times import DAY
from ...pipeline.causes.explain import Explained
from ...pipeline.facts.auditing import audit_beside, patterns_of, unsearched
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh, Source, Span, unique_links
from ...pipeline.records.problems import Problem
from ...pipeline.sinks.notify.standing import digest_entries
from ...pipeline.sources.archive.census import Census
from ...pipeline.sources.archive.daily import levels_of_day
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.days import UNCOUNTED, DaySource
from ...pipeline.standing.levels import Levels, end_of, levels_of, levels_of_files
from ...pipeline.standing.survey import LevelSurvey
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.hours import HoursUnavailable
from ...pipeline.store.owed_hours import gaps_in_hours, hours_to_search
from ...pipeline.store.store import Store
from . import hourly
from .day_by_day import read_day_by_day
from .owed_days import gaps_in_levels

Search = Callable[[Store, LevelSurvey], Explained]  # It finds the patterns for an audit.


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
    """
    census = Census(archive, days, until, scope)
    read_day_by_day(days, lambda day: _fill_day(store, census, day, until), after_each)


def _fill_day(store: Store, census: Census, day: int, until: int) -> None:
    source = census.source_of(day)
    if source.documents:
        levels = levels_of_day(census.archive_for(day), day, until)
    else:
        levels = Levels.empty([], day, min(day + DAY, until))
    store.levels.add(Levels(levels.links, day, until, levels.table), source)


def search_stored(store: Store, survey: LevelSurvey, *, scored: bool = True) -> Explained:
    """Search the stored hours. Where those cannot be used, say so."""
    try:
        return patterns_of(survey, store.problems.by_id(), partial(hours_to_search, store.path.parent), scored=scored)
    except HoursUnavailable as reason:
        return unsearched(reason)


def audit_stored(
    store: Store, settings: Settings, directory: Directory, time: int, search: Search = search_stored
) -> list[Problem]:
    """Audit the stored levels and hours, store the problems and queue the news of them. Returns the open ones."""
    survey = LevelSurvey(store.levels.read_latest(settings.levels.keep, time), settings, directory)
    patterns = search(store, survey)
    # The problems are read after the search, which is slow, so that an acceptance made meanwhile is not lost.
    outcome = audit_beside(patterns, survey, store.problems.by_id())
    notes = [*gaps_in_levels(store, settings, time), *gaps_in_hours(store, time), *outcome.notes]
    deliveries = digest_entries(outcome.changes, directory.applied_to(settings, [], Span(0, 0, 0)))
    with store.transaction():
        store.problems.put(outcome.problems)
        store.problems.note_audit(time, notes)
        store.facts.set_all({Fact.AUDIT_NOTES: "\n".join(notes), Fact.AUDITED_AT: str(time)})
        store.outbox.add(deliveries)
    return outcome.open_problems


def audit_quietly(
    store: Store, settings: Settings, directory: Directory, time: int, search: Search = search_stored
) -> None:
    """Audit for a backfill or a replay, which tell no channel. If a service uses the store, it is asked to instead."""
    if store.checkpoints.get(Checkpoint.LIVE):
        store.facts.set(Fact.AUDITED_AT, "")
    else:
        audit_stored(store, settings.model_copy(update={"notify": {}}), directory, time, search)


def keep_standing(store: Store, mesh: Mesh, settings: Settings, directory: Directory, until: int | None = None) -> None:
    """Store the levels and hours of measurements that were read from files, and audit them quietly."""
    keep_standing_at_times(store, mesh, settings, directory, [until])


def keep_standing_at_times(
    store: Store, mesh: Mesh, settings: Settings, directory: Directory, times: Sequence[int | None]
) -> None:
    """Do as `keep_standing` at each of these times in turn. None stands for the end of the measurements.

    Only the last audit has the scores of xgboost, which are slow and decide nothing.
    """
    if not times:
        return
    ends = [time or end_of(mesh) for time in times]
    stored_hours = hourly.fill_from_files(store, mesh, min(ends), max(ends))
    for until in ends:
        levels = levels_of_files(mesh, settings.levels.keep, until)
        store.levels.add(levels)
        audit_time = store.levels.until() or levels.until
        hourly.note_as_read(store, stored_hours, audit_time)
        audit_quietly(store, settings, directory, audit_time, partial(search_stored, scored=until == ends[-1]))
