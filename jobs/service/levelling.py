"""Keeping the daily levels in the store, and auditing them for standing problems."""

import logging
from collections.abc import Iterable, Iterator

from ...conf import Settings
from ...conf.times import DAY, iso
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh, Source, Span, unique_links
from ...pipeline.records.problems import Problem
from ...pipeline.records.wording import counted
from ...pipeline.sinks.notify.standing import digest_entries
from ...pipeline.sources.archive.census import Census
from ...pipeline.sources.archive.daily import levels_of_day
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.audit import cannot_tell
from ...pipeline.standing.days import DaySource
from ...pipeline.standing.levels import Levels, levels_of, levels_of_files
from ...pipeline.standing.survey import LevelSurvey
from ...pipeline.standing.tracking import changes
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from .owed_days import gaps_in_levels

log = logging.getLogger(__name__)


def fill_from_cache(store: Store, cache: Source, days: Iterable[int], tick: int, scope: str) -> None:
    """Store the levels of these days, as the cache has them at the tick."""
    for day in days:
        links = unique_links(cache.list_links(Span(day, day, tick)))
        levels = levels_of(cache, links, day, min(day + DAY, tick))
        store.levels.add(Levels(links, day, tick, levels.table), DaySource(scope, documents=0))


def fill_from_archive(store: Store, archive: ArchiveSource, days: list[int], until: int, scope: str) -> None:
    """Store the levels of these days, up to a time."""
    for _ in filling_from_archive(store, archive, days, until, scope):
        pass


def filling_from_archive(
    store: Store, archive: ArchiveSource, days: list[int], until: int, scope: str
) -> Iterator[int]:
    """Do as `fill_from_archive`, and yield each day once it is stored. A day without documents is stored empty.

    The documents are counted first. So any that arrive meanwhile have the day read again later.
    """
    census = Census(archive, days, until, scope)
    for day in days:
        source = census.source_of(day)
        if source.documents:
            levels = levels_of_day(census.archive_for(day), day, until)
        else:
            levels = Levels.empty([], day, min(day + DAY, until))
        store.levels.add(Levels(levels.links, day, until, levels.table), source)
        yield day


def audit_stored(store: Store, settings: Settings, directory: Directory, time: int) -> list[Problem]:
    """Audit the stored levels, store the problems and queue the news of them. Returns those that are open."""
    survey = LevelSurvey(store.levels.read_latest(settings.levels.keep, time), settings, directory)
    problem_changes = changes(survey, store.problems.by_id())
    notes = "\n".join([*gaps_in_levels(store, settings, time), *cannot_tell(survey)])
    problems = [change.problem for change in problem_changes]
    deliveries = digest_entries(problem_changes, directory.applied_to(settings, [], Span(0, 0, 0)))
    with store.transaction():
        store.problems.put(problems)
        store.facts.set_all({Fact.AUDIT_NOTES: notes, Fact.AUDITED_AT: str(time)})
        store.outbox.add(deliveries)
    return [problem for problem in problems if problem.is_open]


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
    """Store the levels of measurements that were read from files, and audit them quietly."""
    levels = levels_of_files(mesh, settings.levels.keep, until)
    store.levels.add(levels)
    audit_quietly(store, settings, directory, store.levels.until() or levels.until)
