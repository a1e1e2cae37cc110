"""Putting measurements into an archive, in that archive's own schema."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from ....conf import InputError
from ....conf.connections import Archive
from ....conf.times import iso
from ...clients.search import Action, Client, Refused, path_of
from ...measurements.mesh import CHANNELS, Link, Mesh, digest
from ...measurements.paths import SILENT, hops_of, is_address
from ...records.findings import Json
from ...records.series import RTT, UDP
from .profiles import PATH_ROLES, Profile, Stream, profile_for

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
            if role in stream.marks:
                properties[field] = {"type": "boolean"}
            elif role == "ip_version":
                properties[field] = {"type": "boolean" if osg else "long"}
            elif role.startswith(("src", "dest")):
                properties[field] = {"type": "keyword"} if osg else _TEXT
            elif role == "timestamp" or role in stream.values:
                properties[field] = {"type": "ip" if role == "route" and not osg else _TYPES.get(role, "float")}
            elif role in PATH_ROLES and "route" in stream.values:
                properties[field] = {"type": "object", "enabled": False} if role == "paths" else {"type": "long"}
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
    values = link._asdict() | {"ip_version": version, "udp": link.test == UDP or None}
    return {
        field: value
        for role, value in values.items()
        if value is not None
        for field in profile.fields.get(role, ())[: 1 if role == "ip_version" else None]
    }


def _path_fields(text: str, profile: Profile) -> Json:
    """As the archives' own ingests write a traceroute: the lists leave silent hops out."""
    hops = hops_of(text)
    replied = {ttl: hop for ttl, hop in enumerate(hops, 1) if hop.name != SILENT}
    whole = [
        {}
        if name == SILENT
        else {"ip" if is_address(name) else "hostname": name} | ({"as": {"number": asn}} if asn else {})
        for name, asn in hops
    ]
    values = {
        "route": [hop.name for hop in replied.values()],
        "ttls": list(replied),
        "asns": [hop.asn or 0 for hop in replied.values()],
        "paths": [whole],
    }
    if "paths" in profile.fields:  # perfSONAR 5 maps its hops as addresses, and skips unknown AS numbers
        values |= {"route": [each["ip"] for each in whole if "ip" in each], "asns": [x.asn for x in hops if x.asn]}
    return {field: values[role] for role in PATH_ROLES for field in profile.fields.get(role, ())[:1]}


def _documents(mesh: Mesh, number: int, archive: Archive, profile: Profile, stream: Stream) -> Iterator[Action]:
    link, rows = mesh.links[number], dict[int, Json]()
    if (link.test == RTT and "rtt" in profile.streams) != (stream.test == RTT):
        return
    for role in (role for role in stream.values if role in (*CHANNELS, "rtt_seconds")):
        times, values = mesh.series(number, CHANNELS.index("delay" if role == "rtt_seconds" else role))
        if role == "route":
            fields = {code: _path_fields(mesh.paths[int(code)], profile) for code in np.unique(values).tolist()}
            rows = {time: fields[code] for time, code in zip(times.tolist(), values.tolist(), strict=True)}
            continue
        for field in profile.fields[role][:1]:
            # The shortest decimal that gives back the same float32.
            for time, value in zip(times.tolist(), values.astype(str).astype(np.float64).tolist(), strict=True):
                rows.setdefault(time, {})[field] = (
                    int(value) if role in ("throughput", "sent") else value / (1000 if role == "rtt_seconds" else 1)
                )
    common, name, index = (
        _link_fields(link, archive, profile),
        digest(*link[:3], *filter(None, link.key[3:])),
        _index_of(stream),
    )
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
    kept_apart = (RTT, UDP) if archive.profile == "perfsonar5" else ()
    together = [link for link in mesh.links if link.test not in kept_apart]
    kinds = Counter(link.key[:3] for link in together)
    if link := next((each for each in together if kinds[each.key[:3]] > 1), None):
        raise InputError(
            f"the {archive.profile} schema cannot keep the kinds of test on {link.name} apart; load one kind"
        )
    for stream in streams:
        if client.field_types(_index_of(stream), ["_id"]) is None:
            layout = {"mappings": _mapping(archive, profile, stream), "settings": {"auto_expand_replicas": "0-1"}}
            try:
                client.put_with_layout(path_of(_index_of(stream)), layout)
            except Refused as refusal:
                if "data stream" not in str(refusal):
                    raise
                client.request("PUT", "/_data_stream" + path_of(_index_of(stream)))  # perfSONAR's own template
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
