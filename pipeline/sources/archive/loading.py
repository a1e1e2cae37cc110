"""Putting measurements into an archive, in that archive's own schema."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ....conf import InputError
from ....conf.connections import Archive
from ....conf.times import iso
from ...clients.search import Action, Client, path_of
from ...measurements.mesh import CHANNELS, Link, Mesh, digest
from ...records.findings import Json
from .profiles import Profile, Stream, profile_for

_BATCH = 20_000
_TYPES = {"timestamp": "date", "throughput": "long", "lost": "long", "sent": "long", "route": "keyword"}
_TEXT = {"type": "text", "fields": {"keyword": {"type": "keyword", "ignore_above": 256}}}


def _index_of(stream: Stream) -> str:
    """The concrete index behind a pattern."""
    return str(stream.index).replace("pscheduler_latency*", "pscheduler_latencybg").replace("*", "")


def _mapping(archive: Archive, profile: Profile, stream: Stream) -> Json:
    osg = archive.profile == "osg"
    properties: Json = {}
    for role, fields in profile.fields.items():
        for field in fields:
            if role == "ip_version":
                properties[field] = {"type": "boolean" if osg else "long"}
            elif role.startswith(("src", "dest")):
                properties[field] = {"type": "keyword"} if osg else _TEXT
            elif role == "timestamp" or role in stream.values:
                properties[field] = {"type": "ip" if role == "route" and not osg else _TYPES.get(role, "float")}
    return {"properties": properties}


def _nest(flat: Json) -> Json:
    document: Json = {}
    for field, value in flat.items():
        *parents, leaf = field.split(".")
        target = document
        for parent in parents:
            target = target.setdefault(parent, {})
        target[leaf] = value
    return document


def _link_fields(link: Link, archive: Archive, profile: Profile) -> Json:
    version = link.ip_version == 6 if archive.profile == "osg" else link.ip_version
    values = link._asdict() | {"ip_version": version}
    return {field: value for role, value in values.items() if value is not None for field in profile.fields[role]}


def _stored(role: str, value: float) -> Any:
    if role == "route":  # only a route's code is kept, so store an address that stands for it
        return [f"10.{int(value) >> 16}.{int(value) >> 8 & 255}.{int(value) & 255}"]
    return int(value) if role == "throughput" else value


def _documents(mesh: Mesh, number: int, archive: Archive, profile: Profile, stream: Stream) -> Iterator[Action]:
    link, rows = mesh.links[number], dict[int, Json]()
    for role in (role for role in stream.values if role in CHANNELS):
        times, values = mesh.series(number, CHANNELS.index(role))
        for field in profile.fields[role][:1]:
            # The shortest decimal that gives back the same float32.
            for time, value in zip(times.tolist(), values.astype(str).astype(np.float64).tolist(), strict=True):
                rows.setdefault(time, {})[field] = _stored(role, value)
    common, name, index = _link_fields(link, archive, profile), digest(*link.key), _index_of(stream)
    if archive.profile == "perfsonar5":
        common |= {"test.type": index.removeprefix("pscheduler_"), "result.succeeded": True}
    for time, measured in rows.items():
        document = common | measured | {profile.fields["timestamp"][0]: iso(time)}
        if archive.profile == "perfsonar5":
            document = _nest(document | {"@timestamp": iso(time)})
        # `create` suits data streams too, and with a stable id a second load adds nothing.
        yield Action({"create": {"_index": index, "_id": f"{name}-{time}"}}, document)


def load(mesh: Mesh, archive: Archive, progress: Callable[[int, int], None] | None = None) -> int:
    """Returns the number of documents sent."""
    client, profile = Client(archive, "archive"), profile_for(archive)
    streams = [stream for stream in profile.streams.values() if stream.index]
    for stream in streams:
        if client.field_types(_index_of(stream), ["_id"]) is None:
            layout = {"mappings": _mapping(archive, profile, stream), "settings": {"auto_expand_replicas": "0-1"}}
            client.request("PUT", path_of(_index_of(stream)), layout)
    batch: list[Action] = []
    sent = 0
    for number in range(len(mesh.links)):
        for stream in streams:
            batch += _documents(mesh, number, archive, profile, stream)
        if len(batch) >= _BATCH or number == len(mesh.links) - 1:
            if refused := client.bulk(batch):
                raise InputError(f"the archive refused {len(refused):,} documents: {next(iter(refused.values()))}")
            sent, batch = sent + len(batch), []
        if progress:
            progress(number + 1, len(mesh.links))
    client.request("POST", path_of(",".join(map(_index_of, streams)), "_refresh"))
    return sent
