"""What a column header means."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from .notes import Context

# The first names of a role win over later ones: a host's name is better than its address.
_NAMES = {
    "timestamp": "timestamp time datetime date_time time_stamp epoch ts pscheduler_start_time start_time date",
    "src": "src_host source_host meta_source_hostname src source source_hostname test_spec_source from",
    "dest": "dest_host destination_host dst_host meta_destination_hostname dest destination dst test_spec_dest"
    " target to",
    "link": "link pair series probe host hostname",
    "src_site": "src_netsite src_rcsite src_site source_site reference_display_set_source",
    "dest_site": "dest_netsite dest_rcsite dest_site destination_site dst_site reference_display_set_dest",
    "ip_version": "ip_version meta_ip_version",
    "ipv6": "ipv6",
    "test": "test test_type protocol",
    "reverse": "test_spec_reverse",
    "udp": "test_spec_udp",
    "udp_sent": "udp_sent",
    "udp_lost": "udp_lost",
    "delay": "delay delay_median owd one_way_delay latency median_delay result_latency_median",
    "delay_mean": "delay_mean mean_delay result_latency_mean",
    "delay_sd": "delay_sd delay_stddev jitter result_latency_stddev",
    "rtt": "rtt round_trip_time ping ping_time ping_latency",
    "packet_loss": "packet_loss loss packetloss loss_rate packet_loss_rate result_packets_loss",
    "lost": "packets_lost result_packets_lost",
    "sent": "packets_sent result_packets_sent",
    "throughput": "throughput bandwidth result_throughput download download_speed",
    "retransmits": "retransmits result_retransmits",
    "bucket_width": "test_spec_bucket_width",
    "route": "route hops result_hop_ip",
    "ttls": "ttls",
    "asns": "asns result_hop_as_number",
    "metric": "metric metric_name field",
    "value": "value",
}
ROLES = tuple(_NAMES)
VALUE_ROLES = ("delay", "delay_mean", "delay_sd", "rtt", "packet_loss", "lost", "throughput", "route")
_ROLE_OF = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
_SQUEEZED = {name.replace("_", ""): found for name, found in _ROLE_OF.items()}
# What Kibana wraps around a field's name.
_DECORATION = re.compile(
    r"^(top (\d+ )?values of|average( of)?|avg|median of|mean of|max(imum)?( of)?|last value of) "
    r"|(\.keyword)?(: (de|a)scending)?$| per (\d+ )?(second|minute|hour|day)s?$|^_source\.|^fields\."
)
_BRACKETED = re.compile(r"\s*[(\[]\s*([^()\[\]]{1,24}?)\s*[)\]]\s*$")
_UNIT_SUFFIX = re.compile(
    r"[\s_]+(?:in[\s_])?(ms|us|µs|ns|s|sec|seconds|%|pct|percent|fraction|utc|[kmgt]?(?:bps|bit/s|b/s))$", re.I
)


class Column(NamedTuple):
    header: str
    unit: str | None


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "_", header.strip().lower()).strip("_")


def split_unit(header: str) -> tuple[str, str | None]:
    match = _BRACKETED.search(header) or _UNIT_SUFFIX.search(header.strip())
    return (header.strip()[: match.start()], match[1]) if match else (header, None)


def role_of(header: str) -> tuple[str, int, str | None] | None:
    """Role, rank among that role's names, and the unit that the header gives."""
    if len(header) > 200:
        return None
    for name, unit in ((header, "%" if "%" in header else None), split_unit(header.strip())):
        name = plain(_DECORATION.sub("", name.strip().lower()))
        if found := _SQUEEZED.get(name.replace("_", "")):
            # An archive's @timestamp is when a result was stored, so any other time is better.
            return found[0], found[1] + 20 * header.strip().startswith("@"), unit
    return None


def assign_roles(headers: Iterable[str], context: Context) -> dict[str, list[Column]]:
    """For each role, its columns, best first. Columns named in the options take the role alone."""
    headers, ranked = list(headers), []
    named: dict[str, list[Column]] = {}
    for role, wanted in context.options.columns.items():
        role = (role_of(role) or (role,))[0]
        if role not in ROLES:
            raise context.error(f"input.columns: {role!r} is not one of {', '.join(ROLES)}")
        header = next((each for each in headers if wanted == each or plain(wanted) == plain(each)), None)
        if header is None:
            raise context.error(f"has no column {wanted!r} to use as {role}; it has {', '.join(headers[:30])}")
        named[role] = [Column(header, split_unit(header)[1])]
    taken = {columns[0].header for columns in named.values()}
    for header in headers:
        if header not in taken and (found := role_of(header)) and found[0] not in named:
            ranked.append((found, header))
    roles: dict[str, list[Column]] = {}
    for (role, _, unit), header in sorted(ranked, key=lambda item: item[0][1]):
        roles.setdefault(role, []).append(Column(header, unit))
    return roles | named
