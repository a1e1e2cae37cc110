"""Reads the pings and traceroutes among RIPE Atlas results."""

from statistics import median

from ....measurements.paths import MAX_HOPS, SILENT, path_text
from ....records.encoding import Json
from ....records.series import RTT
from ..notes import Context
from .common import note_other_metric


def recognises(document: Json) -> bool:
    """Tell whether the document is the result of an Atlas probe."""
    is_of_a_probe = "prb_id" in document and "timestamp" in document
    return is_of_a_probe and ("type" in document or "rcvd" in document)


def _address(hop: Json) -> object:
    """Return the first address that replied in time at one hop of a traceroute, or SILENT."""
    for reply in hop.get("result") or []:
        if reply.get("from") and "late" not in reply:
            return reply["from"]
    return SILENT


def _traceroute(document: Json) -> Json:
    """Return the path of a traceroute, and whether it reached its target if that can be told."""
    target = document.get("dst_addr")
    hops = []
    has_arrived = False
    for hop in document.get("result") or []:
        if "hop" not in hop:
            continue
        address = _address(hop)
        has_arrived |= any(reply.get("from") == target for reply in hop.get("result") or [])
        # After a run of silent hops, a probe tries once more at the largest time to live. That reply has no place.
        if hop["hop"] != MAX_HOPS or address == SILENT:
            hops.append({"ttl": hop["hop"], "ip": address})
    return {"hops": path_text(hops), "reached": has_arrived if target and hops else None}


def _ping(document: Json) -> Json:
    """Return the round-trip time and the loss of a ping. The time is the median of its replies, if they are listed."""
    replies = document.get("result") or []
    first_replies = [reply for reply in replies if not reply.get("dup")]
    round_trips = [float(reply["rtt"]) for reply in first_replies if reply.get("rtt")]
    sent = float(document.get("sent") or 0)
    received = float(document.get("rcvd") or 0) or len(round_trips)
    average = float(document.get("avg") or 0)  # -1 if none came back

    rtt = None
    if round_trips:
        rtt = median(round_trips)
    elif average > 0:
        rtt = average
    loss = 1 - min(received, sent) / sent if sent else None
    return {"test": RTT, "rtt": rtt, "packet_loss": loss, "packets_sent": sent}


def rows(document: Json, context: Context) -> list[Json]:
    """Return the row of a ping or a traceroute. Any other kind of result is set aside."""
    row = {
        "timestamp": document["timestamp"],
        "src": f"probe-{document['prb_id']}",  # its address changes, and is often private
        "dest": document.get("dst_name") or document.get("dst_addr"),
        "ip_version": document.get("af"),
    }
    kind = str(document.get("type") or "ping").strip().lower()
    if kind == "traceroute":
        return [row | _traceroute(document)]
    if kind == "ping":
        return [row | _ping(document)]
    note_other_metric(f"RIPE Atlas {kind}", context)
    return []
