"""RIPE Atlas results. Only pings are read; an `avg` of -1 means that none came back."""

from statistics import median

from ....records.findings import Json
from ....records.series import RTT
from ..notes import Context
from .common import not_ours


def recognises(document: Json) -> bool:
    return "prb_id" in document and "timestamp" in document and ("type" in document or "rcvd" in document)


def rows(document: Json, context: Context) -> list[Json]:
    if (kind := str(document.get("type") or "ping").strip().lower()) != "ping":
        return not_ours(f"RIPE Atlas {kind}", context)
    replies = [float(each["rtt"]) for each in document.get("result") or [] if each.get("rtt") and not each.get("dup")]
    sent, received, average = (float(document.get(name) or 0) for name in ("sent", "rcvd", "avg"))
    return [
        {
            "timestamp": document["timestamp"],
            "src": f"probe-{document['prb_id']}",  # its address changes, and is often private
            "dest": document.get("dst_name") or document.get("dst_addr"),
            "ip_version": document.get("af"),
            "test": RTT,
            "rtt": median(replies) if replies else average if average > 0 else None,
            "packet_loss": 1 - min(received or len(replies), sent) / sent if sent else None,
            "packets_sent": sent,
        }
    ]
