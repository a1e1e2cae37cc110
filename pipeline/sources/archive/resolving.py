"""Checks a profile against a real archive: which of its indices and fields exist, and in what form."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from ....conf import InputError, ServiceError
from ....conf.connections import Archive
from ....conf.section import nearest
from ...clients.replies import Capabilities, Resolved
from ...clients.search import Client, Refused, path_of
from ...records.wording import listed
from .layout import Layout
from .paging import Field
from .profiles import (
    HOST_ROLES,
    PATH_ROLES,
    RTT_STREAM,
    SITE_ROLES,
    TRACE_STREAM,
    FieldRole,
    Profile,
    Stream,
    profile_for,
)

_Mappings = dict[str, dict[str, Capabilities]]  # for each field, what the server says of each type that it is mapped as
_Fields = dict[FieldRole, list[Field]]

_ANY_DOCUMENT = {"size": 0, "terminate_after": 1}  # the cheapest search
_ALWAYS_REQUIRED = (FieldRole.TIMESTAMP, *HOST_ROLES)
_ENOUGH_TO_MEASURE = {
    FieldRole.DELAY,
    FieldRole.DELAY_MEAN,
    FieldRole.PACKET_LOSS,
    FieldRole.LOST,
    FieldRole.THROUGHPUT,
    FieldRole.RTT_SECONDS,
    FieldRole.ROUTE,
}
_FRACTIONAL_TYPES = ("float", "double", "half_float", "scaled_float")
_MOST_FIELDS_COMPARED = 300  # to suggest one for a name that is not there


class _NoValues(InputError):
    """A stream has documents, but none with a measurement. That happens where every test has failed so far."""


class _Searchable(NamedTuple):
    """What can be searched of an index pattern."""

    name: str  # the pattern itself, or else the sound indices behind it, joined by commas
    unreadable: tuple[str, ...] = ()  # those that would make every search fail


def _search_failure(client: Client, index: str, repeatable: bool) -> Exception | None:
    """Return the error that a search of the index gives because it is closed or red, if it gives one."""
    try:
        client.search(index, _ANY_DOCUMENT, repeatable=repeatable)
    except Refused as refusal:
        return refusal if refusal.kind == "index_closed_exception" else None
    except ServiceError as error:
        return error
    return None


def _indices_behind(client: Client, pattern: str) -> set[str]:
    """Return the concrete indices that a pattern, an alias or a data stream stands for."""
    reply = client.request("GET", "/_resolve/index" + path_of(pattern), repeatable=False)
    resolved = client.read(Resolved, reply)
    indices = {index.name for index in resolved.indices}
    for alias in resolved.aliases:
        indices.update(alias.indices)
    for data_stream in resolved.data_streams:
        indices.update(data_stream.backing_indices)
    return indices


def _searchable(client: Client, pattern: str) -> _Searchable:
    """Return the pattern without its closed or red indices. If it has no others, raise the error of searching it."""
    failure = _search_failure(client, pattern, repeatable=True)
    if not failure:
        return _Searchable(pattern)
    try:
        indices = _indices_behind(client, pattern)
    except (InputError, ServiceError):
        raise failure from None
    broken = {index for index in indices if _search_failure(client, index, repeatable=index == pattern)}
    if broken == indices:
        raise failure
    if not broken:
        return _Searchable(pattern)
    return _Searchable(",".join(sorted(indices - broken)), tuple(sorted(broken)))


def _is_mixed(types: Iterable[str], is_for_grouping: bool) -> bool:
    """Tell whether a field has types that one request cannot take together.

    Whole numbers and fractions can be sorted and summed together, but a server fails to group by both.
    """
    kinds = set(types)
    if len(kinds) < 2:
        return False
    return "text" in kinds or (is_for_grouping and not kinds.isdisjoint(_FRACTIONAL_TYPES))


def _indices_by_mapping(
    client: Client, index: str, mixed_fields: list[str], grouping_fields: set[str]
) -> dict[str, list[str]]:
    """Group the indices behind `index` by which of these fields they map as text, and which as fractions.

    A group's name is stored in the cache. It is `/text` where all the fields are text, "" where none is, and else
    such as `/src/dest`. A field of fractions adds such as `/meta.ip_version:float`.
    """
    mappings = client.field_types(index, mixed_fields, include_unmapped="true") or {}
    all_indices: set[str] = set()
    for mapping in mappings.get(mixed_fields[0], {}).values():
        all_indices.update(mapping.indices)
    if not all_indices:
        raise client.malformed(f"it does not say which indices map {mixed_fields[0]} in which way")

    def fields_mapped_as(types: Iterable[str], concrete: str) -> list[str]:
        fields = []
        for field, type_name in product(mixed_fields, types):
            mapping = mappings.get(field, {}).get(type_name)
            if mapping and concrete in mapping.indices:
                fields.append(field)
        return fields

    groups: dict[str, list[str]] = defaultdict(list)
    for concrete in sorted(all_indices):
        text_fields = fields_mapped_as(["text"], concrete)
        group_name = "/text" if text_fields == mixed_fields else "".join(f"/{field}" for field in text_fields)
        for field in fields_mapped_as(_FRACTIONAL_TYPES, concrete):
            if field in grouping_fields:
                group_name += f"/{field}:float"
        groups[group_name].append(concrete)
    return groups


def _sortable(name: str, mappings: _Mappings) -> Field | None:
    """Return the field if it can be sorted on, or else the `.keyword` twin that dynamic mapping gives to text."""
    for candidate in (name, f"{name}.keyword"):
        types = mappings.get(candidate, {})
        if types and all(mapping.aggregatable for mapping in types.values()):
            return Field(candidate, tuple(sorted(types)))
    return None


def _roles_of(stream: Stream) -> tuple[FieldRole, ...]:
    """Return the role of every field that is read from the stream's documents."""
    return FieldRole.TIMESTAMP, *HOST_ROLES, FieldRole.IP_VERSION, *SITE_ROLES, *stream.values, *stream.flags


