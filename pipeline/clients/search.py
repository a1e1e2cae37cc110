"""Sends requests to Elasticsearch and OpenSearch as plain JSON, which both products take.

It never asks for `GET /`, which read-only accounts often may not do.
"""

import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from urllib.parse import quote, urlencode

import orjson
import urllib3
from pydantic import ValidationError

from ...conf import InputError, ServiceError
from ...conf.connections import Cluster
from ...conf.times import SECOND
from ..records.encoding import Json
from .bounded import TooLong
from .replies import Bulk, Capabilities, Completeness, CountedPage, FieldCapabilities, Malformed, Shape, first_mismatch

if TYPE_CHECKING:
    from elastic_transport import Transport

_STATUSES_WORTH_RETRYING = (
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)
_FIRST_PAUSE_SECONDS = 0.25
_ACTIONS_PER_BULK = 5000
_SCROLL_LIFETIME = "2m"
_LONGEST_REASON = 300  # characters

ShapeT = TypeVar("ShapeT", bound=Shape)


class Refused(InputError):
    """The server understood a request and will keep saying no. `kind` is its type of error, if it gave one."""

    def __init__(self, message: str, status: int, kind: str) -> None:
        super().__init__(message, status, kind)  # With all its arguments in `args`, the error can be pickled.
        self._message = message
        self.status = status
        self.kind = kind

    def __str__(self) -> str:
        return self._message


class Untrusted(InputError):
    """The server's certificate is not trusted."""


class Action(NamedTuple):
    """An action is one item of a bulk request."""

    header: Json  # such as {"index": {"_index": ..., "_id": ...}}
    document: Json | None = None  # A deletion has none.


class _ServerError(NamedTuple):
    """This is what the body of a failed reply says went wrong."""

    kind: str  # such as "index_not_found_exception"; empty if the body is not a cluster's error
    reason: str


def path_of(index: str, endpoint: str = "") -> str:
    """Return the path of an index or of one of its endpoints, such as `/ps_owd/_search`."""
    return f"/{quote(index, safe='*,')}/{endpoint}".rstrip("/")


def _parse_error(body: bytes) -> _ServerError:
    """Return the type of a failure's inner cause and the reason of its root cause, or what there is of them."""
    try:
        error = orjson.loads(body)["error"]
        root_causes = error.get("root_cause")
        root_cause = root_causes[0] if root_causes else error
        inner_cause = error.get("caused_by", {})
        kind = inner_cause.get("type") or root_cause["type"]
        reason = root_cause.get("reason") or inner_cause.get("reason")
        return _ServerError(kind=str(kind), reason=str(reason)[:_LONGEST_REASON])
    except (orjson.JSONDecodeError, KeyError, TypeError, AttributeError, RecursionError):
        return _ServerError(kind="", reason="no details")


def _is_temporary(status: int) -> bool:
    """Tell whether an HTTP status says that the server is busy or failing, rather than that the request is wrong."""
    return status == HTTPStatus.TOO_MANY_REQUESTS or status >= HTTPStatus.INTERNAL_SERVER_ERROR


def _pause_before(attempt: int) -> None:
    """Wait twice as long before each retry. The first attempt has the number 0, and does not wait."""
    if attempt > 0:
        time.sleep(_FIRST_PAUSE_SECONDS * 2 ** (attempt - 1))


def _bulk_body(actions: Iterable[Action]) -> bytes:
    """Return the body of a bulk request, which has a line of JSON for each header and each document."""
    lines = []
    for action in actions:
        lines.append(orjson.dumps(action.header))
        if action.document is not None:
            lines.append(orjson.dumps(action.document))
    return b"\n".join(lines) + b"\n"


