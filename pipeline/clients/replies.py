"""Describes the replies of Elasticsearch and OpenSearch, as far as meshsift reads them. `Client.read` checks one."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ...conf import ServiceError

_YEAR_10000 = 253_402_300_800_000  # ms since 1970
_LONGEST_PLACE = 100  # characters

Count = Annotated[int, Field(ge=0, lt=2**53)]
Time = Annotated[float, Field(gt=-_YEAR_10000, lt=_YEAR_10000)]


class Malformed(ServiceError):
    """A server has answered, but not as Elasticsearch and OpenSearch do."""


class Shape(BaseModel):
    """The base of every reply and part of one. Members that it does not name are ignored."""

    model_config = ConfigDict(defer_build=True, frozen=True)


def first_mismatch(error: ValidationError) -> str:
    """Say where a reply first departs from its shape, and how. None of its values is quoted."""
    mismatch = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(map(str, mismatch["loc"]))[:_LONGEST_PLACE]
    is_no_object = mismatch["type"] in ("model_type", "dict_type")
    problem = "input should be an object" if is_no_object else mismatch["msg"].lower()
    return f"{place}: {problem}" if place else problem


class Shards(Shape):
    total: Count
    successful: Count
    failed: Count = 0


class Completeness(Shape):
    """What every reply to a search says of the shards behind it."""

    timed_out: bool = False
    shards: Shards = Field(alias="_shards")


class Total(Shape):
    """The number of documents that match."""

    value: Count

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, total: object) -> object:
        """Take a plain number too, as servers and proxies write it for clients of Elasticsearch 6."""
        return total if isinstance(total, dict) else {"value": total}


class Hits(Shape):
    hits: list[dict[str, Any]] = []


class CountedHits(Hits):
    total: Total


class Page(Shape):
    """A reply with documents. One that was asked to leave out all else has no `hits` if there are none."""

    hits: Hits = Field(default_factory=Hits)


class CountedPage(Shape):
    """A reply that also says how many documents match."""

    hits: CountedHits
    scroll_id: str | None = Field(None, alias="_scroll_id")


class Aggregated(Completeness):
    aggregations: dict[str, dict[str, Any]] = {}


class LatestTime(Shape):
    """The result of a `max` aggregation of a date. It has no value if no document matches."""

    value: Time | None


class TimeBucket(Shape):
    key: Time
    doc_count: Count


class Histogram(Shape):
    buckets: list[TimeBucket]


class Group(Shape):
    """A bucket of a composite aggregation. The results of its own aggregations are in `model_extra`."""

    model_config = ConfigDict(extra="allow")

    key: dict[str, str | bool | int | float | None]
    doc_count: Count


class Groups(Shape):
    """A page of a composite aggregation."""

    buckets: list[Group]
    after_key: dict[str, str | bool | int | float | None] = {}


class Capabilities(Shape):
    """What can be done with a field where it has one type. `indices` are named only if it has other types too."""

    aggregatable: bool = Field(strict=True)
    indices: list[str] = []


class FieldCapabilities(Shape):
    indices: list[str]
    fields: dict[str, dict[str, Capabilities]]  # by field and then by type


class _Index(Shape):
    name: str


class _Alias(Shape):
    indices: list[str]


class _DataStream(Shape):
    backing_indices: list[str]


class Resolved(Shape):
    """What a pattern stands for."""

    indices: list[_Index]
    aliases: list[_Alias]
    data_streams: list[_DataStream]


class ActionStatus(Shape):
    """What became of one action of a bulk request."""

    status: int
    error: dict[str, Any] | None = None


class Bulk(Shape):
    items: list[Annotated[dict[str, ActionStatus], Field(min_length=1)]]  # An item's only key names its operation.
