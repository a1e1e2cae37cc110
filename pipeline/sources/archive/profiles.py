"""Says in which indices and fields each kind of archive keeps its measurements."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

from ....conf import InputError
from ....conf.connections import Archive
from ....conf.section import nearest
from ...records.encoding import Json

# The names of the streams that an archive may well lack. All such names are keys of `archive.indices`.
TRACE_STREAM = "trace"
RTT_STREAM = "rtt"


class FieldRole(StrEnum):
    """What a field of a document holds. The text is its key in `archive.fields`."""

    TIMESTAMP = "timestamp"
    SRC = "src"
    DEST = "dest"
    SRC_SITE = "src_site"
    DEST_SITE = "dest_site"
    IP_VERSION = "ip_version"
    REVERSE = "reverse"  # whether the destination sent
    UDP = "udp"
    STREAMS = "streams"  # how many a TCP test has
    DELAY = "delay"
    DELAY_MEAN = "delay_mean"
    DELAY_SD = "delay_sd"
    BUCKET_WIDTH = "bucket_width"  # the unit of the three above, in seconds
    RTT_SECONDS = "rtt_seconds"
    PACKET_LOSS = "packet_loss"
    LOST = "lost"
    SENT = "sent"
    THROUGHPUT = "throughput"
    RETRANSMITS = "retransmits"
    UDP_SENT = "udp_sent"
    UDP_LOST = "udp_lost"
    ROUTE = "route"
    TTLS = "ttls"
    ASNS = "asns"
    PATHS = "paths"
    REACHED = "reached"  # whether a traceroute got to its destination


HOST_ROLES = (FieldRole.SRC, FieldRole.DEST)
SITE_ROLES = (FieldRole.SRC_SITE, FieldRole.DEST_SITE)
# These lists are read from `_source`, since doc values lose their order.
PATH_ROLES = (FieldRole.ROUTE, FieldRole.TTLS, FieldRole.ASNS, FieldRole.PATHS)


@dataclass(frozen=True)
class Stream:
    """One kind of document, such as the results of throughput tests."""

    index: str | None  # None if the user has left the stream out
    values: tuple[FieldRole, ...]  # what is measured
    unwanted: Json | None = None  # a query for documents to leave out
    test: str | None = None  # the kind of test that its links get
    flags: tuple[FieldRole, ...] = ()  # fields that, beside its ends, say which link a document is of


class Profile(NamedTuple):
    """The schema of one kind of archive."""

    streams: dict[str, Stream]
    fields: dict[str, tuple[str, ...]]  # the fields of each FieldRole; a document's value is the first that it has
    upper_case_sites: bool = False


# Until 2023-09-25 the newer ingest, which alone writes ingest_timestamp, stored bytes as throughput.
_BYTES_AS_THROUGHPUT = {
    "bool": {
        "filter": [
            {"exists": {"field": "ingest_timestamp"}},
            {"range": {"timestamp": {"lt": 1695686400000, "format": "epoch_millis"}}},
        ]
    }
}
_DELAYS = (FieldRole.DELAY, FieldRole.DELAY_MEAN, FieldRole.DELAY_SD)

OSG = Profile(
    streams={
        "delay": Stream("ps_owd", _DELAYS, test="owd"),
        "packet_loss": Stream("ps_packetloss", (FieldRole.PACKET_LOSS, FieldRole.LOST, FieldRole.SENT), test="owd"),
        "throughput": Stream(
            "ps_throughput", (FieldRole.THROUGHPUT, FieldRole.RETRANSMITS), unwanted=_BYTES_AS_THROUGHPUT, test="tcp"
        ),
        TRACE_STREAM: Stream("ps_trace", (FieldRole.ROUTE,)),
    },
    fields={
        FieldRole.TIMESTAMP: ("timestamp",),
        FieldRole.SRC: ("src_host", "src"),
        FieldRole.DEST: ("dest_host", "dest"),
        FieldRole.SRC_SITE: ("src_netsite", "src_rcsite", "src_site"),
        FieldRole.DEST_SITE: ("dest_netsite", "dest_rcsite", "dest_site"),
        FieldRole.IP_VERSION: ("ipv6",),
        FieldRole.DELAY: ("delay_median",),
        FieldRole.DELAY_MEAN: ("delay_mean",),
        FieldRole.DELAY_SD: ("delay_sd",),
        FieldRole.PACKET_LOSS: ("packet_loss",),
        FieldRole.LOST: ("packets-lost",),
        FieldRole.SENT: ("packets-sent",),
        FieldRole.THROUGHPUT: ("throughput",),
        FieldRole.RETRANSMITS: ("retransmits",),
        FieldRole.ROUTE: ("hops",),
        FieldRole.TTLS: ("ttls",),
        FieldRole.ASNS: ("asns",),
        FieldRole.REACHED: ("destination_reached",),
    },
    upper_case_sites=True,
)
PERFSONAR5 = Profile(
    streams={
        # The pattern takes in latency and latencybg, which measure the same.
        "latency": Stream(
            "pscheduler_latency*",
            (*_DELAYS, FieldRole.BUCKET_WIDTH, FieldRole.PACKET_LOSS, FieldRole.SENT),
            test="owd",
            flags=(FieldRole.REVERSE,),
        ),
        RTT_STREAM: Stream(
            "pscheduler_rtt*", (FieldRole.RTT_SECONDS, FieldRole.PACKET_LOSS, FieldRole.SENT), test="rtt"
        ),
        "throughput": Stream(
            "pscheduler_throughput*",
            (FieldRole.THROUGHPUT, FieldRole.RETRANSMITS, FieldRole.UDP_SENT, FieldRole.UDP_LOST),
            test="tcp",
            flags=(FieldRole.REVERSE, FieldRole.UDP, FieldRole.STREAMS),
        ),
        TRACE_STREAM: Stream("pscheduler_trace*", (FieldRole.ROUTE,)),
    },
    fields={
        FieldRole.TIMESTAMP: ("pscheduler.start_time",),
        FieldRole.SRC: ("meta.source.hostname", "test.spec.source"),
        FieldRole.DEST: ("meta.destination.hostname", "test.spec.dest"),
        FieldRole.SRC_SITE: ("reference.display-set-source",),
        FieldRole.DEST_SITE: ("reference.display-set-dest",),
        FieldRole.IP_VERSION: ("meta.ip_version", "test.spec.ip-version"),
        FieldRole.DELAY: ("result.latency.median",),
        FieldRole.DELAY_MEAN: ("result.latency.mean",),
        FieldRole.DELAY_SD: ("result.latency.stddev",),
        FieldRole.BUCKET_WIDTH: ("test.spec.bucket-width",),
        FieldRole.PACKET_LOSS: ("result.packets.loss",),
        FieldRole.SENT: ("result.packets.sent",),
        FieldRole.RTT_SECONDS: ("result.rtt.mean",),
        FieldRole.THROUGHPUT: ("result.throughput",),
        FieldRole.RETRANSMITS: ("result.retransmits",),
        FieldRole.UDP_SENT: ("result.packets_sent",),
        FieldRole.UDP_LOST: ("result.packets_lost",),
        FieldRole.REVERSE: ("test.spec.reverse",),
        FieldRole.UDP: ("test.spec.udp",),
        FieldRole.STREAMS: ("test.spec.parallel",),
        FieldRole.ROUTE: ("result.hop.ip",),
        FieldRole.ASNS: ("result.hop.as_number",),
        FieldRole.PATHS: ("result.json",),  # pScheduler's own lists: only they have silent hops, and align AS numbers
    },
)
PROFILES = {"osg": OSG, "perfsonar5": PERFSONAR5}


def is_perfsonar5(archive: Archive) -> bool:
    """Tell whether the archive has perfSONAR 5's schema, and not OSG's."""
    return archive.profile == "perfsonar5"


def _refuse_unknown(section: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a key of the setting `archive.SECTION` that the profile does not have."""
    known_names = [str(name) for name in known]
    for name in given:
        if name not in known_names:
            raise InputError(f"unknown setting 'archive.{section}.{name}'; {nearest(name, known_names)}")


def profile_for(archive: Archive) -> Profile:
    """Return the archive's profile, with the user's own indices and fields in place of the usual ones."""
    profile = PROFILES[archive.profile]
    _refuse_unknown("indices", archive.indices, profile.streams)
    _refuse_unknown("fields", archive.fields, profile.fields)

    streams = dict(profile.streams)
    for name, index in archive.indices.items():
        streams[name] = replace(streams[name], index=index)
    fields = dict(profile.fields)
    for role, field in archive.fields.items():
        fields[role] = (field,) if field else ()
    return profile._replace(streams=streams, fields=fields)
