"""Works out from a column's header what the column holds."""

import re
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from .notes import Context


class ColumnRole(StrEnum):
    """What a column can hold. The text is the name that `--column` takes."""

    TIMESTAMP = "timestamp"
    SRC = "src"
    DEST = "dest"
    LINK = "link"
    SRC_SITE = "src_site"
    DEST_SITE = "dest_site"
    IP_VERSION = "ip_version"
    IPV6 = "ipv6"
    TEST = "test"
    REVERSE = "reverse"
    UDP = "udp"
    STREAMS = "streams"
    UDP_SENT = "udp_sent"
    UDP_LOST = "udp_lost"
    DELAY = "delay"
    DELAY_MEAN = "delay_mean"
    DELAY_SD = "delay_sd"
    RTT = "rtt"
    PACKET_LOSS = "packet_loss"
    LOST = "lost"
    SENT = "sent"
    THROUGHPUT = "throughput"
    RETRANSMITS = "retransmits"
    BUCKET_WIDTH = "bucket_width"
    ROUTE = "route"
    TTLS = "ttls"
    ASNS = "asns"
    REACHED = "reached"
    METRIC = "metric"
    VALUE = "value"


class Meaning(NamedTuple):
    """What a header says about its column."""

    role: ColumnRole
    rank: int  # of several columns with one role, that with the lowest rank is the best
    unit: str | None = None


class Column(NamedTuple):
    """A column of a table, with the unit that its header gives."""

    header: str
    unit: str | None


Roles = dict[ColumnRole, list[Column]]  # the columns of each role that a table has, best first

VALUE_ROLES = (
    ColumnRole.DELAY,
    ColumnRole.DELAY_MEAN,
    ColumnRole.DELAY_SD,
    ColumnRole.RTT,
    ColumnRole.PACKET_LOSS,
    ColumnRole.LOST,
    ColumnRole.THROUGHPUT,
    ColumnRole.ROUTE,
)

# The known headers of each role. Earlier ones win over later ones: a host's name is better than its address.
_HEADERS = {
    ColumnRole.TIMESTAMP: "timestamp time datetime date_time time_stamp epoch ts pscheduler_start_time start_time date",
    ColumnRole.SRC: "src_host source_host meta_source_hostname src source source_hostname test_spec_source from",
    ColumnRole.DEST: "dest_host destination_host dst_host meta_destination_hostname dest destination dst "
    "test_spec_dest target to",
    ColumnRole.LINK: "link pair series probe host hostname",
    ColumnRole.SRC_SITE: "src_netsite src_rcsite src_site source_site reference_display_set_source",
    ColumnRole.DEST_SITE: "dest_netsite dest_rcsite dest_site destination_site dst_site reference_display_set_dest",
    ColumnRole.IP_VERSION: "ip_version meta_ip_version",
    ColumnRole.IPV6: "ipv6",
    ColumnRole.TEST: "test test_type protocol",
    ColumnRole.REVERSE: "test_spec_reverse",
    ColumnRole.UDP: "test_spec_udp",
    ColumnRole.STREAMS: "streams parallel num_streams test_spec_parallel",
    ColumnRole.UDP_SENT: "udp_sent",
    ColumnRole.UDP_LOST: "udp_lost",
    ColumnRole.DELAY: "delay delay_median owd one_way_delay latency median_delay result_latency_median",
    ColumnRole.DELAY_MEAN: "delay_mean mean_delay result_latency_mean",
    ColumnRole.DELAY_SD: "delay_sd delay_stddev jitter result_latency_stddev",
    ColumnRole.RTT: "rtt round_trip_time ping ping_time ping_latency",
    ColumnRole.PACKET_LOSS: "packet_loss loss packetloss loss_rate packet_loss_rate result_packets_loss",
    ColumnRole.LOST: "packets_lost result_packets_lost",
    ColumnRole.SENT: "packets_sent result_packets_sent",
    ColumnRole.THROUGHPUT: "throughput bandwidth result_throughput download download_speed",
    ColumnRole.RETRANSMITS: "retransmits result_retransmits",
    ColumnRole.BUCKET_WIDTH: "test_spec_bucket_width",
    ColumnRole.ROUTE: "route hops result_hop_ip",
    ColumnRole.TTLS: "ttls",
    ColumnRole.ASNS: "asns result_hop_as_number",
    ColumnRole.REACHED: "reached",
    ColumnRole.METRIC: "metric metric_name field",
    ColumnRole.VALUE: "value",
}
# What Kibana wraps around a field's name.
_DECORATION = re.compile(
    r"^(top (\d+ )?values of|average( of)?|avg|median of|mean of|max(imum)?( of)?|last value of) "
    r"|(\.keyword)?(: (de|a)scending)?$| per (\d+ )?(second|minute|hour|day)s?$|^_source\.|^fields\."
)
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[]\s*([^()\[\]]{1,24}?)\s*[)\]]\s*$")
_UNIT_AS_SUFFIX = re.compile(
    r"[\s_]+(?:in[\s_])?(ms|us|µs|ns|s|sec|seconds|%|pct|percent|fraction|utc|[kmgt]?(?:bps|bit/s|b/s))$", re.I
)
_LONGEST_HEADER = 200  # characters
_AT_SIGN_PENALTY = 20  # in ranks. An archive's @timestamp is when a result was stored, so any other time is better
_MOST_HEADERS_LISTED = 30


