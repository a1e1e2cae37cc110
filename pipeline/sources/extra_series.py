"""Makes series for a study from any index of the archive's cluster, such as one of file transfers.

The server sums the documents by group and by bin of time. A bin without documents is a gap, and not a zero.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...conf import InputError, Settings
from ...conf.section import close_match
from ...conf.studies import ExtraSeries
from ...conf.times import SECOND
from ..clients.replies import Count, Group, LatestTime, Shape
from ..clients.search import Client
from ..records.encoding import Json
from ..studies.series import Series
from .archive.aggregating import aggregate, composite_pages

_BINS_PER_PAGE = 2000  # Each has up to three buckets, and older servers allow a reply 10,000.
_BITS_PER_BYTE = 8
_UNITS_PER_SECOND = {"s": 1, "ms": SECOND}
_BIN = "bin"  # This is the name of the time in a bucket's key.
_NO_VALUE = "(none)"  # This names the group of the documents that lack a grouping field.


class _FieldKind(NamedTuple):
    """What a field must be mapped as, to serve its purpose."""

    in_words: str
    types: frozenset[str]


_NUMBER_TYPES = frozenset(
    ("long", "integer", "short", "byte", "unsigned_long", "double", "float", "half_float", "scaled_float")
)
_DATE = _FieldKind("a date", frozenset(("date", "date_nanos")))
_NUMBER = _FieldKind("a number", _NUMBER_TYPES)
_EXACT = _FieldKind("a keyword", _NUMBER_TYPES | {"keyword", "constant_keyword", "wildcard", "boolean", "ip"})


class _Number(Shape):
    value: float | None = None


class _Documents(Shape):
    doc_count: Count


class _Transfers(Shape):
    bytes: _Number
    duration: _Number


class _Sums(Shape):
    """What the server has worked out for one bin of one group. It has only the parts that were asked for."""

    mean: _Number | None = None
    transfers: _Transfers | None = None
    succeeded: _Documents | None = None
    with_outcome: _Documents | None = None


class _Mapping:
    """The fields of an index, which the settings' names are checked against."""

    def __init__(self, client: Client, index: str, setting: str) -> None:
        fields = client.field_types(index)
        if fields is None:
            raise InputError(f"setting {setting}.index: the archive has no index {index!r} that this account may read")
        self._fields = fields
        self._index = index
        self._setting = setting

    def field(self, key: str, name: str, kind: _FieldKind) -> str:
        """Return the field to ask for: the named one, or its `.keyword` twin if it is text. `key` is its setting."""
        if name not in self._fields:
            similar = close_match(name, self._fields)
            hint = f"; did you mean {similar!r}?" if similar else ""
            raise InputError(f"setting {self._setting}.{key}: {self._index} has no field {name!r}{hint}")
        for candidate in (name, f"{name}.keyword"):
            if self._is_of_kind(candidate, kind):
                return candidate
        mapped_as = " and ".join(sorted(self._fields[name]))
        raise InputError(
            f"setting {self._setting}.{key}: {name!r} must be {kind.in_words} with doc values,"
            f" but {self._index} maps it as {mapped_as}"
        )

    def _is_of_kind(self, name: str, kind: _FieldKind) -> bool:
        by_type = self._fields.get(name, {})
        is_aggregatable = all(capabilities.aggregatable for capabilities in by_type.values())
        return bool(by_type) and by_type.keys() <= kind.types and is_aggregatable


