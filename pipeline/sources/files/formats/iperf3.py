"""Reads what `iperf3 --json` writes, at the client or at the server."""

from ....records.encoding import Json
from ....records.series import TCP, UDP
from ..notes import Context
from .common import FAILED_THROUGHPUT_TEST

_WAY_BACK = "_bidir_reverse"  # ends the names of the sums for the second direction of `--bidir`


def recognises(document: Json) -> bool:
    """Tell whether the document is iperf3's report of one test."""
    return isinstance(document.get("start"), dict) and "end" in document and "intervals" in document


def _sender_and_receiver(start: Json, socket: Json) -> tuple[str, str]:
    """Return the host that sent and the one that received. The client sends, unless the test is reversed."""
    local = socket["local_host"]
    remote = start.get("connecting_to", {}).get("host") or socket["remote_host"]
    is_at_server = "accepted_connection" in start
    is_reversed = bool(start.get("test_start", {}).get("reverse"))
    if is_at_server == is_reversed:
        return local, remote
    return remote, local


def _measured(end: Json, suffix: str) -> Json | None:
    """Return the throughput and the retransmits of one direction, or None if it was not tested."""
    received = end.get(f"sum_received{suffix}", {})
    sent = end.get(f"sum{suffix}") or end.get(f"sum_sent{suffix}", {})
    rate = received.get("bits_per_second")
    if not rate:
        # A sending server does not learn what arrived, and older versions give UDP only the sender's rate.
        rate = sent.get("bits_per_second", 0) * (1 - sent.get("lost_percent", 0) / 100)
    if not (received or sent):
        return None
    cells = {"throughput": rate}
    if "retransmits" in sent:
        cells["retransmits"] = sent["retransmits"]
    return cells


def _ip_version(address: str) -> int:
    """Return 4 or 6. An IPv4 address that is mapped into IPv6, such as `::ffff:192.0.2.1`, counts as 4."""
    return 6 if ":" in address and "." not in address else 4


def rows(document: Json, context: Context) -> list[Json]:
    """Return a row for each direction that was tested. A failed test is set aside."""
    start = document["start"]
    socket = next(iter(start.get("connected", [])), None)
    has_finished = document["end"] and not document.get("error")
    if not (socket and has_finished):
        context.notes.set_aside[FAILED_THROUGHPUT_TEST] += 1
        return []
    test = UDP if start.get("test_start", {}).get("protocol") == "UDP" else TCP
    sender, receiver = _sender_and_receiver(start, socket)

    directions = []
    for src, dest, suffix in ((sender, receiver, ""), (receiver, sender, _WAY_BACK)):
        if measured := _measured(document["end"], suffix):
            row = {"timestamp": start["timestamp"]["timesecs"], "src": src, "dest": dest}
            row |= measured
            row |= {"ip_version": _ip_version(socket["remote_host"]), "test": test}
            row["num_streams"] = start.get("test_start", {}).get("num_streams")
            directions.append(row)
    return directions