def _refuse_wrong_types(index: str, fields: _Fields, values: list[FieldRole]) -> None:
    """Refuse an index unless its time is a date, its values are numbers, and its hosts and sites are names."""
    time_field = fields[FieldRole.TIMESTAMP][0]
    if not time_field.types[0].startswith("date"):
        raise InputError(f"{time_field.name!r} in {index} is not a date; set archive.fields.timestamp")
    for role in values:
        if role is not FieldRole.ROUTE and fields[role][0].is_text:
            raise InputError(f"{fields[role][0].name!r} in {index} is not a number; set archive.fields.{role}")
    for role in (*HOST_ROLES, *SITE_ROLES):
        if not all(field.is_text for field in fields[role]):
            raise InputError(f"{fields[role][0].name!r} in {index} does not hold names; set archive.fields.{role}")


@dataclass(frozen=True)
class _Resolver:
    """Works out the layouts of the streams of one archive."""

    client: Client
    archive: Archive
    profile: Profile

    def layouts_of(self, name: str, stream: Stream) -> list[Layout]:
        """Return the layouts of a stream, or none if its index does not exist.

        There is usually one. Under dynamic mappings an index may have text where the others have keywords, or
        fractions where they have whole numbers. It then has to be read by itself.
        """
        field_names = self._field_names(stream)
        index, unreadable = _searchable(self.client, str(stream.index))
        mappings = self.client.field_types(index, field_names)
        if mappings is None:
            return []
        grouping_fields = self._grouping_fields(stream)
        mixed_fields = [field for field in sorted(mappings) if _is_mixed(mappings[field], field in grouping_fields)]
        if not mixed_fields:
            return [replace(self._layout(name, stream, index, mappings), unreadable=unreadable)]

        layouts = []
        valueless = []
        for part, indices in sorted(_indices_by_mapping(self.client, index, mixed_fields, grouping_fields).items()):
            joined = ",".join(indices)
            try:
                layout = self._layout(name, stream, joined, self.client.field_types(joined, field_names) or {})
            except _NoValues as error:
                valueless.append(error)
                continue
            layouts.append(replace(layout, part=part, unreadable=unreadable))
        if not layouts:
            raise valueless[0]
        return layouts

    def _grouping_fields(self, stream: Stream) -> set[str]:
        """Return the fields beside hosts and sites by which aggregations group the stream's documents."""
        names: set[str] = set()
        for role in (FieldRole.IP_VERSION, *stream.flags):
            names.update(self.profile.fields[role])
        return names

    def _field_names(self, stream: Stream) -> list[str]:
        """Return the name of every field that the stream may be read from, and of its `.keyword` twin."""
        names = []
        for role in _roles_of(stream):
            for name in self.profile.fields[role]:
                names += [name, f"{name}.keyword"]
        return names

    def _layout(self, name: str, stream: Stream, index: str, mappings: _Mappings) -> Layout:
        """Return the layout of indices that are mapped alike. Refuse them if they have documents but lack a field."""
        fields: _Fields = {}
        for role in _roles_of(stream):
            candidates = [_sortable(field_name, mappings) for field_name in self.profile.fields[role]]
            fields[role] = [field for field in candidates if field]
        values = [role for role in stream.values if fields[role]]

        named_by_user = [role for role in fields if self.archive.fields.get(role)]
        lacking = [role for role in (*_ALWAYS_REQUIRED, *named_by_user) if not fields[role]]
        if lacking or _ENOUGH_TO_MEASURE.isdisjoint(values):
            if self._is_empty(index):  # its fields are not mapped yet
                return Layout(name, index, fields, values=[])
            if lacking:
                raise InputError(self._no_field_message(index, lacking[0]))
            raise _NoValues(self._no_field_message(index, stream.values[0]))

        _refuse_wrong_types(index, fields, values)
        path_fields = self._path_fields() if FieldRole.ROUTE in values else {}
        return Layout(name, index, fields, values, stream.unwanted, path_fields, stream.test)

    def _is_empty(self, index: str) -> bool:
        return not self.client.total(self.client.search(index, _ANY_DOCUMENT))

    def _no_field_message(self, index: str, role: FieldRole) -> str:
        """Say that the index has no field for this role, and which of its fields may be meant."""
        all_fields = self.client.field_types(index) or {}
        known = [field for field in all_fields if not field.startswith("_")]
        tried = " or ".join(self.profile.fields[role]) or role.value
        return (
            f"{index} has no sortable field {tried!r}; set archive.fields.{role} or archive.profile"
            f" ({nearest(tried, known[:_MOST_FIELDS_COMPARED])})"
        )

    def _path_fields(self) -> dict[FieldRole, str]:
        """Return the name in `_source` of each part of a traceroute.

        A route field of the user's own has no lists beside it, unless the user names one of those too.
        """
        user_fields = self.archive.fields
        names_lists = any(role in user_fields for role in PATH_ROLES if role is not FieldRole.ROUTE)
        route_stands_alone = user_fields.get(FieldRole.ROUTE) and not names_lists
        roles = [FieldRole.ROUTE] if route_stands_alone else list(PATH_ROLES)

        path_fields = {}
        for role in (*roles, FieldRole.REACHED):
            if names := self.profile.fields.get(role):
                path_fields[role] = names[0].removesuffix(".keyword")
        return path_fields


