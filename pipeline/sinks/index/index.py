"""Reading, writing and deleting documents in the results indices."""

import logging
from collections.abc import Iterator, Sequence

from ....conf import InputError
from ....conf.connections import Results
from ....conf.templates import index_name
from ....conf.times import END_OF_TIME
from ...clients.replies import Aggregated, LatestTime, Page
from ...clients.search import Action, Client, Refused, path_of
from ...records.encoding import Json
from ...records.incident import Incident
from ...records.mark_record import MarkRecord
from ...records.missed import MissedFault
from ...records.mutes import MuteRecord
from ...records.vocabulary import Status
from ...store.kinds import OPERATOR_KINDS, STANDING_KINDS, TICK_KINDS, RecordKind
from ...store.tick_record import TickRecord

log = logging.getLogger(__name__)
FORBIDDEN = 403  # The cluster answers with this status where the account lacks a privilege.


def time_range(kind: RecordKind, field: str, **bounds: int) -> Json:
    """Return a query on a field that holds a time, with bounds such as `gte` in ms. A tick's only time is `tick`."""
    return {"range": {_time_field(kind, field): {**bounds, "format": "epoch_millis"}}}


def _time_field(kind: RecordKind, field: str) -> str:
    return "tick" if kind == RecordKind.TICKS else field


class ResultsIndex:
    """The indices of one installation, one for each kind of record. An index that does not exist counts as empty."""

    def __init__(self, settings: Results) -> None:
        self.client = Client(settings, "results")
        self.base_name = settings.index
        self.upgraded: set[RecordKind] = set()  # These indices have been checked for the fields of this release.

    def name(self, kind: RecordKind) -> str:
        return index_name(self.base_name, str(kind))

    def exists(self, kind: RecordKind) -> bool:
        """Say whether the index exists. One of that name that is not meshsift's is refused."""
        fields = self.client.field_types(self.name(kind), ["id"])
        if fields is None:
            return False
        if "keyword" not in fields.get("id", {}):
            raise InputError(f"the index {self.name(kind)} holds something else; choose another results.index")
        return True

    def refresh(self) -> None:
        """Make what has been written visible to searches, if the account may."""
        names = [self.name(kind) for kind in TICK_KINDS]
        # An account of an earlier release may have no right to these. A pattern leaves out what is forbidden.
        names += [self.name(kind) + "*" for kind in (*OPERATOR_KINDS, *STANDING_KINDS, RecordKind.STUDIES)]
        try:
            self.client.request("POST", path_of(",".join(names), "_refresh"), ignore_unavailable="true")
        except Refused:
            log.debug("no right to refresh; results show within the refresh interval")

    def pages(self, kind: RecordKind, query: Json | None = None) -> Iterator[list[Json]]:
        """Yield the documents that match the query, or all, a page at a time."""
        if not self.exists(kind):
            return
        for page in self.client.scroll(self.name(kind), {"query": query} if query else {}):
            yield [hit["_source"] for hit in page]

    def search(self, kind: RecordKind, query: Json | None = None) -> list[Json]:
        """Return the documents that match the query, or all."""
        documents = []
        for page in self.pages(kind, query):
            documents += page
        return documents

    def documents(self, kind: RecordKind, start: int = 0, end: int = END_OF_TIME) -> list[Json]:
        """Return the intervals, incidents or ticks that overlap the period. An open one reaches to the present."""
        has_begun = time_range(kind, "start", lte=end)
        has_not_ended = {"bool": {"should": [time_range(kind, "end", gte=start), {"term": {"status": Status.OPEN}}]}}
        return self.search(kind, {"bool": {"filter": [has_begun, has_not_ended]}})

    def incidents(self, query: Json) -> list[Incident]:
        return [Incident.from_json(document) for document in self.search(RecordKind.INCIDENTS, query)]

    def incidents_starting_with(self, id: str) -> list[Incident]:
        return self.incidents({"prefix": {"id": id}}) if id else []

    def judged_incidents(self) -> list[Incident]:
        return self.incidents({"exists": {"field": "judged.verdict"}})

    def mutes(self) -> list[MuteRecord]:
        """Return the operators' mutes, oldest first."""
        return [MuteRecord.from_json(document) for document in self._entered(RecordKind.MUTES)]

    def missed_faults(self) -> list[MissedFault]:
        """Return the faults that operators have entered as missed, oldest first."""
        return [MissedFault.from_json(document) for document in self._entered(RecordKind.MISSED)]

    def marks(self) -> list[MarkRecord]:
        """Return every mark, oldest first."""
        return [MarkRecord.from_json(document) for document in self._entered(RecordKind.MARKS)]

    def count_marks(self) -> int:
        """Count the marks. The pattern leaves out an index that is missing, or that the account may not read."""
        reply = self.client.search(self.name(RecordKind.MARKS) + "*", {"size": 0, "track_total_hits": True})
        return self.client.total(reply)

    def _entered(self, kind: RecordKind) -> list[Json]:
        """Return what operators have entered. An account of an earlier release may not read it, and gets none."""
        try:
            return sorted(self.search(kind), key=lambda document: document["at"])
        except Refused as refusal:
            if refusal.status != FORBIDDEN:
                raise
            return []

    def latest_tick(self) -> TickRecord | None:
        """Return the record of the latest tick."""
        if not self.exists(RecordKind.TICKS):
            return None
        reply = self.client.search(self.name(RecordKind.TICKS), {"size": 1, "sort": [{"tick": "desc"}]})
        hits = self.client.read(Page, reply).hits.hits
        return TickRecord.from_json(hits[0]["_source"]) if hits else None

    def last_tick(self) -> int | None:
        """Return the last tick that wrote a record of any kind, since the index of ticks alone can be lost."""
        last = 0
        for kind in TICK_KINDS:
            if not self.exists(kind):
                continue
            newest = {"last": {"max": {"field": _time_field(kind, "updated_at")}}}
            reply = self.client.search(self.name(kind), {"size": 0, "aggs": newest})
            answers = self.client.read(Aggregated, reply).aggregations
            last = max(last, int(self.client.read(LatestTime, answers.get("last")).value or 0))
        return last or None

    def count_until(self, kind: RecordKind, tick: int) -> int:
        """Count the intervals, incidents or ticks that no later tick has changed."""
        body = {"size": 0, "track_total_hits": True, "query": time_range(kind, "updated_at", lte=tick)}
        return self.client.total(self.client.search(self.name(kind), body))

    def write(self, kind: RecordKind, documents: Sequence[Json]) -> dict[int, str]:
        """Write each document under its id. Returns why any were refused, by their position."""
        name = self.name(kind)
        actions = [Action({"index": {"_index": name, "_id": document["id"]}}, document) for document in documents]
        return self.client.bulk(actions)
