"""`iperf3 --json`, from the client or the server."""

from ....records.findings import Json
from ....records.series import UDP
from ..notes import Context


def recognises(document: Json) -> bool:
    return isinstance(document.get("start"), dict) and "end" in document and "intervals" in document


def rows(document: Json, context: Context) -> list[Json]:
    start, end = document["start"], document["end"]
    options, sockets = start.get("test_start", {}), next(iter(start.get("connected", [])), None)
    if not sockets or not end or document.get("error"):
        context.notes.set_aside["failed throughput test"] += 1
        return []
    udp, at_server = options.get("protocol") == "UDP", "accepted_connection" in start
    ends = [sockets["local_host"], start.get("connecting_to", {}).get("host") or sockets["remote_host"]]
    ends = ends[::-1] if at_server != bool(options.get("reverse")) else ends
    found = []
    for (src, dest), suffix in ((ends, ""), (ends[::-1], "_bidir_reverse")):
        # A sending server does not learn what arrived, and older versions give UDP only the sender's rate.
        received, sent = (
            end.get(f"sum_received{suffix}", {}),
            end.get(f"sum{suffix}") or end.get(f"sum_sent{suffix}", {}),
        )
        rate = received.get("bits_per_second") or sent.get("bits_per_second", 0) * (
            1 - sent.get("lost_percent", 0) / 100
        )
        if received or sent:
            row = {"timestamp": start["timestamp"]["timesecs"], "src": src, "dest": dest, "throughput": rate}
            row |= {"retransmits": sent["retransmits"]} if "retransmits" in sent else {}
            six = ":" in sockets["remote_host"] and "." not in sockets["remote_host"]
            found.append(row | {"ip_version": 6 if six else 4, "test": UDP if udp else "tcp"})
    return found