class ExtraSource:
    """Reads one entry of a study's `extra`. Making one checks its index and its fields."""

    def __init__(self, client: Client, study_name: str, name: str, settings: ExtraSeries) -> None:
        self.name = name
        self.index = settings.index
        self._client = client
        self._settings = settings
        self._setting = f"studies.{study_name}.extra.{name}"

        mapping = _Mapping(client, settings.index, self._setting)
        self._time_field = mapping.field("time", settings.time, _DATE)
        self._group_fields = [mapping.field("group_by", field, _EXACT) for field in settings.group_by]
        self._filters = [
            {"terms": {mapping.field("where", field, _EXACT): values}} for field, values in settings.where.items()
        ]
        self._aggregations = _aggregations(settings, mapping)

    def newest(self, until: int) -> int | None:
        """Return the time of the newest document before `until` that passes the filters, if there is one."""
        latest = {"max": {"field": self._time_field}}
        answer = aggregate(self._client, self.index, self._query(0, until), latest, LatestTime)
        return int(answer.value) if answer and answer.value else None

    def read(self, start: int, end: int) -> list[Series]:
        """Return the series of the bins that end after `start`, and by `end`.

        A point stands at the last millisecond of its bin, so no window holds an event from after its own end.
        """
        width = self._settings.bin
        groups = set()
        points: dict[str, dict[int, float]] = defaultdict(dict)
        for bucket in self._buckets(start // width * width, end // width * width):
            labels = tuple(_label(bucket.key[f"group{number}"]) for number in range(len(self._group_fields)))
            groups.add(labels)
            self._require_few_enough(len(groups))
            time = self._start_of(bucket) + width - 1
            sums = self._client.read(_Sums, bucket.model_extra)
            for quantity, value in _quantities(sums, self._settings).items():
                points[self._feature_name(labels, quantity)][time] = value
        return [_series(name, points[name]) for name in sorted(points)]

    def _query(self, start: int, end: int) -> Json:
        in_period = {"range": {self._time_field: {"gte": start, "lt": end, "format": "epoch_millis"}}}
        return {"bool": {"filter": [in_period, *self._filters]}}

    def _buckets(self, start: int, end: int) -> Iterator[Group]:
        """Yield each bin of each group that has documents in the period."""
        bins = {"field": self._time_field, "fixed_interval": f"{self._settings.bin}ms", "format": "epoch_millis"}
        sources: dict[str, Json] = {_BIN: {"date_histogram": bins}}
        for number, field in enumerate(self._group_fields):
            sources[f"group{number}"] = {"terms": {"field": field, "missing_bucket": True}}
        query = self._query(start, end)
        for page in composite_pages(self._client, self.index, query, sources, self._aggregations, _BINS_PER_PAGE):
            # A document with several times is also counted at those that are outside of the period.
            yield from (bucket for bucket in page if start <= self._start_of(bucket) < end)

    def _start_of(self, bucket: Group) -> int:
        try:
            return int(str(bucket.key[_BIN]))
        except ValueError:
            raise self._client.malformed("its bins of time are not those that were asked for") from None

    def _require_few_enough(self, group_count: int) -> None:
        settings = self._settings
        if group_count > settings.max_groups:
            raise InputError(
                f"setting {self._setting}: {self.index} has more than {settings.max_groups} groups by"
                f" {', '.join(settings.group_by)}; narrow them with `where`, or raise max_groups"
            )

    def _feature_name(self, labels: tuple[str, ...], quantity: str) -> str:
        """Name a series like `transfers CERN / BNL, rate`."""
        subject = f"{self.name} {' / '.join(labels)}" if labels else self.name
        return f"{subject}, {quantity}"


def extra_sources(settings: Settings, study_name: str) -> list[ExtraSource]:
    """Return a checked source for each entry in the `extra` of a study of the settings."""
    entries = settings.studies[study_name].extra
    return [
        ExtraSource(Client(settings.archive, "archive"), study_name, name, entry) for name, entry in entries.items()
    ]


def read_extra_series(settings: Settings, study_name: str, start: int, end: int) -> list[Series]:
    """Return all the extra series of a study of the settings, for the period."""
    series = []
    for source in extra_sources(settings, study_name):
        series += source.read(start, end)
    return series


def _aggregations(settings: ExtraSeries, mapping: _Mapping) -> Json:
    """Return what the server is to work out for each bin, under the names of `_Sums`."""
    aggregations: Json = {}
    if settings.value:
        aggregations["mean"] = {"avg": {"field": mapping.field("value", settings.value, _NUMBER)}}

    has_succeeded: Json = {"match_all": {}}
    if settings.outcome:
        outcome = mapping.field("outcome", settings.outcome, _EXACT)
        has_succeeded = {"terms": {outcome: settings.success}}
        aggregations["succeeded"] = {"filter": has_succeeded}
        aggregations["with_outcome"] = {"filter": {"exists": {"field": outcome}}}

    if settings.bytes and settings.duration:
        size = mapping.field("bytes", settings.bytes, _NUMBER)
        duration = mapping.field("duration", settings.duration, _NUMBER)
        # Bytes without a time, or a time without bytes, would bend the rate.
        has_both = [{"range": {size: {"gte": 0}}}, {"range": {duration: {"gt": 0}}}]
        aggregations["transfers"] = {
            "filter": {"bool": {"filter": [has_succeeded, *has_both]}},
            "aggs": {"bytes": {"sum": {"field": size}}, "duration": {"sum": {"field": duration}}},
        }
    return aggregations


def _quantities(sums: _Sums, settings: ExtraSeries) -> dict[str, float]:
    """Return what is known of one bin, by name. The rate is in bit/s, and is that of a transfer while it runs."""
    quantities = {}
    if sums.mean and sums.mean.value is not None:
        quantities[f"mean {settings.value}"] = sums.mean.value
    if sums.transfers and sums.transfers.duration.value:
        seconds = sums.transfers.duration.value / _UNITS_PER_SECOND[settings.duration_unit]
        quantities["rate"] = _BITS_PER_BYTE * (sums.transfers.bytes.value or 0) / seconds
    if sums.succeeded and sums.with_outcome and sums.with_outcome.doc_count:
        quantities["share succeeded"] = sums.succeeded.doc_count / sums.with_outcome.doc_count
    return quantities


def _label(value: object) -> str:
    return _NO_VALUE if value is None else str(value)


def _series(name: str, value_by_time: Mapping[int, float]) -> Series:
    times = sorted(value_by_time)
    return Series(name, np.array(times, np.int64), np.array([value_by_time[time] for time in times]))
