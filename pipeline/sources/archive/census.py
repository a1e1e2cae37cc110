"""Counts the archive's documents by day. A day whose count has grown since its levels were read must be read again."""

import copy
from collections.abc import Sequence
from functools import cache, partial

from ....conf.times import DAY
from ...clients.search import Client, Refused
from ...records.encoding import Json
from ...standing.days import DaySource, runs_of
from .layout import Layout
from .reader import ArchiveSource

_MOST_RANGES = 250  # in one query; OpenSearch allows it 1,024 clauses, and a range of times is two


class Census:
    """What the archive holds for some days, before the time `until`. `scope` goes into each day's source."""

    def __init__(self, archive: ArchiveSource, days: Sequence[int], until: int, scope: str) -> None:
        self._archive = archive
        self._scope = scope
        self._has_closed_index = cache(partial(_matches_a_closed_index, archive.client))
        self._counts = [
            (layout, archive.counts(layout, min(days), until, _on_days(layout, days), size=DAY))
            for layout in archive.layouts
        ]

    def source_of(self, day: int) -> DaySource:
        """Return what a reading of the day would now be made from.

        A closed index does not tell which days it holds. It is taken to hold those on which its stream has nothing.
        """
        streams_seen = {layout.name for layout in self._layouts_on(day)}
        unreadable: set[str] = set()
        for layout, _ in self._counts:
            if layout.name not in streams_seen:
                unreadable.update(self._unreadable_of(layout))
        documents = sum(by_day.get(day, 0) for _, by_day in self._counts)
        return DaySource(self._scope, documents, tuple(sorted(unreadable)))

    def archive_for(self, day: int) -> ArchiveSource:
        """Return the archive with only the layouts that have documents on that day, so that no other can fail it."""
        archive = copy.copy(self._archive)
        archive.layouts = self._layouts_on(day)
        return archive

    def _unreadable_of(self, layout: Layout) -> tuple[str, ...]:
        if layout.unreadable or not self._has_closed_index(layout.index):
            return layout.unreadable
        return (f"an index of {layout.index}",)

    def _layouts_on(self, day: int) -> list[Layout]:
        return [layout for layout, by_day in self._counts if day in by_day]


def _matches_a_closed_index(client: Client, pattern: str) -> bool:
    """Say whether a wildcard matches a closed index, which an ordinary search leaves out without a word."""
    if "*" not in pattern:
        return False
    try:
        client.search(pattern, {"size": 0, "query": {"match_none": {}}}, expand_wildcards="open,closed")
    except Refused as refusal:
        return refusal.kind == "index_closed_exception"
    return False


def _on_days(layout: Layout, days: Sequence[int]) -> list[Json]:
    """Return filters that spare the archive counting the other days. With too many runs of days, it counts all."""
    runs = runs_of(days)
    if len(runs) > _MOST_RANGES:
        return []
    ranges = [{layout.time_field: {"gte": run.start, "lt": run.stop, "format": "epoch_millis"}} for run in runs]
    return [{"bool": {"should": [{"range": bounds} for bounds in ranges]}}]
