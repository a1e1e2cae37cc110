"""Requests to Elasticsearch and OpenSearch, as plain JSON, which both products take.

It never asks for `GET /`, which read-only accounts often may not.
"""

import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote, urlencode

import orjson
import urllib3

from ...conf import InputError, ServiceError
from ...conf.connections import Cluster
from ..records.findings import Json

if TYPE_CHECKING:
    from elastic_transport import Transport

_BUSY = (429, 502, 503, 504)
_FIRST_PAUSE = 0.25
_BULK_SIZE = 5000
_SCROLL = "2m"


class Refused(InputError):
    """The server understood a request and will keep saying no."""

    def __init__(self, message: str, status: int, kind: str) -> None:
        super().__init__(message, status, kind)
        self.status, self.kind = status, kind

    def __str__(self) -> str:
        return str(self.args[0])


class Untrusted(InputError):
    """The server's certificate."""


class Action(NamedTuple):
    header: Json  # such as {"index": {"_index": ..., "_id": ...}}
    document: Json | None = None


def path_of(index: str, endpoint: str = "") -> str:
    return f"/{quote(index, safe='*,')}/{endpoint}".rstrip("/")


def _reason(body: bytes) -> tuple[str, str]:
    try:
        error = orjson.loads(body)["error"]
        cause = (error.get("root_cause") or [error])[0]
        inner = error.get("caused_by", {})
        return str(inner.get("type") or cause["type"]), str(cause.get("reason") or inner.get("reason"))[:300]
    except (orjson.JSONDecodeError, KeyError, TypeError, AttributeError):
        return "", "no details"


