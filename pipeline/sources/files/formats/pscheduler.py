"""Reads a run as pScheduler's API and archivers give it, or as perfSONAR 5 stores it."""

import re
from enum import StrEnum

from ....measurements.paths import path_text
from ....records.encoding import Json
from ....records.series import RTT, TCP, UDP
from ..columns import ColumnRole, plain
from ..kinds import OWD
from ..notes import Context
from .common import FAILED_THROUGHPUT_TEST, histogram, note_other_metric


class _RunType(StrEnum):
    """pScheduler's names for the tests that are read."""

    LATENCY = "latency"
    LATENCY_IN_BACKGROUND = "latencybg"
    RTT = "rtt"
    THROUGHPUT = "throughput"
    TRACE = "trace"


_KIND_OF_TEST: dict[object, str | None] = {
    _RunType.LATENCY: OWD,
    _RunType.LATENCY_IN_BACKGROUND: OWD,
    _RunType.RTT: RTT,
    _RunType.THROUGHPUT: TCP,
    _RunType.TRACE: None,
}
# A run from the API names its task, not its test. The first of these keys that its result has tells the type.
_TYPE_BY_RESULT_KEY = {
    "summary": _RunType.THROUGHPUT,
    "histogram-latency": _RunType.LATENCY,
    "roundtrips": _RunType.RTT,
    "mean": _RunType.RTT,
    "paths": _RunType.TRACE,
    "hop": _RunType.TRACE,
    "throughput": _RunType.THROUGHPUT,
    "latency": _RunType.LATENCY,
    "rtt": _RunType.RTT,
}
_HEADER_OF_STATISTIC = {"median": "delay", "mean": "delay_mean", "stddev": "delay_sd"}
_USUAL_BUCKET_WIDTH = 0.001  # seconds
_MS_PER_SECOND = 1000


def recognises(document: Json) -> bool:
    """Tell whether the document is a run: it has a merged result, or a test and a result."""
    if "result-merged" in document:
        return True
    return isinstance(document.get("test"), dict) and isinstance(document.get("result"), dict)


def _type_by_result(result: Json) -> _RunType | None:
    """Return the type of test that gives a result of this shape."""
    for key, run_type in _TYPE_BY_RESULT_KEY.items():
        if key in result:
            return run_type
    return None


def _start_time(run: Json) -> object:
    """Return when the run started, as perfSONAR 5, an archiver or the API writes it."""
    stored = run.get("pscheduler", {}).get("start_time")
    return stored or run.get("schedule", {}).get("start") or run.get("start-time")


def _link(run: Json, spec: Json) -> Json:
    """Return the cells that name the link of a run. In a reverse test the destination sends."""
    meta = run.get("meta", {})
    reference = run.get("reference") or {}
    participants = iter(run.get("participants", []))
    first_participant = next(participants, None)
    second_participant = next(participants, None)
    src = meta.get("source", {}).get("hostname") or spec.get("source") or first_participant
    dest = meta.get("destination", {}).get("hostname") or spec.get("dest") or second_participant
    src_site = reference.get("display-set-source")
    dest_site = reference.get("display-set-dest")
    version = meta.get("ip_version") or spec.get("ip-version")
    if not (src and dest):
        return {"ip_version": version}
    if spec.get("reverse") is True:
        return {"src": dest, "dest": src, "src_site": dest_site, "dest_site": src_site, "ip_version": version}
    return {"src": src, "dest": dest, "src_site": src_site, "dest_site": dest_site, "ip_version": version}


def _one_way_delay(result: Json, spec: Json) -> Json:
    """Return the delay in ms. Stored statistics win over those of the histogram; both count in buckets."""
    ms_per_bucket = float(spec.get("bucket-width", _USUAL_BUCKET_WIDTH)) * _MS_PER_SECOND
    cells: Json = {}
    if "histogram-latency" in result:
        cells = histogram(result["histogram-latency"], ms_per_bucket)
    stored = result.get("latency", {})
    for statistic, header in _HEADER_OF_STATISTIC.items():
        if stored.get(statistic) is not None:
            cells[header] = stored[statistic] * ms_per_bucket
    return cells


