"""Writes measurements as the documents and the mappings that an archive's own ingest would make."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ....conf.connections import Archive
from ....conf.times import iso
from ....models.compiled import Array
from ...clients.search import Action
from ...measurements.mesh import DELAY, JITTER, LOSS, PACKETS, RETRANSMITS, ROUTE, THROUGHPUT, Link, Mesh, digest
from ...measurements.paths import SILENT, Hop, hops_of, is_address
from ...records.encoding import Json
from ...records.series import RTT, UDP, streams_of, variant_of
from .profiles import HOST_ROLES, PATH_ROLES, RTT_STREAM, SITE_ROLES, FieldRole, Stream, is_perfsonar5, profile_for

_CHANNEL_OF_ROLE = {
    FieldRole.DELAY: DELAY,
    FieldRole.RTT_SECONDS: DELAY,
    FieldRole.DELAY_SD: JITTER,
    FieldRole.PACKET_LOSS: LOSS,
    FieldRole.SENT: PACKETS,
    FieldRole.THROUGHPUT: THROUGHPUT,
    FieldRole.RETRANSMITS: RETRANSMITS,
}
_TYPE_OF_ROLE = {FieldRole.THROUGHPUT: "long", FieldRole.LOST: "long", FieldRole.SENT: "long"}  # else float
_DYNAMIC_TEXT = {"type": "text", "fields": {"keyword": {"type": "keyword", "ignore_above": 256}}}
_MS_PER_SECOND = 1000


def index_of(stream: Stream) -> str:
    """Return the concrete index that is written to, where the stream has a pattern."""
    return str(stream.index).replace("pscheduler_latency*", "pscheduler_latencybg").replace("*", "")


def _nested(flat: Json) -> Json:
    """Return a document with objects in place of dotted names: {"a.b": 1} gives {"a": {"b": 1}}."""
    document: Json = {}
    for field, value in flat.items():
        *parents, leaf = field.split(".")
        target = document
        for parent in parents:
            target = target.setdefault(parent, {})
        target[leaf] = value
    return document


def _stored_numbers(values: Array, role: FieldRole) -> list[float]:
    """Return float32 values as a field of this role holds them, each as the shortest decimal that gives it back."""
    numbers: list[float] = values.astype(str).astype(np.float64).tolist()
    if role in (FieldRole.THROUGHPUT, FieldRole.SENT):
        return [int(number) for number in numbers]
    if role is FieldRole.RTT_SECONDS:
        return [number / _MS_PER_SECOND for number in numbers]
    return numbers


def _pscheduler_hop(hop: Hop) -> Json:
    """Return a hop as pScheduler lists it. A silent one is an empty object."""
    if hop.name == SILENT:
        return {}
    entry: Json = {"ip": hop.name} if is_address(hop.name) else {"hostname": hop.name}
    if hop.asn:
        entry["as"] = {"number": hop.asn}
    return entry


def _id_prefix(link: Link) -> str:
    """Return a stable name for the link, with which the ids of its documents begin."""
    if variant := variant_of(link.test):
        return digest(link.src, link.dest, link.ip_version, variant)
    return digest(link.src, link.dest, link.ip_version)


class DocumentWriter:
    """Makes mappings and documents in the schema of one archive."""

    def __init__(self, archive: Archive) -> None:
        self.profile = profile_for(archive)
        self._is_perfsonar5 = is_perfsonar5(archive)

    def mapping(self, stream: Stream) -> Json:
        """Return the mapping for the index of a stream."""
        properties: Json = {}
        for role, fields in self.profile.fields.items():
            if field_mapping := self._field_mapping(FieldRole(role), stream):
                properties |= dict.fromkeys(fields, field_mapping)
        return {"properties": properties}

    def actions(self, mesh: Mesh, link_number: int, stream: Stream) -> Iterator[Action]:
        """Yield the bulk actions that write one link's measurements to one stream.

        They `create`, which suits data streams too. Their ids are stable, so a second load adds nothing.
        """
        link = mesh.links[link_number]
        belongs_with_pings = link.test == RTT and RTT_STREAM in self.profile.streams
        if belongs_with_pings != (stream.test == RTT):
            return
        index = index_of(stream)
        id_prefix = _id_prefix(link)
        shared = self._link_fields(link, stream)
        if self._is_perfsonar5:
            shared |= {"test.type": index.removeprefix("pscheduler_"), "result.succeeded": True}

        if FieldRole.ROUTE in stream.values:
            results = self._traceroutes(mesh, link_number)
        else:
            results = self._measurements(mesh, link_number, stream)
        for time, result in results.items():
            document = shared | result
            document[self.profile.fields[FieldRole.TIMESTAMP][0]] = iso(time)
            if self._is_perfsonar5:
                document = _nested(document | {"@timestamp": iso(time)})
            yield Action({"create": {"_index": index, "_id": f"{id_prefix}-{time}"}}, document)

    def _best_field(self, role: FieldRole) -> str | None:
        """Return the first field of a role, or None if the profile has none."""
        fields = self.profile.fields.get(role)
        return fields[0] if fields else None

    def _field_mapping(self, role: FieldRole, stream: Stream) -> Json | None:
        """Return how the fields of a role are mapped, or None if the stream's documents do not have them."""
        if role is FieldRole.TIMESTAMP:
            return {"type": "date"}
        if role in HOST_ROLES or role in SITE_ROLES:
            return _DYNAMIC_TEXT if self._is_perfsonar5 else {"type": "keyword"}
        if role is FieldRole.IP_VERSION:
            return {"type": "long" if self._is_perfsonar5 else "boolean"}
        if role in stream.flags:
            return {"type": "long" if role is FieldRole.STREAMS else "boolean"}
        if role in PATH_ROLES and FieldRole.ROUTE in stream.values:
            return self._path_mapping(role)
        if role in stream.values:
            return {"type": _TYPE_OF_ROLE.get(role, "float")}
        return None

    def _path_mapping(self, role: FieldRole) -> Json:
        """Return how one of a traceroute's lists is mapped."""
        if role is FieldRole.ROUTE:
            return {"type": "ip" if self._is_perfsonar5 else "keyword"}
        if role is FieldRole.PATHS:
            return {"type": "object", "enabled": False}
        return {"type": "long"}

    def _link_fields(self, link: Link, stream: Stream) -> Json:
        """Return the fields that name a link. Each host and site is written to all of its fields."""
        values: dict[FieldRole, object] = {
            FieldRole.SRC: link.src,
            FieldRole.DEST: link.dest,
            FieldRole.IP_VERSION: link.ip_version if self._is_perfsonar5 else link.ip_version == 6,
            FieldRole.SRC_SITE: link.src_site,
            FieldRole.DEST_SITE: link.dest_site,
            FieldRole.UDP: True if link.test == UDP else None,
            FieldRole.STREAMS: streams_of(link.test) if FieldRole.STREAMS in stream.flags else None,
        }
        document: Json = {}
        for role, value in values.items():
            fields = self.profile.fields.get(role, ())
            if role is FieldRole.IP_VERSION:
                fields = fields[:1]
            if value is not None:
                document |= dict.fromkeys(fields, value)
        return document

    def _measurements(self, mesh: Mesh, link_number: int, stream: Stream) -> dict[int, Json]:
        """Return the fields with the link's values for this stream, by the time of each test."""
        results: dict[int, Json] = defaultdict(dict)
        for role in stream.values:
            field = self._best_field(role)
            if field is None or role not in _CHANNEL_OF_ROLE:
                continue
            times, values = mesh.series(link_number, _CHANNEL_OF_ROLE[role])
            for time, number in zip(times.tolist(), _stored_numbers(values, role), strict=True):
                results[time][field] = number
        return results

    def _traceroutes(self, mesh: Mesh, link_number: int) -> dict[int, Json]:
        """Return the fields of each of the link's traceroutes, by its time."""
        times, codes = mesh.series(link_number, ROUTE)
        fields_of_code = {code: self._path_fields(mesh.paths[int(code)]) for code in np.unique(codes).tolist()}
        return {time: fields_of_code[code] for time, code in zip(times.tolist(), codes.tolist(), strict=True)}

    def _path_fields(self, text: str) -> Json:
        """Return the fields of one traceroute. As in the real archives, the flat lists leave silent hops out."""
        hops = hops_of(text)
        replied = {ttl: hop for ttl, hop in enumerate(hops, 1) if hop.name != SILENT}
        lists: dict[FieldRole, object] = {}
        if self._is_perfsonar5:  # it maps its hops as addresses, and skips unknown AS numbers
            lists[FieldRole.ROUTE] = [hop.name for hop in replied.values() if is_address(hop.name)]
            lists[FieldRole.ASNS] = [hop.asn for hop in hops if hop.asn]
            lists[FieldRole.PATHS] = [list(map(_pscheduler_hop, hops))]
        else:
            lists[FieldRole.ROUTE] = [hop.name for hop in replied.values()]
            lists[FieldRole.TTLS] = list(replied)
            lists[FieldRole.ASNS] = [hop.asn or 0 for hop in replied.values()]

        document: Json = {}
        for role, values in lists.items():
            if field := self._best_field(role):
                document[field] = values
        return document