class Client:
    """A client talks to one cluster. `section` names its settings, for the messages that say what to change.

    It raises ServiceError where trying again later may help, and InputError where it will not.
    """

    def __init__(self, settings: Cluster, section: str) -> None:
        if settings.url is None:
            raise InputError(f"{section}.url is not set")
        self.settings = settings
        self.section = section
        self.url = settings.url

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the settings alone, so that another process opens connections of its own."""
        return Client, (self.settings, self.section)

    @cached_property
    def _transport(self) -> "Transport":
        # This import takes half a second, which a command that needs no cluster should not wait for.
        from .transport import transport_to

        transport = transport_to(self.settings, self.section)
        # The transport is part of a reference cycle, so its sockets would stay open until the garbage collector ran.
        weakref.finalize(self, transport.close)
        return transport

    @cached_property
    def _common_headers(self) -> dict[str, str]:
        """Return the headers of every request, which include the credentials."""
        settings = self.settings
        headers = {"User-Agent": "meshsift"}
        if settings.api_key:
            headers["Authorization"] = f"ApiKey {settings.api_key.get_secret_value().strip()}"
        elif settings.password is not None:
            credentials = f"{settings.username}:{settings.password.get_secret_value()}"
            headers |= urllib3.make_headers(basic_auth=credentials, basic_auth_encoding="utf-8")
        if not all(value.isascii() and value.isprintable() for value in headers.values()):
            raise InputError(f"{self.section}.api_key must be the key in its base64 form")
        return headers

    # Single requests

    def request(self, method: str, path: str, body: Json | bytes | None = None, **options: Any) -> Json:
        """Send a request as `fetch` does, and return the reply's JSON."""
        return self.parse(self.fetch(method, path, body, **options))

    def parse(self, reply: bytes) -> Json:
        """Return the JSON object in a reply's body."""
        try:
            parsed = orjson.loads(reply)
        except orjson.JSONDecodeError:
            message = f"{self.url} does not answer in JSON; check {self.section}.url"
            raise Refused(message, status=HTTPStatus.OK.value, kind="") from None
        if not isinstance(parsed, dict):
            raise self.malformed("it is no JSON object")
        return parsed

    def read(self, shape: type[ShapeT], reply: object) -> ShapeT:
        """Return a reply, or a part of one, as an object of its shape. Raise Malformed if it has another."""
        try:
            return shape.model_validate(reply)
        except ValidationError as error:
            raise self.malformed(first_mismatch(error)) from None

    def malformed(self, problem: str) -> Malformed:
        """Return the error for a reply that no Elasticsearch or OpenSearch should give."""
        return Malformed(
            f"{self.section} at {self.url} gave a reply that cannot be used ({problem});"
            f" check {self.section}.url, and any proxy in between"
        )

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
        """Send a request and return the reply's body. `parameters` go into the URL's query.

        While the cluster is busy or cannot be reached, a `repeatable` request is tried again. Each attempt goes on to
        the other nodes in turn, without a pause.
        """
        from elastic_transport import TransportError

        from .transport import MAX_REPLY_BYTES

        content_type = "application/x-ndjson" if isinstance(body, bytes) else "application/json"
        payload = orjson.dumps(body) if isinstance(body, dict) else body
        target = f"{path}?{urlencode(parameters)}" if parameters else path
        retries = self.settings.retries if repeatable else 0
        other_nodes_to_try = len(self.settings.nodes) if repeatable else 0

        failure: Exception = ServiceError()
        for attempt in range(1 + retries):
            _pause_before(attempt)
            try:
                reply = self._transport.perform_request(
                    method,
                    target,
                    body=payload,
                    headers={**self._common_headers, "Content-Type": content_type, **(headers or {})},
                    max_retries=other_nodes_to_try,
                    retry_on_timeout=True,
                    request_timeout=self.settings.timeout / SECOND,
                )
            except TooLong:
                raise self.malformed(f"it is over {MAX_REPLY_BYTES >> 20} MiB long, once unpacked") from None
            except TransportError as error:
                cause = error.__cause__ or error
                self._raise_if_untrusted(cause)
                failure = ServiceError(f"cannot reach {self.section} at {self.url} ({cause}); check {self.section}.url")
                continue
            status = reply.meta.status
            if status < HTTPStatus.MULTIPLE_CHOICES:  # Every status below 300 is a success.
                return bytes(reply.body or b"")
            failure = self._explain_failure(method, path, status, reply.body)
            if status not in _STATUSES_WORTH_RETRYING:
                break
        raise failure

    def _raise_if_untrusted(self, cause: BaseException) -> None:
        """Raise Untrusted if a connection failed on the server's certificate, which no retry can mend."""
        if "CERTIFICATE_VERIFY_FAILED" in str(cause):
            advice = f"point {self.section}.ca_file at its CA's certificate, and use the name that it is for"
            raise Untrusted(f"the certificate of {self.url} is not trusted; {advice}") from None

    def _explain_failure(self, method: str, path: str, status: int, body: bytes) -> ServiceError | Refused:
        """Return the error to raise for a failed reply: ServiceError if it may pass, and Refused if it will not."""
        error = _parse_error(body)
        path_without_query, _, _ = path.partition("?")
        request = f"{method} {path_without_query}"
        has_scroll_expired = error.kind == "search_context_missing_exception"
        if not _is_temporary(status) and not has_scroll_expired:
            return Refused(self._describe_refusal(request, status, error), status, error.kind)
        if error.kind == "too_many_buckets_exception":  # Its status says temporary, but the limit is a setting.
            return Refused(f"{self.section} allows too few buckets: {error.reason}", status, error.kind)
        return ServiceError(f"{self.section} at {self.url} failed on {request}: HTTP {status}, {error.reason}")

    def _describe_refusal(self, request: str, status: int, error: _ServerError) -> str:
        """Say why a request such as `GET /path` was refused, and which setting to check."""
        section = self.section
        if status == HTTPStatus.UNAUTHORIZED:
            advice = f"check {section}.username and {section}.password, or {section}.api_key"
            return f"{self.url} refused the credentials (HTTP 401); {advice}"
        if status == HTTPStatus.FORBIDDEN:
            advice = "grant the privileges in docs/reference/archives.md"
            if section == "results":
                advice += ". An update of perfsonar-archive replaces the roles"
                advice += "; docs/guides/dashboards.md says how to load ours"
            return f"the {section} account may not {request} ({error.reason}); {advice}"
        if not error.kind:
            return f"{self.url} answered {request} with HTTP {status}; check {section}.url and its path prefix"
        return f"{section} at {self.url} refused {request}: {error.reason}"

    # Reading

    def whole(self, reply: Json) -> Json:
        """Return a search's reply, or raise if it lost shards or ran out of time, which its status hides."""
        completeness = self.read(Completeness, reply)
        if completeness.timed_out:
            raise ServiceError(f"{self.section} gave a partial result (timed out)")
        shards = completeness.shards
        if shards.failed or shards.successful < shards.total:
            answered = f"{shards.successful} of {shards.total} shards answered"
            raise ServiceError(f"{self.section} gave a partial result ({answered})")
        return reply

    def search(self, index: str, body: Json, **parameters: Any) -> Json:
        """Run a search, and return its reply only if every shard answered."""
        path = path_of(index, "_search")
        reply = self.request("POST", path, body, allow_partial_search_results="false", **parameters)
        return self.whole(reply)

    def total(self, reply: Json) -> int:
        """Return how many documents a search has found."""
        return self.read(CountedPage, reply).hits.total.value

    def scroll(self, index: str, body: Json, page_size: int = 5000) -> Iterator[list[Json]]:
        """Yield every hit of a search, a page at a time. A scroll needs no tiebreaker, which OpenSearch 2 lacks."""
        defaults = {"size": page_size, "sort": ["_doc"], "track_total_hits": True}
        page = self.read(CountedPage, self.search(index, defaults | body, scroll=_SCROLL_LIFETIME))
        remaining = page.hits.total.value
        scroll_id = page.scroll_id
        try:
            while hits := page.hits.hits:
                yield hits
                remaining -= len(hits)
                if remaining <= 0:
                    return
                page = self.read(CountedPage, self._next_page(scroll_id))
                scroll_id = page.scroll_id or scroll_id
            if remaining > 0:
                raise ServiceError(f"{self.section} ended a scroll {remaining:,} documents early")
        finally:
            self._clear_scroll(scroll_id)

    def _next_page(self, scroll_id: str | None) -> Json:
        """Return the next page of a scroll. The request is never repeated, since asking twice would skip a page."""
        body = {"scroll": _SCROLL_LIFETIME, "scroll_id": scroll_id}
        return self.whole(self.request("POST", "/_search/scroll", body, repeatable=False))

    def _clear_scroll(self, scroll_id: str | None) -> None:
        """Free a scroll if that is allowed. Anonymous readers may not, and their scroll expires by itself."""
        with suppress(InputError, ServiceError):
            self.request("DELETE", "/_search/scroll", {"scroll_id": [scroll_id]}, repeatable=False)

    def field_types(
        self, index: str, fields: Sequence[str] = ("*",), **parameters: Any
    ) -> dict[str, dict[str, Capabilities]] | None:
        """Return the capabilities of the index's fields, by field and then by type. It is None if there is no index."""
        try:
            reply = self.request("GET", path_of(index, "_field_caps"), fields=",".join(fields), **parameters)
        except Refused as refusal:
            if refusal.kind == "index_not_found_exception":
                return None
            raise
        if reply.get("failed_indices") or reply.get("failures"):
            raise ServiceError(f"{self.section} could not describe all of {index}")
        capabilities = self.read(FieldCapabilities, reply)
        return capabilities.fields if capabilities.indices else None

    # Writing

    def bulk(self, actions: Sequence[Action]) -> dict[int, str]:
        """Send all the actions, and return the reason for each that was refused for good, by its position."""
        refusals: dict[int, str] = {}
        all_positions = range(len(actions))
        for first in range(0, len(actions), _ACTIONS_PER_BULK):
            refusals |= self._send_batch(actions, all_positions[first : first + _ACTIONS_PER_BULK])
        return refusals

    def _send_batch(self, actions: Sequence[Action], positions: Sequence[int]) -> dict[int, str]:
        """Send the actions at these positions, and again those that the cluster was too busy for.

        Returns the reason for each that was refused for good, by its position. A conflict is no refusal: it means
        that the document is there already, or a newer one is.
        """
        refusals: dict[int, str] = {}
        retries = self.settings.retries + 1  # A busy cluster gets a second chance even where retries are off.
        for attempt in range(1 + retries):
            _pause_before(attempt)
            body = _bulk_body(actions[position] for position in positions)
            reply = self.request("POST", "/_bulk", body, filter_path="items.*.status,items.*.error")
            items = self.read(Bulk, reply).items
            if len(items) != len(positions):
                raise self.malformed(f"it tells of {len(items):,} documents, where {len(positions):,} were sent")
            postponed = []
            for position, item in zip(positions, items, strict=True):
                outcome = next(iter(item.values()))
                if _is_temporary(outcome.status):
                    postponed.append(position)
                elif outcome.error is not None and outcome.status != HTTPStatus.CONFLICT:
                    reason = str(outcome.error.get("reason"))[:_LONGEST_REASON]
                    refusals[position] = f"HTTP {outcome.status}, {reason}"
            if not postponed:
                return refusals
            positions = postponed
        raise ServiceError(f"{self.section} at {self.url} is too busy to take {len(positions):,} documents")

    def put_with_layout(self, path: str, layout: Json, wrap: Callable[[Json], Json] = dict) -> None:
        """Create an index or a template. `wrap` makes the request's body from the layout's settings and mappings.

        Elastic Serverless manages shards itself and refuses their settings, so there the mappings are sent alone.
        """
        try:
            self.request("PUT", path, wrap(layout))
        except Refused as refusal:
            if "serverless" not in str(refusal).lower():
                raise
            self.request("PUT", path, wrap({"mappings": layout["mappings"]}))