def _round_trip_ms(result: Json) -> float | None:
    """Return the mean round-trip time. The result has it in seconds, as a number or as a duration like `PT0.04S`."""
    statistics = result["rtt"] if isinstance(result.get("rtt"), dict) else result
    mean = statistics.get("mean")
    if duration := re.fullmatch(r"PT([\d.]+(?:e-?\d+)?)S", str(mean)):
        return _MS_PER_SECOND * float(duration[1])
    if isinstance(mean, int | float):
        return _MS_PER_SECOND * mean
    return None


def _loss(result: Json) -> Json:
    """Return the loss and the packets sent, from pScheduler's own counts or else from what perfSONAR 5 stores."""
    if sent := result.get("packets-sent"):
        lost = result.get("packets-lost", sent - result.get("packets-received", 0))
        return {"packet_loss": lost / sent, "packets_sent": sent}
    stored = result.get("packets", {})
    return {
        "packet_loss": stored.get("loss", result.get("loss")),
        "packets_sent": stored.get("sent", result.get("sent")),
    }


def _summary(result: Json) -> Json:
    """Return the sums over all streams of a throughput test."""
    summary: Json = result.get("summary", {}).get("summary", {})
    return summary


def _throughput(result: Json, is_udp: bool) -> Json:
    """Return the throughput. A UDP sender keeps its rate whatever is lost, so what arrived has to be given too."""
    summary = _summary(result)
    rate = result.get("throughput", summary.get("throughput-bits"))
    if not is_udp:
        return {"throughput": rate, "retransmits": result.get("retransmits", summary.get("retransmits"))}
    sent = summary.get("sent", result.get("packets_sent"))
    lost = summary.get("lost", result.get("packets_lost"))
    if sent and lost is not None:
        return {"throughput": rate, "udp_sent": sent, "udp_lost": lost}
    return {"throughput": summary.get("receiver-throughput-bits", rate)}


def _path(result: Json) -> str:
    """Return the first path of a traceroute, from pScheduler's own lists or else from perfSONAR 5's."""
    paths = result.get("paths") or result.get("json")
    if paths:
        return path_text(paths[0])
    hops = result.get("hop", {})
    return path_text(hops.get("ip"), asns=hops.get("as_number"))


def _measured(run_type: object, result: Json, spec: Json, is_udp: bool) -> Json:
    """Return what a run of this type measured."""
    if run_type == _RunType.THROUGHPUT:
        return _throughput(result, is_udp)
    if run_type == _RunType.TRACE:
        return {"route": _path(result)}
    if run_type == _RunType.RTT:
        return _loss(result) | {"rtt": _round_trip_ms(result)}
    return _loss(result) | _one_way_delay(result, spec)


def _named_part_of_spec(spec: Json, context: Context) -> Json:
    """Return the cell for `--column test=NAME`, if that names a field of the spec, as `duration` or in full."""
    header = context.options.columns.get(ColumnRole.TEST)
    if header is None:
        return {}
    wanted = plain(header).removeprefix("test_").removeprefix("spec_")
    for name, value in spec.items():
        if plain(name) == wanted:
            return {header: str(value)}
    return {}


def rows(document: Json, context: Context) -> list[Json]:
    """Return the row of one run. It is set aside if it failed, has not run yet, or is of another type."""
    test = document.get("test", {})
    spec = test.get("spec", {})
    result = document.get("result-merged") or document.get("result") or {}
    run_type = test.get("type") or _type_by_result(result)
    if result.get("succeeded") is False or not result:
        is_throughput = run_type == _RunType.THROUGHPUT
        reason = FAILED_THROUGHPUT_TEST if is_throughput else "tests that failed or have not run"
        context.notes.set_aside[reason] += 1
        return []
    if run_type not in _KIND_OF_TEST:
        note_other_metric(str(run_type or "an unknown test"), context)
        return []

    # A run from the API has no spec, but only UDP counts lost packets.
    is_udp = spec.get("udp") is True or (not spec and "lost" in _summary(result))
    measured = _measured(run_type, result, spec, is_udp)
    row: Json = {"timestamp": _start_time(document), "test": UDP if is_udp else _KIND_OF_TEST[run_type]}
    row |= _link(document, spec)
    row |= {header: value for header, value in measured.items() if value not in (None, "")}
    if run_type == _RunType.THROUGHPUT:
        row["test.spec.udp"] = is_udp
        row["num_streams"] = spec.get("parallel") or len(result.get("summary", {}).get("streams") or ()) or None
    # Any other column of that name is the one that the user means.
    return [_named_part_of_spec(spec, context) | row]
