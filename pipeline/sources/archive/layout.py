"""A profile checked against a real archive: which of its indices and fields exist, and in what form."""

from dataclasses import dataclass, field, replace

from ....conf import InputError, ServiceError
from ....conf.connections import Archive
from ....conf.section import nearest
from ...clients.search import Client, Refused, path_of
from ...records.findings import Json
from ...records.wording import listed
from .paging import Field
from .profiles import PATH_ROLES, Profile, Stream, profile_for

_IDENTITY = ("timestamp", "src", "dest", "ip_version", "src_site", "dest_site")
_MEASURED = ("delay", "delay_mean", "packet_loss", "lost", "throughput", "rtt_seconds", "route")


@dataclass(frozen=True)
class Layout:
    """One stream as this archive has it."""

    name: str
    index: str
    fields: dict[str, list[Field]]  # role -> the fields that exist, best first
    values: list[str]
    unwanted: Json | None
    path_fields: dict[str, str] = field(default_factory=dict)  # role -> its name in `_source`
    test: str | None = None
    part: str = ""  # tells apart the layouts of a stream whose indices are mapped in several ways
    unreadable: tuple[str, ...] = ()  # the stream's indices that are closed or have lost shards

    @property
    def key(self) -> str:
        return self.name + self.part

    def of(self, *roles: str) -> list[Field]:
        return list(dict.fromkeys(each for role in roles for each in self.fields.get(role, ())))


def _usable(name: str, capabilities: dict[str, Json]) -> Field | None:
    """Dynamic mapping makes strings text, with a sortable twin."""
    for candidate in (name, f"{name}.keyword"):
        kinds = capabilities.get(candidate, {})
        if kinds and all(kind["aggregatable"] for kind in kinds.values()):
            return Field(candidate, tuple(sorted(kinds)))
    return None


class _NoValues(InputError):
    """A stream has documents, but none with a measurement."""


def _readable(client: Client, index: str) -> tuple[str, tuple[str, ...]]:
    """The name to search under, and the indices behind it that would fail every search."""

    def fails(name: str) -> Exception | None:
        try:
            client.search(name, {"size": 0, "terminate_after": 1}, repeatable=name == index)
        except (Refused, ServiceError) as error:
            return None if isinstance(error, Refused) and error.kind != "index_closed_exception" else error
        return None

    if not (failure := fails(index)):
        return index, ()
    try:
        named = client.request("GET", "/_resolve/index" + path_of(index), repeatable=False)
    except (InputError, ServiceError):
        raise failure from None
    behind = {each["name"] for each in named["indices"]} | {x for each in named["aliases"] for x in each["indices"]}
    behind |= {x for each in named["data_streams"] for x in each["backing_indices"]}
    if (broken := {name for name in behind if fails(name)}) == behind:
        raise failure
    return (",".join(sorted(behind - broken)), tuple(sorted(broken))) if broken else (index, ())


def _resolve(client: Client, archive: Archive, profile: Profile, name: str, stream: Stream) -> list[Layout] | None:
    """An old index with dynamic mappings has text where the others have keywords, so it is read by itself."""
    roles = (*_IDENTITY, *stream.values, *stream.marks)
    wanted = [x + twin for role in roles for x in profile.fields[role] for twin in ("", ".keyword")]
    index, unreadable = _readable(client, str(stream.index))
    if (capabilities := client.field_types(index, wanted)) is None:
        return None
    parts = {"": (index, capabilities)}
    if mixed := sorted(field for field, kinds in capabilities.items() if "text" in kinds and len(kinds) > 1):
        groups: dict[str, list[str]] = {}
        kinds_of = client.field_types(index, mixed, include_unmapped="true") or {}
        for each in sorted({x for kind in kinds_of[mixed[0]].values() for x in kind["indices"]}):
            text = [field for field in mixed if each in kinds_of[field]["text"]["indices"]]
            groups.setdefault("/text" if text == mixed else "/".join(["", *text]), []).append(each)
        parts = {
            part: (own := ",".join(x), client.field_types(own, wanted) or {}) for part, x in sorted(groups.items())
        }
    return [
        replace(
            _layout(client, archive, profile, name, replace(stream, index=own), found), part=part, unreadable=unreadable
        )
        for part, (own, found) in parts.items()
    ]


