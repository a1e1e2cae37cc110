"""Keeping the daily levels in the store, and auditing them for standing problems."""

import logging
from collections.abc import Callable, Iterable

from ...conf import Settings
from ...conf.times import DAY, iso
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh, Source, Span, unique_links
from ...pipeline.records.problems import Problem
from ...pipeline.records.wording import counted
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.standing import forget_problems
from ...pipeline.sinks.notify.standing import digest_entries
from ...pipeline.sources.archive.daily import days_with_documents, levels_of_day
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.audit import cannot_tell
from ...pipeline.standing.levels import Levels, levels_of, levels_of_files, midnight
from ...pipeline.standing.survey import LevelSurvey
from ...pipeline.standing.tracking import changes
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store

log = logging.getLogger(__name__)
_SHORTEST_FILL = 2 * DAY


def is_audit_due(store: Store, tick: int) -> bool:
    """Say whether the last audit was on another day than this tick."""
    return midnight(tick) != midnight(store.facts.number(Fact.AUDITED_AT))


def owed_days(store: Store, settings: Settings, tick: int) -> list[int]:
    """Return the midnights of the days whose levels are to be read, latest first.

    A day is read again before each audit, until no more late documents are expected for it.
    Between audits, only the days that an interrupted fill has left out are owed.
    """
    read_at = {day: read.until for day, read in store.levels.days().items()}
    reach = min(max(settings.levels.first_fill, _SHORTEST_FILL), settings.levels.keep)
    first_day = midnight(tick - reach)
    if not is_audit_due(store, tick):
        return [day for day in reversed(range(first_day, midnight(tick), DAY)) if not read_at.get(day)]

    owed = []
    for day in reversed(range(first_day, tick, DAY)):
        complete_at = day + DAY + settings.schedule.late_window
        if read_at.get(day, 0) < min(complete_at, tick):
            owed.append(day)
    return owed


def fill_from_cache(store: Store, cache: Source, days: Iterable[int], tick: int) -> None:
    """Store the levels of these days, as the cache has them at the tick."""
    for day in days:
        links = unique_links(cache.list_links(Span(day, day, tick)))
        levels = levels_of(cache, links, day, min(day + DAY, tick))
        store.levels.add(Levels(links, day, tick, levels.table))


def fill_from_archive(
    store: Store, archive: ArchiveSource, days: list[int], until: int, keep_going: Callable[[], bool] = lambda: True
) -> None:
    """Store the levels of these days, up to a time. A day without documents is stored empty, so it is not owed."""
    days_with_tests = days_with_documents(archive, min(days), min(max(days) + DAY, until))
    for day in days:
        if not keep_going():
            return
        if day in days_with_tests:
            levels = levels_of_day(archive, day, until)
        else:
            levels = Levels.empty([], day, min(day + DAY, until))
        store.levels.add(Levels(levels.links, day, until, levels.table))


def audit_stored(store: Store, settings: Settings, directory: Directory, time: int) -> list[Problem]:
    """Audit the stored levels, store the problems and queue the news of them. Returns those that are open."""
    store.levels.forget(before=store.levels.oldest_kept(settings.levels.keep))
    survey = LevelSurvey(store.levels.read(0, time), settings, directory)
    problem_changes = changes(survey, store.problems.by_id())
    notes = "\n".join(cannot_tell(survey))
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


def forget_ended_problems(store: Store, index: ResultsIndex | None, before: int) -> None:
    """Delete the problems that ended before that time. The index goes first, or it would bring them back."""
    ids = [id for id, problem in store.problems.by_id().items() if not problem.is_open and problem.end < before]
    if index:
        forget_problems(index, ids)
    store.problems.forget(ids)
