"""Keeping the hourly levels and routes in `hours.db`, from the cache, the archive or files."""

from collections.abc import Callable, Mapping
from contextlib import closing

from ...conf.times import HOUR
from ...pipeline.causes.explain import searched_period
from ...pipeline.causes.hours import Hours, hours_of
from ...pipeline.measurements.mesh import Mesh, Source, Span, unique_links
from ...pipeline.sources.archive.census import Census
from ...pipeline.sources.archive.hourly import hours_of_day
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.store.hours import DayOfHours, HourStore
from ...pipeline.store.owed_hours import owed_hours
from ...pipeline.store.store import Store
from .day_by_day import read_day_by_day

OwedDays = Mapping[int, DayOfHours]  # These are some of the days that `owed_hours` gives, in its order.


def fill_from_cache(store: Store, cache: Source, days: OwedDays) -> None:
    """Store the hours of these days, as the cache has them."""
    for day, wanted in days.items():
        links = unique_links(cache.list_links(Span(day, day, wanted.until)))
        _store_day(store, hours_of(cache, links, day, wanted.until), wanted)


def fill_from_archive(
    store: Store, archive: ArchiveSource, days: OwedDays, keep_going: Callable[[], bool] = lambda: True
) -> None:
    """Store the hours of these days. `keep_going` may stop that after any day, and the rest stay owed."""
    if not days:
        return
    census = Census(archive, list(days), until=max(wanted.until for wanted in days.values()), scope="")

    def read_day(day: int) -> None:
        wanted = days[day]
        _store_day(store, hours_of_day(census.archive_for(day), day, wanted.until), wanted)

    read_day_by_day(days, read_day, after_each=lambda _: keep_going())


def _store_day(store: Store, hours: Hours, wanted: DayOfHours) -> None:
    with closing(HourStore(store.path.parent)) as hour_store:
        hour_store.add(hours)
        hour_store.note_read({hours.start: wanted})


def fill_from_files(store: Store, mesh: Mesh, first_audit: int, last_audit: int) -> range:
    """Store the hours that the audits between these two times search. Returns the start of each of them."""
    searched_from, _ = searched_period(first_audit)
    _, end = searched_period(last_audit)
    first_measured_hour = int(mesh.times.min(initial=end)) // HOUR * HOUR
    start = max(searched_from, first_measured_hour)
    with closing(HourStore(store.path.parent)) as hour_store:
        hour_store.add(hours_of(mesh, mesh.links, start, end))
    return range(start, end, HOUR)


def note_as_read(store: Store, stored: range, until: int) -> None:
    """Note that the days on which these hours have been stored match their levels, which reach up to that time."""
    owed = owed_hours(store, until)
    days = {day: wanted for day, wanted in owed.items() if wanted.until - HOUR in stored}
    with closing(HourStore(store.path.parent)) as hour_store:
        hour_store.note_read(days)
