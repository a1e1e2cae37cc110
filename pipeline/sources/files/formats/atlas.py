"""RIPE Atlas results. Pings and traceroutes are read; an `avg` of -1 means that none came back."""

from statistics import median

from ....measurements.paths import MAX_HOPS, path_text
from ....records.findings import Json
from ....records.series import RTT
from ..notes import Context
from .common import not_ours


def recognises(document: Json) -> bool:
    return "prb_id" in document and "timestamp" in document and ("type" in document or "rcvd" in document)


def _hop(probes: Json) -> Json:
    replies = (each["from"] for each in probes.get("result") or [] if each.get("from") and "late" not in each)
    return {"ttl": probes.get("hop"), "ip": next(replies, "*")}


def rows(document: Json, context: Context) -> list[Json]:
    row = {
        "timestamp": document["timestamp"],
        "src": f"probe-{document['prb_id']}",  # its address changes, and is often private
        "dest": document.get("dst_name") or document.get("dst_addr"),
        "ip_version": document.get("af"),
    }
    if (kind := str(document.get("type") or "ping").strip().lower()) == "traceroute":
        hops = [_hop(each) for each in document.get("result") or [] if "hop" in each]
        # After a run of silent hops, a probe tries once more at the largest time to live.
        return [row | {"hops": path_text([x for x in hops if x["ttl"] != MAX_HOPS or x["ip"] == "*"])}]
    if kind != "ping":
        return not_ours(f"RIPE Atlas {kind}", context)
    replies = [float(each["rtt"]) for each in document.get("result") or [] if each.get("rtt") and not each.get("dup")]
    sent, received, average = (float(document.get(name) or 0) for name in ("sent", "rcvd", "avg"))
    return [
        row
        | {
            "test": RTT,
            "rtt": median(replies) if replies else average if average > 0 else None,
            "packet_loss": 1 - min(received or len(replies), sent) / sent if sent else None,
            "packets_sent": sent,
        }
    ]
