"""A profile checked against a real archive: which of its indices and fields exist, and in what form."""

from dataclasses import dataclass, field, replace

from ....conf import InputError
from ....conf.connections import Archive
from ....conf.section import nearest
from ...clients.search import Client
from ...records.findings import Json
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
    part: str = ""  # tells apart the layouts of a stream whose indices are mapped in two ways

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


def _resolve(client: Client, archive: Archive, profile: Profile, name: str, stream: Stream) -> list[Layout] | None:
    """An old index with dynamic mappings has text where the others have keywords, so it is read by itself."""
    wanted = [
        x + twin
        for role in (*_IDENTITY, *stream.values, *stream.marks)
        for x in profile.fields[role]
        for twin in ("", ".keyword")
    ]
    capabilities = client.field_types(str(stream.index), wanted)
    if capabilities is None:
        return None
    mixed = [kinds for kinds in capabilities.values() if "text" in kinds and len(kinds) > 1]
    if not mixed:
        return [_layout(client, archive, profile, name, stream, capabilities)]
    old = {index for kinds in mixed for index in kinds["text"]["indices"]}
    new = {index for kinds in mixed for kind in kinds.values() for index in kind["indices"]} - old
    parts = {part: replace(stream, index=",".join(sorted(x))) for part, x in (("", new), ("/text", old)) if x}
    return [
        replace(
            _layout(client, archive, profile, name, each, client.field_types(str(each.index), wanted) or {}), part=part
        )
        for part, each in parts.items()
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
    named = {role: profile.fields.get(role) for role in with_route if "route" in values}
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
