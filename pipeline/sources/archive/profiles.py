"""Where each kind of archive keeps what."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ....conf import InputError
from ....conf.connections import Archive
from ....conf.section import nearest
from ...records.findings import Json


@dataclass(frozen=True)
class Stream:
    """One kind of document."""

    index: str | None
    values: tuple[str, ...]  # the roles read from it
    unwanted: Json | None = None  # a query for documents to leave out
    test: str | None = None
    marks: tuple[str, ...] = ()  # the roles that, beside its ends, say which link a document is of


class Profile(NamedTuple):
    streams: dict[str, Stream]
    fields: dict[str, tuple[str, ...]]  # role -> fields; a document's value is the first that it has
    upper_case_sites: bool = False


PATH_ROLES = ("route", "ttls", "asns", "paths")  # read from `_source`, since doc values lose their order

# Until 2023-09-25 the newer ingest, which alone writes ingest_timestamp, stored bytes as throughput.
_BYTES_AS_THROUGHPUT = {
    "bool": {
        "filter": [
            {"exists": {"field": "ingest_timestamp"}},
            {"range": {"timestamp": {"lt": 1695686400000, "format": "epoch_millis"}}},
        ]
    }
}
OSG = Profile(
    streams={
        "delay": Stream("ps_owd", ("delay", "delay_mean", "delay_sd"), test="owd"),
        "packet_loss": Stream("ps_packetloss", ("packet_loss", "lost", "sent"), test="owd"),
        "throughput": Stream("ps_throughput", ("throughput", "retransmits"), _BYTES_AS_THROUGHPUT, "tcp"),
        "trace": Stream("ps_trace", ("route",)),
    },
    fields={
        "timestamp": ("timestamp",),
        "src": ("src_host", "src"),
        "dest": ("dest_host", "dest"),
        "src_site": ("src_netsite", "src_rcsite", "src_site"),
        "dest_site": ("dest_netsite", "dest_rcsite", "dest_site"),
        "ip_version": ("ipv6",),
        "delay": ("delay_median",),
        "delay_mean": ("delay_mean",),
        "delay_sd": ("delay_sd",),
        "packet_loss": ("packet_loss",),
        "lost": ("packets-lost",),
        "sent": ("packets-sent",),
        "throughput": ("throughput",),
        "retransmits": ("retransmits",),
        "route": ("hops",),
        "ttls": ("ttls",),
        "asns": ("asns",),
        "reached": ("destination_reached",),
    },
    upper_case_sites=True,
)
PERFSONAR5 = Profile(
    streams={
        # The pattern takes in latency and latencybg, which measure the same.
        "latency": Stream(
            "pscheduler_latency*",
            ("delay", "delay_mean", "delay_sd", "bucket_width", "packet_loss", "sent"),
            test="owd",
            marks=("reverse",),
        ),
        "rtt": Stream("pscheduler_rtt*", ("rtt_seconds", "packet_loss", "sent"), test="rtt"),
        "throughput": Stream(
            "pscheduler_throughput*",
            ("throughput", "retransmits", "udp_sent", "udp_lost"),
            test="tcp",
            marks=("reverse", "udp"),
        ),
        "trace": Stream("pscheduler_trace*", ("route",)),
    },
    fields={
        "timestamp": ("pscheduler.start_time",),
        "src": ("meta.source.hostname", "test.spec.source"),
        "dest": ("meta.destination.hostname", "test.spec.dest"),
        "src_site": ("reference.display-set-source",),
        "dest_site": ("reference.display-set-dest",),
        "ip_version": ("meta.ip_version", "test.spec.ip-version"),
        "delay": ("result.latency.median",),
        "delay_mean": ("result.latency.mean",),
        "delay_sd": ("result.latency.stddev",),
        "bucket_width": ("test.spec.bucket-width",),
        "packet_loss": ("result.packets.loss",),
        "sent": ("result.packets.sent",),
        "rtt_seconds": ("result.rtt.mean",),
        "throughput": ("result.throughput",),
        "retransmits": ("result.retransmits",),
        "udp_sent": ("result.packets_sent",),
        "udp_lost": ("result.packets_lost",),
        "reverse": ("test.spec.reverse",),
        "udp": ("test.spec.udp",),
        "route": ("result.hop.ip",),
        "asns": ("result.hop.as_number",),
        "paths": ("result.json",),  # pScheduler's own lists: only they have silent hops, and align AS numbers
    },
)
PROFILES = {"osg": OSG, "perfsonar5": PERFSONAR5}


def profile_for(archive: Archive) -> Profile:
    """The named profile with the user's indices and fields."""
    profile = PROFILES[archive.profile]
    for section, given, known in (
        ("indices", archive.indices, profile.streams),
        ("fields", archive.fields, profile.fields),
    ):
        for name in given.keys() - known.keys():
            raise InputError(f"unknown setting 'archive.{section}.{name}'; {nearest(name, known)}")
    streams = {
        name: replace(each, index=archive.indices.get(name, each.index)) for name, each in profile.streams.items()
    }
    fields = {role: (field,) if field else () for role, field in archive.fields.items()}
    return profile._replace(streams=streams, fields=profile.fields | fields)
