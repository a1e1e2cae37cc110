"""The results indices on Elasticsearch or OpenSearch: a mirror of the embedded store."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import orjson

from ....conf import InputError, ServiceError
from ....conf.connections import Results
from ....conf.templates import PROPERTIES, index_layout, index_name, index_template
from ...clients.search import Action, Client, Refused, path_of
from ...clients.sqlite import locked
from ...records.encoding import Json
from ...records.incident import Incident
from ...records.interval import Interval
from ...records.marks import MarkField
from .entries import MISSED, MUTES, Entries
from .store import KINDS, Row, Store

log = logging.getLogger(__name__)


def _document(kind: str, record: Json) -> Json:
    """An interval also gets `sites`, so that one dashboard filter serves intervals and incidents."""
    if kind != "intervals":
        return record
    return record | {"sites": sorted({site for site in (record["src_site"], record["dest_site"]) if site})}


class ResultsIndex:
    def __init__(self, settings: Results) -> None:
        self.client, self._base = Client(settings, "results"), settings.index
        self._upgraded: set[str] = set()

    def name(self, kind: str) -> str:
        return index_name(self._base, kind)

    def install_template(self, kind: str) -> None:
        wrap = partial(index_template, self._base, kind)
        self.client.put_with_layout(f"/_index_template/{self.name(kind)}", index_layout(kind), wrap)

    def exists(self, kind: str) -> bool:
        fields = self.client.field_types(self.name(kind), ["id"])
        if fields is not None and "keyword" not in fields.get("id", {}):
            raise InputError(f"the index {self.name(kind)} holds something else; choose another results.index")
        return fields is not None

    def ensure(self, kind: str) -> bool:
        """Create the index if it is missing, and say whether it was."""
        if self.exists(kind):
            return False
        try:
            self.install_template(kind)
        except Refused as refusal:  # the least privileges leave templates to `meshsift setup`
            if refusal.status != 403:
                raise
        try:
            self.client.put_with_layout(path_of(self.name(kind)), index_layout(kind))
        except Refused as refusal:
            if refusal.kind != "resource_already_exists_exception":
                raise
        return True

    def lacks_fields(self, kind: str) -> bool:
        """An index of an earlier release keeps newer fields, but cannot search them."""
        wanted = [name for name, field in PROPERTIES[kind].items() if field.get("type") in ("keyword", "integer")]
        wanted += ["hops_left.hop"] * (kind != "ticks")
        return not set(wanted) <= (self.client.field_types(self.name(kind), wanted) or {}).keys()

    def add_fields(self, kind: str, store: Store) -> None:
        """Records that were sent before their fields existed are sent again."""
        if self.lacks_fields(kind):
            store.mark_all_unsent(kind)
        mappings = index_layout(kind)["mappings"]
        self.client.request("PUT", path_of(self.name(kind), "_mapping"), mappings)

    def _upgrade(self, kind: str, store: Store) -> None:
        if kind in self._upgraded:
            return
        try:
            if self.lacks_fields(kind):
                self.install_template(kind)
                self.add_fields(kind, store)
        except Refused as refusal:  # the least privileges leave this to `meshsift setup`
            if refusal.status != 403:
                raise
            log.warning("%s is of an earlier release; run `meshsift setup` to search its new fields", self.name(kind))
        self._upgraded.add(kind)

    def _has_what_was_sent(self, kind: str, store: Store) -> bool:
        """One witness tells an index that was lost, restored or swapped for another, whoever made it anew."""
        if not (witness := store.latest_sent(kind)):
            return True
        (found,) = self.client.request("POST", path_of(self.name(kind), "_mget"), {"ids": [witness["id"]]})["docs"]
        if "error" in found:
            raise ServiceError(f"the results index {self.name(kind)} cannot be read yet")
        return bool(found["found"] and found["_source"].get("updated_at") == witness.get("updated_at"))

    @contextmanager
    def sending(self, store: Store) -> Iterator[None]:
        """One at a time, or a slower sender could put an older version over a newer one."""
        with store.path.with_name("send.lock").open("a") as lock:
            if not locked(lock, self.client.settings.timeout / 1000):
                raise ServiceError("another sender is still waiting for the results cluster")
            yield

    def send(self, store: Store) -> None:
        """Make the index equal to the store. A refused record stays in the store and is offered again."""
        with self.sending(store):
            self._send(store)

    def _send(self, store: Store) -> None:
        reasons = []
        if not all(self.exists(kind) and self._has_what_was_sent(kind, store) for kind in KINDS):
            for kind in KINDS:
                store.mark_all_unsent(kind)
            for kind in KINDS:
                self.ensure(kind)
        for kind in KINDS:
            self._upgrade(kind, store)
        ticks = [*store.unsent("ticks")]  # read first and sent last: each vouches for the records before it
        for kind in KINDS:
            for page in ticks if kind == "ticks" else store.unsent(kind):
                if kind == "incidents":
                    page = self._with_newer_marks(page, store)
                actions = [
                    Action({"index": {"_index": self.name(kind), "_id": id}}, _document(kind, orjson.loads(text)))
                    for id, text, _ in page
                ]
                refused = self.client.bulk(actions)
                store.mark_sent(kind, [row for at, row in enumerate(page) if at not in refused])
                reasons += [f"{page[at][0]}: {reason}" for at, reason in refused.items()]
        reasons += self._send_entries(store.mutes) + self._send_entries(store.missed)
        self.refresh()
        if reasons:
            raise ServiceError(f"the results index refused {len(reasons)} records, which are kept; first {reasons[0]}")

    def _with_newer_marks(self, page: list[Row], store: Store) -> list[Row]:
        """The state may be from a backup, or not the only one."""
        path, ids = path_of(self.name("incidents"), "_mget"), {"ids": [row[0] for row in page]}
        marked = self.client.request("POST", path, ids, _source_includes=",".join(MarkField))["docs"]
        if not (some := [each["_id"] for each in marked if any(each.get("_source", {}).values())]):
            return page
        theirs = self.client.request("POST", path, {"ids": some})["docs"]
        changed = store.adopt_marks(each["_source"] for each in theirs if each.get("found"))
        return [changed.get(row[0], row) for row in page]

    def _count(self, kind: str, until: int) -> int:
        earlier = {"range": {"tick" if kind == "ticks" else "updated_at": {"lte": until, "format": "epoch_millis"}}}
        reply = self.client.search(self.name(kind), {"size": 0, "track_total_hits": True, "query": earlier})
        return int(reply["hits"]["total"]["value"])

    def restore(self, store: Store, watermark: int) -> None:
        """Take in what a state that was lost, or is from a backup, lacks. No tick will follow such a record further."""
        for entries in (store.mutes, store.missed):
            entries.adopt(self.entries(entries.kind))
        store.adopt_marks(self._incidents({"bool": {"should": [{"exists": {"field": f"{x}.at"}} for x in MarkField]}}))
        for kind in (kind for kind in KINDS if self._count(kind, watermark) > store.size(kind)):
            for page in self.client.scroll(self.name(kind), {}):
                store.adopt_lost(kind, (hit["_source"] for hit in page), watermark)

    def reconcile(self, store: Store) -> None:
        """The newer version of each record wins, and the index is owed what it lacks."""
        for kind, of in (("intervals", Interval), ("incidents", Incident)):
            for page in self.client.scroll(self.name(kind), {}) if self.exists(kind) else ():
                store.adopt((of.from_json(hit["_source"]) for hit in page), ())
            store.mark_all_unsent(kind)

    def _send_entries(self, entries: Entries) -> list[str]:
        """Their index is made with the first of them. Returns why any were refused."""
        if entries.records(unsent=True):
            entries.adopt(self.entries(entries.kind))  # a mute may have been lifted there
        every, name = entries.records(), self.name(entries.kind)
        owed = every if every and self.ensure(entries.kind) else entries.records(unsent=True)
        refused = self.client.bulk([Action({"index": {"_index": name, "_id": each["id"]}}, each) for each in owed])
        entries.mark_sent(each for at, each in enumerate(owed) if at not in refused)
        return [f"{owed[at]['id']}: {reason}" for at, reason in refused.items()]

    def entries(self, kind: str) -> list[Json]:
        try:
            pages = self.client.scroll(self.name(kind), {}) if self.exists(kind) else ()
            return sorted((hit["_source"] for page in pages for hit in page), key=lambda each: each["at"])
        except Refused as refusal:  # an account of an earlier release may be limited to the other three indices
            if refusal.status != 403:
                raise
            return []

    def refresh(self) -> None:
        try:
            names = ",".join(map(self.name, (*KINDS, f"{MUTES}*", f"{MISSED}*", "levels*", "problems*")))
            self.client.request("POST", path_of(names, "_refresh"), ignore_unavailable="true")
        except Refused:
            log.debug("no right to refresh; results show within the refresh interval")

    def records(self, kind: str, start: int = 0, end: int = 2**53) -> list[Json]:
        """Those that overlap the range; an open one reaches to the present."""
        first, last = ("tick", "tick") if kind == "ticks" else ("start", "end")
        reaches = [{"range": {last: {"gte": start, "format": "epoch_millis"}}}, {"term": {"status": "open"}}]
        query = {"filter": [{"range": {first: {"lte": end, "format": "epoch_millis"}}}, {"bool": {"should": reaches}}]}
        pages = self.client.scroll(self.name(kind), {"query": {"bool": query}}) if self.exists(kind) else ()
        return [hit["_source"] for page in pages for hit in page]

    def _incidents(self, query: Json) -> list[Json]:
        pages = self.client.scroll(self.name("incidents"), {"query": query}) if self.exists("incidents") else ()
        return [hit["_source"] for page in pages for hit in page]

    def incidents_starting_with(self, id: str) -> list[Json]:
        return self._incidents({"prefix": {"id": id}}) if id else []

    def judged_incidents(self) -> list[Json]:
        return self._incidents({"exists": {"field": "judged.verdict"}})

    def latest_tick(self) -> Json | None:
        if not self.exists("ticks"):
            return None
        hits = self.client.search(self.name("ticks"), {"size": 1, "sort": [{"tick": "desc"}]})["hits"]["hits"]
        return next((hit["_source"] for hit in hits), None)

    def last_tick(self) -> int | None:
        """Of any record, since the index of ticks alone can be lost."""
        times = [0]
        for kind in filter(self.exists, KINDS):
            newest = {"last": {"max": {"field": "tick" if kind == "ticks" else "updated_at"}}}
            times.append(
                self.client.search(self.name(kind), {"size": 0, "aggs": newest})["aggregations"]["last"]["value"] or 0
            )
        return int(max(times)) or None

    def delete(self, kind: str, query: Json) -> None:
        for page in (
            self.client.scroll(self.name(kind), {"_source": False, "query": query}) if self.exists(kind) else ()
        ):
            deletions = [Action({"delete": {"_index": hit["_index"], "_id": hit["_id"]}}) for hit in page]
            if refused := self.client.bulk(deletions):
                raise ServiceError(f"results could not be deleted: {next(iter(refused.values()))}")

    def forget_after(self, tick: int) -> None:
        for kind in KINDS:
            later = {"tick" if kind == "ticks" else "detected_at": {"gt": tick, "format": "epoch_millis"}}
            self.delete(kind, {"range": later})

    def forget_before(self, time: int) -> None:
        for kind in KINDS:
            old = {"range": {"tick" if kind == "ticks" else "end": {"lt": time, "format": "epoch_millis"}}}
            self.delete(kind, {"bool": {"filter": old, "must_not": {"term": {"status": "open"}}}})
