"""The mutes of the settings, the calendars and the operators, as the desk lists them."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ...conf import Settings
from ...conf.settings import Mute
from ...pipeline.facts.records import RecordsAt
from ...pipeline.measurements.mesh import Link
from ...pipeline.measurements.mutes import in_words, is_in_force
from ...pipeline.measurements.selection import matches
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.mutes import MuteRecord, mute_from_json
from ...pipeline.records.vocabulary import ClosedReason
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from .links import KnownLinks
from .shown_time import ShownTime

_MOST_LINKS = 0.5  # A mute is an incident's if it matches more than this share of its links.


class ListedMute(NamedTuple):
    """A mute, with the row that `meshsift mutes --json` and the pages give for it."""

    mute: Mute
    has_ended: bool
    row: Json


def _set_by_operators(store: Store, tick: int | None) -> list[MuteRecord]:
    """Return the mutes that operators had set by a tick, or by now, the oldest first. Lifted ones are among them."""
    latest_first = [record for _, record in RecordsAt(store, tick).mutes()]
    return latest_first[::-1]


def listed_mutes(store: Store | None, settings: Settings, tick: int, is_past: bool = False) -> list[ListedMute]:
    """Return the mutes that are not lifted. One that has ended stays listed while ticks still read its period.

    At a past tick, the operators' mutes are those that they had set and not lifted by then.
    """
    documents = [{"id": None, "by": "the settings", **mute.model_dump(mode="json")} for mute in settings.mutes]
    if store:
        downtimes = json.loads(store.facts.get(Fact.DOWNTIMES) or "[]")
        documents += [{"id": None, "by": "a calendar", **downtime} for downtime in downtimes]
        records = _set_by_operators(store, tick if is_past else None)
        documents += [record.to_json() for record in records if not record.lifted]

    listed = []
    for document in documents:
        mute = mute_from_json(document)
        end = mute.end or tick
        if end >= tick - settings.history():
            has_ended = end < tick
            listed.append(ListedMute(mute, has_ended, document | {"what": in_words(mute), "ended": has_ended}))
    return listed


class ShownMutes:
    """The mutes that had not ended at the shown tick, and what they cover."""

    def __init__(self, settings: Settings, store: Store | None, time: ShownTime, links: KnownLinks) -> None:
        self._settings = settings
        self._store = store
        self._time = time
        self._links = links

    @cached_property
    def all(self) -> list[ListedMute]:
        """Each `mute` here also matches the networks of the RC sites that it names."""
        mutes = listed_mutes(self._store, self._settings, self._time.tick, self._time.is_past)
        unended = [listed for listed in mutes if not listed.has_ended]
        return [listed._replace(mute=self._links.directory.widened(listed.mute)) for listed in unended]

    def on_links(self, links: Sequence[Link], share: float = 0) -> list[Json]:
        """Return the rows of the mutes that match more than that share of the links."""
        return [listed.row for listed in self.all if _matches_over(share, listed.mute, links)]

    def on_incident(self, incident: Incident) -> list[Json]:
        """Return the rows of the mutes that cover an open incident, or that have closed it, even if they are over."""
        if incident.is_open:
            return self.on_links(self._links.of(incident), _MOST_LINKS) if self.all else []
        if incident.closed_reason != ClosedReason.MUTED:
            return []
        links = self._links.of(incident)
        return self.on_links(links, _MOST_LINKS) or self._over_since(incident.updated_at, links)

    def _over_since(self, tick: int, links: Sequence[Link]) -> list[Json]:
        """Return the row of the first mute that covered most of the links at a tick, and has ended or been lifted."""
        for record in self._operators_mutes:
            was_lifted_before = record.lifted is not None and record.lifted.at < tick
            if was_lifted_before or not is_in_force(record.mute, tick):
                continue
            if _matches_over(_MOST_LINKS, self._links.directory.widened(record.mute), links):
                return [_row_of_former(record)]
        return []

    @cached_property
    def _operators_mutes(self) -> list[MuteRecord]:
        if not self._store:
            return []
        return _set_by_operators(self._store, self._time.tick if self._time.is_past else None)


def _matches_over(share: float, mute: Mute, links: Sequence[Link]) -> bool:
    return sum(matches(mute, link) for link in links) > share * len(links)


def _row_of_former(record: MuteRecord) -> Json:
    """Return the row of a mute that is over. It has no id, since there is nothing left to lift."""
    what = in_words(record.mute)
    if record.lifted:
        what += f"; lifted by {record.lifted.by} at {wording.moment(record.lifted.at)} UTC"
    return record.to_json() | {"id": None, "what": what, "ended": True}