def _layout(
    client: Client, archive: Archive, profile: Profile, name: str, stream: Stream, capabilities: dict[str, Json]
) -> Layout:
    index, roles = str(stream.index), (*_IDENTITY, *stream.values, *stream.marks)
    fields = {
        role: [found for each in profile.fields[role] if (found := _usable(each, capabilities))] for role in roles
    }
    values = [role for role in stream.values if fields[role]]
    required = ["timestamp", "src", "dest", *(role for role in roles if archive.fields.get(role))]
    missing = [role for role in required if not fields[role]] or (
        [] if set(values) & set(_MEASURED) else [stream.values[0]]
    )
    if missing:
        if not client.search(index, {"size": 0, "terminate_after": 1})["hits"]["total"]["value"]:
            return Layout(name, index, fields, [], None)  # empty, so its fields are not mapped yet
        role, known = missing[0], [each for each in client.field_types(index) or {} if not each.startswith("_")]
        tried = " or ".join(profile.fields[role]) or role
        raise (InputError if role in required else _NoValues)(
            f"{index} has no sortable field {tried!r}; set archive.fields.{role} or archive.profile"
            f" ({nearest(tried, known[:300])})"
        )
    if not fields["timestamp"][0].types[0].startswith("date"):
        raise InputError(f"{fields['timestamp'][0].name!r} in {index} is not a date; set archive.fields.timestamp")
    for role in (role for role in values if role != "route" and fields[role][0].is_text):
        raise InputError(f"{fields[role][0].name!r} in {index} is not a number; set archive.fields.{role}")
    for role in (role for role in ("src", "dest", "src_site", "dest_site") if not all(f.is_text for f in fields[role])):
        raise InputError(f"{fields[role][0].name!r} in {index} does not hold names; set archive.fields.{role}")
    # A route field of the user's own has no lists beside it.
    with_route = PATH_ROLES[: 1 if archive.fields.get("route") and not archive.fields.keys() & PATH_ROLES[1:] else None]
    named = {role: profile.fields.get(role) for role in (*with_route, "reached") if "route" in values}
    in_source = {role: names[0].removesuffix(".keyword") for role, names in named.items() if names}
    return Layout(name, index, fields, values, stream.unwanted, in_source, stream.test)


def resolve_layouts(client: Client, archive: Archive) -> tuple[list[Layout], list[str]]:
    """The streams that can be read, and a warning for each index that is missing."""
    profile, layouts, warnings, measuring = profile_for(archive), [], [], False
    valueless: list[InputError] = []
    for name, stream in profile.streams.items():
        if not stream.index:
            continue
        try:
            found = _resolve(client, archive, profile, name, stream)
        except _NoValues as error:  # as where every test has failed so far
            valueless.append(error)
            continue
        if found:
            measuring |= name != "trace"
            layouts += [each for each in found if each.values]
            if broken := found[0].unreadable:
                warnings.append(f"{listed([*broken])} of {stream.index} is closed or red, and is left out")
            continue
        problem = f"{client.url} has no index {stream.index}; set archive.indices.{name} to the right name, or to null"
        if name in archive.indices:
            raise InputError(problem)
        warnings += [problem] * (name not in ("trace", "rtt"))
    if valueless and not measuring:
        raise valueless[0]
    warnings += map(str, valueless)
    if not measuring:
        names = ", ".join(stream.index for stream in profile.streams.values() if stream.index)
        raise InputError(
            f"{client.url} has no index of the {archive.profile} profile ({names}); check archive.url, archive.profile"
            " and archive.indices, or fill it with `meshsift load`"
        )
    return layouts, warnings