def _index_known_headers() -> dict[str, Meaning]:
    """Return the meaning of each known header. The keys have no underscores, so that `srcHost` is found too."""
    meanings = {}
    for role, headers in _HEADERS.items():
        for rank, header in enumerate(headers.split()):
            meanings[header.replace("_", "")] = Meaning(role, rank)
    return meanings


_MEANINGS = _index_known_headers()


def plain(header: str) -> str:
    """Return the header in lower case, with underscores between its words: `Packet-Loss ` gives `packet_loss`."""
    return re.sub(r"[\W_]+", "_", header.strip().lower()).strip("_")


def split_unit(header: str) -> tuple[str, str | None]:
    """Split a header such as `delay (ms)` or `delay_ms` into its name and its unit, which is None if it has none."""
    match = _UNIT_IN_BRACKETS.search(header) or _UNIT_AS_SUFFIX.search(header.strip())
    if not match:
        return header, None
    return header.strip()[: match.start()], match[1]


def meaning_of(header: str) -> Meaning | None:
    """Return what a header says, or None if it is not known. It is tried whole, then with a unit split off."""
    if len(header) > _LONGEST_HEADER:
        return None
    whole = (header, "%" if "%" in header else None)
    for name, unit in (whole, split_unit(header.strip())):
        undecorated = _DECORATION.sub("", name.strip().lower())
        known = _MEANINGS.get(plain(undecorated).replace("_", ""))
        if known:
            penalty = _AT_SIGN_PENALTY if header.strip().startswith("@") else 0
            return Meaning(known.role, known.rank + penalty, unit)
    return None


def role_of(header: str) -> ColumnRole | None:
    """Return the role of a column with this header, or None if the header is not known."""
    meaning = meaning_of(header)
    return meaning.role if meaning else None


def _columns_named_by_user(headers: list[str], context: Context) -> dict[ColumnRole, Column]:
    """Return the column that `--column ROLE=HEADER` names for each role. A role may be given as a known header."""
    columns = {}
    for role_name, wanted in context.options.columns.items():
        try:
            role = role_of(role_name) or ColumnRole(role_name)
        except ValueError:
            raise context.error(f"input.columns: {role_name!r} is not one of {', '.join(ColumnRole)}") from None
        matching = [header for header in headers if plain(header) == plain(wanted)]
        if not matching:
            available = ", ".join(headers[:_MOST_HEADERS_LISTED])
            raise context.error(f"has no column {wanted!r} to use as {role}; it has {available}")
        _, unit = split_unit(matching[0])
        columns[role] = Column(matching[0], unit)
    return columns


def assign_roles(headers: Iterable[str], context: Context) -> Roles:
    """Return the columns of each role, best first. A column that the user has named takes its role alone."""
    headers = list(headers)
    named = _columns_named_by_user(headers, context)
    taken = {column.header for column in named.values()}

    recognised: dict[str, Meaning] = {}
    for header in headers:
        if header in taken:
            continue
        meaning = meaning_of(header)
        if meaning and meaning.role not in named:
            recognised[header] = meaning

    roles: Roles = {}
    for header in sorted(recognised, key=lambda header: recognised[header].rank):
        meaning = recognised[header]
        roles.setdefault(meaning.role, []).append(Column(header, meaning.unit))
    for role, column in named.items():
        roles[role] = [column]
    return roles