def _missing_index_warnings(url: str | None, name: str, stream: Stream, archive: Archive) -> list[str]:
    """Return the warning for a stream whose index does not exist, if one is due. The user's own index has to exist."""
    problem = f"{url} has no index {stream.index}; set archive.indices.{name} to the right name, or to null"
    if name in archive.indices:
        raise InputError(problem)
    if name in (TRACE_STREAM, RTT_STREAM):
        return []
    return [problem]


def _no_index_error(url: str | None, archive: Archive, profile: Profile) -> InputError:
    """Return the error for an archive that has none of the profile's indices of measurements."""
    names = ", ".join(stream.index for stream in profile.streams.values() if stream.index)
    return InputError(
        f"{url} has no index of the {archive.profile} profile ({names}); check archive.url, archive.profile"
        " and archive.indices, or fill it with `meshsift load`"
    )


def resolve_layouts(client: Client, archive: Archive) -> tuple[list[Layout], list[str]]:
    """Return the layouts that can be read, and warnings about the streams that cannot.

    An archive that has no stream to read but traceroutes is refused.
    """
    profile = profile_for(archive)
    resolver = _Resolver(client, archive, profile)
    layouts: list[Layout] = []
    warnings: list[str] = []
    valueless: list[_NoValues] = []
    for name, stream in profile.streams.items():
        if not stream.index:
            continue
        try:
            stream_layouts = resolver.layouts_of(name, stream)
        except _NoValues as error:
            valueless.append(error)
            continue
        if not stream_layouts:
            warnings += _missing_index_warnings(client.url, name, stream, archive)
        elif broken := stream_layouts[0].unreadable:
            warnings.append(f"{listed(list(broken))} of {stream.index} is closed or red, and is left out")
        counts_streams = any(layout.fields_of(FieldRole.STREAMS) for layout in stream_layouts)
        layouts += [replace(layout, counts_streams=counts_streams) for layout in stream_layouts]

    if all(layout.name == TRACE_STREAM for layout in layouts):
        raise valueless[0] if valueless else _no_index_error(client.url, archive, profile)
    warnings += map(str, valueless)
    return [layout for layout in layouts if layout.values], warnings
