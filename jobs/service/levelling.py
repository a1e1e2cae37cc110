"""The service's second job: keep the daily levels, and audit them once a day. It runs after a tick's alarms are out."""

import logging
from collections.abc import Callable, Iterable

from ...conf import Settings
from ...conf.times import DAY, iso
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Mesh, Source, Span, unique_links
from ...pipeline.records.copying import replace
from ...pipeline.records.problems import Problem
from ...pipeline.records.vocabulary import Status
from ...pipeline.records.wording import counted
from ...pipeline.sinks.notify.standing import digest_entries
from ...pipeline.sinks.results.index import ResultsIndex
from ...pipeline.sinks.results.standing import AUDITED, UNDECIDED
from ...pipeline.sinks.results.standing_index import StandingIndex
from ...pipeline.sinks.results.store import LIVE, Store
from ...pipeline.sources.archive.daily import days_with_documents, levels_of_day
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.audit import cannot_tell
from ...pipeline.standing.levels import Levels, levels_of, levels_of_files, midnight
from ...pipeline.standing.survey import Survey
from ...pipeline.standing.tracking import changes

log = logging.getLogger(__name__)


def is_audit_due(store: Store, tick: int) -> bool:
    return midnight(tick) != midnight(int(store.fact(AUDITED) or 0))


def owed_days(store: Store, settings: Settings, tick: int) -> list[int]:
    """The latest first. A day is read again, once a day, until no more late documents are expected for it."""
    stored, first = store.levels.days(), tick - min(max(settings.levels.first_fill, 2 * DAY), settings.levels.keep)
    if is_audit_due(store, tick):
        read_by = {
            day: min(day + DAY + settings.schedule.late_window, tick) for day in range(midnight(first), tick, DAY)
        }
    else:  # only what a fill that was cut short has left
        read_by = dict.fromkeys(range(midnight(first), midnight(tick), DAY), 1)
    return [day for day in reversed(read_by) if stored.get(day, (0, 0))[0] < read_by[day]]


def fill_from_cache(store: Store, cache: Source, days: Iterable[int], tick: int) -> None:
    for day in days:
        links = unique_links(cache.list_links(Span(day, day, tick)))
        levels = levels_of(cache, links, day, min(day + DAY, tick))
        store.levels.add(Levels(links, day, tick, levels.table))


def fill_from_archive(
    store: Store, archive: ArchiveSource, days: list[int], until: int, go_on: Callable[[], bool] = lambda: True
) -> None:
    used = days_with_documents(archive, min(days), min(max(days) + DAY, until))
    for day in days:
        if not go_on():
            return
        levels = levels_of_day(archive, day, until) if day in used else Levels.empty([], day, min(day + DAY, until))
        store.levels.add(Levels(levels.links, day, until, levels.table))


def audit_stored(store: Store, settings: Settings, directory: Directory, time: int) -> list[Problem]:
    """Returns the problems that are open."""
    store.levels.forget(before=store.levels.oldest_kept(settings.levels.keep))
    survey = Survey(store.levels.read(0, time), settings, directory)
    found, facts = changes(survey, store.problems.by_id()), {UNDECIDED: "\n".join(cannot_tell(survey))}
    problems, entries = (
        [each.problem for each in found],
        digest_entries(found, directory.applied_to(settings, [], Span(0, 0, 0))),
    )
    store.commit([], deliveries=entries, facts=facts | {AUDITED: str(time)}, problems=problems)
    return [each for each in problems if each.is_open]


def audit_after_tick(store: Store, settings: Settings, directory: Directory, tick: int) -> None:
    listed = [each for each in audit_stored(store, settings, directory, tick) if not each.accepted]
    log.info("audit %s: %s", iso(tick), counted(len(listed), "standing problem"))


def audit_quietly(store: Store, settings: Settings, directory: Directory, time: int) -> None:
    """For backfills and replays, which tell no channel. Where a service audits, that is left to it."""
    if store.checkpoint(LIVE):
        store.note(AUDITED, "")
    else:
        audit_stored(store, settings.model_copy(update={"notify": {}}), directory, time)


def keep_standing(store: Store, mesh: Mesh, settings: Settings, directory: Directory, until: int | None = None) -> None:
    store.levels.add(levels := levels_of_files(mesh, settings.levels.keep, until))
    audit_quietly(store, settings, directory, store.levels.until() or levels.until)


def forget_ended(store: Store, index: ResultsIndex | None, settings: Settings, before: int) -> None:
    ids = [id for id, each in store.problems.by_id().items() if not each.is_open and each.end < before]
    if index:
        StandingIndex(index, store, settings).forget(ids)
    store.problems.forget(ids)


def rewind_standing(store: Store, index: ResultsIndex | None, settings: Settings, tick: int) -> None:
    """Later days are read again, and the next audit judges every problem anew. Acceptances stay."""
    later = [each for each in store.problems.by_id().values() if each.updated_at > tick]
    if index:
        StandingIndex(index, store, settings).forget([each.id for each in later], after=tick)
    store.levels.forget(after=tick)
    store.problems.forget(each.id for each in later)
    kept = [replace(x, updated_at=tick, end=tick) for x in later if x.detected_at <= tick or x.accepted]
    store.commit(
        [], facts={AUDITED: ""}, problems=[replace(each, status=Status.OPEN, closed_reason=None) for each in kept]
    )