class Client:
    """`section` is the settings section that configures it, for messages that say what to change."""

    def __init__(self, settings: Cluster, section: str) -> None:
        if settings.url is None:
            raise InputError(f"{section}.url is not set")
        self.settings, self.section, self.url = settings, section, settings.url

    def __reduce__(self) -> tuple[Any, ...]:
        return Client, (self.settings, self.section)  # connections stay behind

    @cached_property
    def _transport(self) -> "Transport":
        from .transport import transport_to  # it takes half a second, which a command without a cluster need not wait

        transport = transport_to(self.settings, self.section)
        weakref.finalize(self, transport.close)  # it is part of a cycle, so its sockets would wait for the collector
        return transport

    @cached_property
    def _headers(self) -> dict[str, str]:
        given, headers = self.settings, {"User-Agent": "meshsift"}
        if given.api_key:
            headers["Authorization"] = f"ApiKey {given.api_key.get_secret_value().strip()}"
        elif given.password is not None:
            credentials = f"{given.username}:{given.password.get_secret_value()}"
            headers |= urllib3.make_headers(basic_auth=credentials, basic_auth_encoding="utf-8")
        if not all(value.isascii() and value.isprintable() for value in headers.values()):
            raise InputError(f"{self.section}.api_key must be the key in its base64 form")
        return headers

    def _refusal(self, method: str, path: str, status: int, body: bytes) -> Exception:
        kind, reason = _reason(body)
        request, section = f"{method} {path.partition('?')[0]}", self.section
        if status >= 500 or status == 429 or kind == "search_context_missing_exception":
            if kind != "too_many_buckets_exception":
                return ServiceError(f"{section} at {self.url} failed on {request}: HTTP {status}, {reason}")
            message = f"{section} allows too few buckets: {reason}"
        elif status == 401:
            message = (
                f"{self.url} refused the credentials (HTTP 401); check {section}.username and {section}.password,"
                f" or {section}.api_key"
            )
        elif status == 403:
            message = f"the {section} account may not {request} ({reason}); grant the privileges in docs/archives.md"
        elif not kind:
            message = f"{self.url} answered {request} with HTTP {status}; check {section}.url and its path prefix"
        else:
            message = f"{section} at {self.url} refused {request}: {reason}"
        return Refused(message, status, kind)

    def request(self, method: str, path: str, body: Json | bytes | None = None, **options: Any) -> Json:
        return self.parse(self.fetch(method, path, body, **options))

    def parse(self, reply: bytes) -> Json:
        try:
            return dict(orjson.loads(reply))
        except (ValueError, TypeError):
            raise Refused(f"{self.url} does not answer in JSON; check {self.section}.url", 200, "") from None

    def fetch(
        self,
        method: str,
        path: str,
        body: Json | bytes | None = None,
        *,
        repeatable: bool = True,
        headers: dict[str, str] | None = None,
        **parameters: Any,
    ) -> bytes:
        from elastic_transport import TransportError

        kind = "application/x-ndjson" if isinstance(body, bytes) else "application/json"
        payload = orjson.dumps(body) if isinstance(body, dict) else body
        target = path + ("?" + urlencode(parameters) if parameters else "")
        failure: Exception = ServiceError()
        for attempt in range(1 + self.settings.retries * repeatable):
            time.sleep(attempt and _FIRST_PAUSE * 2 ** (attempt - 1))
            try:
                reply = self._transport.perform_request(
                    method,
                    target,
                    body=payload,
                    headers={**self._headers, "Content-Type": kind, **(headers or {})},
                    max_retries=len(self.settings.nodes) * repeatable,  # each other node in turn, without a pause
                    retry_on_timeout=True,
                    request_timeout=self.settings.timeout / 1000,
                )
            except TransportError as error:
                cause = error.__cause__ or error
                if "CERTIFICATE_VERIFY_FAILED" in str(cause):
                    advice = f"point {self.section}.ca_file at its CA's certificate, and use the name that it is for"
                    raise Untrusted(f"the certificate of {self.url} is not trusted; {advice}") from None
                failure = ServiceError(f"cannot reach {self.section} at {self.url} ({cause}); check {self.section}.url")
                continue
            if reply.meta.status < 300:
                return bytes(reply.body)
            failure = self._refusal(method, path, reply.meta.status, reply.body)
            if reply.meta.status not in _BUSY:
                break
        raise failure

    def whole(self, reply: Json) -> Json:
        """By default a search that lost shards, or ran out of time, still says 200."""
        shards = reply.get("_shards", {})
        if reply.get("timed_out") or shards.get("failed") or shards.get("successful", 0) < shards.get("total", 0):
            answered = f"{shards.get('successful')} of {shards.get('total')} shards answered"
            raise ServiceError(
                f"{self.section} gave a partial result ({'timed out' if reply.get('timed_out') else answered})"
            )
        return reply

    def search(self, index: str, body: Json, **parameters: Any) -> Json:
        path = path_of(index, "_search")
        return self.whole(self.request("POST", path, body, allow_partial_search_results="false", **parameters))

    def scroll(self, index: str, body: Json, page_size: int = 5000) -> Iterator[list[Json]]:
        """Every hit, a page at a time. A scroll needs no tiebreaker, which OpenSearch 2 lacks."""
        reply = self.search(
            index, {"size": page_size, "sort": ["_doc"], "track_total_hits": True} | body, scroll=_SCROLL
        )
        remaining, handle = reply["hits"]["total"]["value"], reply.get("_scroll_id")
        try:
            while hits := reply["hits"]["hits"]:
                yield hits
                remaining -= len(hits)
                if remaining <= 0:
                    return
                # Asking twice for a page would skip one.
                following = {"scroll": _SCROLL, "scroll_id": handle}
                reply = self.whole(self.request("POST", "/_search/scroll", following, repeatable=False))
                handle = reply.get("_scroll_id", handle)
            if remaining > 0:
                raise ServiceError(f"{self.section} ended a scroll {remaining:,} documents early")
        finally:
            try:
                self.request("DELETE", "/_search/scroll", {"scroll_id": [handle]}, repeatable=False)
            except (InputError, ServiceError):
                handle = None  # anonymous readers may not clear a scroll; it expires by itself

    def bulk(self, actions: Sequence[Action]) -> dict[int, str]:
        """Send all. Items refused for now are tried again; returns position -> reason of those refused for good."""
        refused: dict[int, str] = {}
        for first in range(0, len(actions), _BULK_SIZE):
            waiting = list(range(first, min(first + _BULK_SIZE, len(actions))))
            for attempt in range(2 + self.settings.retries):
                time.sleep(attempt and _FIRST_PAUSE * 2 ** (attempt - 1))
                lines = (orjson.dumps(part) for number in waiting for part in actions[number] if part is not None)
                reply = self.request(
                    "POST", "/_bulk", b"\n".join(lines) + b"\n", filter_path="items.*.status,items.*.error"
                )
                items, sent, waiting = (next(iter(item.values())) for item in reply["items"]), waiting, []
                for number, item in zip(sent, items, strict=True):
                    if item["status"] == 429 or item["status"] >= 500:
                        waiting.append(number)
                    elif "error" in item and item["status"] != 409:  # 409: it is there already, or a newer one is
                        refused[number] = f"HTTP {item['status']}, {str(item['error'].get('reason'))[:300]}"
                if not waiting:
                    break
            else:
                raise ServiceError(f"{self.section} at {self.url} is too busy to take {len(waiting):,} documents")
        return refused

    def put_with_layout(self, path: str, layout: Json, wrap: Callable[[Json], Json] = dict) -> None:
        """Create an index or a template. Elastic Serverless manages shards itself, and refuses their settings."""
        try:
            self.request("PUT", path, wrap(layout))
        except Refused as refusal:
            if "serverless" not in str(refusal).lower():
                raise
            self.request("PUT", path, wrap({"mappings": layout["mappings"]}))

    def field_types(self, index: str, fields: Sequence[str] = ("*",), **parameters: Any) -> dict[str, Json] | None:
        """Field -> type -> capabilities; None if there is no such index."""
        try:
            reply = self.request("GET", path_of(index, "_field_caps"), fields=",".join(fields), **parameters)
        except Refused as refusal:
            if refusal.kind == "index_not_found_exception":
                return None
            raise
        if reply.get("failed_indices") or reply.get("failures"):
            raise ServiceError(f"{self.section} could not describe all of {index}")
        return reply["fields"] if reply.get("indices") else None
