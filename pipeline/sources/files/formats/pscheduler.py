"""A run as pScheduler's API and archivers give it, or as perfSONAR 5 stores it."""

import re
from typing import Any

from ....measurements.paths import path_text
from ....records.findings import Json
from ....records.series import RTT, UDP
from ..notes import Context
from .common import histogram, not_ours

_TESTS = {"latency": "owd", "latencybg": "owd", "rtt": RTT, "throughput": "tcp", "trace": None}
# A run from the API names its task, not its test. These keys of a result tell the type.
_TELLTALES = {
    "summary": "throughput",
    "histogram-latency": "latency",
    "roundtrips": "rtt",
    "mean": "rtt",
    "paths": "trace",
    "hop": "trace",
}


def _milliseconds(value: Any) -> float | None:
    match = re.fullmatch(r"PT([\d.]+(?:e-?\d+)?)S", str(value))
    return 1000 * float(match[1]) if match else 1000 * value if isinstance(value, int | float) else None


def _ends(run: Json, spec: Json) -> Json:
    meta, sites, participants = (
        run.get("meta", {}),
        run.get("reference") or {},
        [*run.get("participants", []), None, None],
    )
    src = meta.get("source", {}).get("hostname") or spec.get("source") or participants[0]
    dest = meta.get("destination", {}).get("hostname") or spec.get("dest") or participants[1]
    ends = [(src, sites.get("display-set-source")), (dest, sites.get("display-set-dest"))]
    (src, src_site), (dest, dest_site) = ends[::-1] if spec.get("reverse") is True else ends
    named = {"src": src, "dest": dest, "src_site": src_site, "dest_site": dest_site} if src and dest else {}
    return named | {"ip_version": meta.get("ip_version") or spec.get("ip-version")}


def _latency(result: Json, spec: Json) -> Json:
    scale, stored = float(spec.get("bucket-width", 0.001)) * 1000, result.get("latency", {})
    row = histogram(result["histogram-latency"], scale) if "histogram-latency" in result else {}
    names = {"delay": "median", "delay_mean": "mean", "delay_sd": "stddev"}
    return row | {name: stored[key] * scale for name, key in names.items() if stored.get(key) is not None}


def _packets(result: Json) -> Json:
    stored = result.get("packets", {})
    if sent := result.get("packets-sent"):
        return {
            "packet_loss": result.get("packets-lost", sent - result.get("packets-received", 0)) / sent,
            "packets_sent": sent,
        }
    return {
        "packet_loss": stored.get("loss", result.get("loss")),
        "packets_sent": stored.get("sent", result.get("sent")),
    }


def _throughput(result: Json, udp: bool) -> Json:
    summary = result.get("summary", {}).get("summary", {})
    rate = result.get("throughput", summary.get("throughput-bits"))
    sent, lost = summary.get("sent", result.get("packets_sent")), summary.get("lost", result.get("packets_lost"))
    if udp and sent and lost is not None:
        return {"throughput": rate, "udp_sent": sent, "udp_lost": lost}
    if udp:
        return {"throughput": summary.get("receiver-throughput-bits", rate)}
    return {"throughput": rate, "retransmits": result.get("retransmits", summary.get("retransmits"))}


def recognises(document: Json) -> bool:
    return "result-merged" in document or all(isinstance(document.get(key), dict) for key in ("test", "result"))


def rows(document: Json, context: Context) -> list[Json]:
    test, result = document.get("test", {}), document.get("result-merged") or document.get("result") or {}
    spec, kind = (
        test.get("spec", {}),
        test.get("type") or next((x for key, x in _TELLTALES.items() if key in result), None),
    )
    kind = kind or next((key for key in ("throughput", "latency", "rtt") if key in result), None)
    if result.get("succeeded") is False or not result:
        context.notes.set_aside[
            "failed throughput test" if kind == "throughput" else "tests that failed or have not run"
        ] += 1
        return []
    if kind not in _TESTS:
        return not_ours(str(kind or "an unknown test"), context)
    udp = spec.get("udp") is True or (not spec and "lost" in result.get("summary", {}).get("summary", {}))
    if kind == "throughput":
        measured = _throughput(result, udp)
    elif kind == "trace":
        paths, hop = result.get("paths") or result.get("json"), result.get("hop", {})
        measured = {"route": path_text(paths[0]) if paths else path_text(hop.get("ip"), asns=hop.get("as_number"))}
    elif kind == "rtt":
        mean = result["rtt"].get("mean") if isinstance(result.get("rtt"), dict) else result.get("mean")
        measured = _packets(result) | {"rtt": _milliseconds(mean)}
    else:
        measured = _packets(result) | _latency(result, spec)
    time = document.get("pscheduler", {}).get("start_time") or document.get("schedule", {}).get("start")
    row = {"timestamp": time or document.get("start-time"), "test": UDP if udp else _TESTS[kind]}
    return [row | _ends(document, spec) | {name: value for name, value in measured.items() if value not in (None, "")}]
