"""The pScheduler commands that measure a fault again."""

import shlex

from ....pipeline.measurements.mesh import USUAL_PACKETS, Link
from ....pipeline.records import wording
from ....pipeline.records.series import RTT, UDP, streams_of

_PACKETS_FOR_SLIGHT_LOSS = 6000
_SLIGHT_LOSS = 0.01
_MOST_UDP_BANDWIDTH = "50M"  # A stock toolkit refuses a UDP test that asks for more, or that names no bandwidth.


def task_line(link: Link, metric: str, lost: float = 0) -> str:
    """Return the pScheduler command that measures the metric again. `metric` may also be a type of test.

    `lost` is the share of packets that were lost, since slight loss takes more packets to show.
    """
    test_type = _test_type(link, metric)
    words = ["pscheduler", "task", test_type, "--source", link.src, "--dest", link.dest]
    words += ["--ip-version", str(link.ip_version)]
    if test_type == "latency":
        packets = _PACKETS_FOR_SLIGHT_LOSS if 0 < lost < _SLIGHT_LOSS else USUAL_PACKETS
        words += ["--packet-count", str(packets), "--packet-interval", "0.01"]
    if test_type == "throughput" and link.test == UDP:
        words += ["--udp", "--bandwidth", _MOST_UDP_BANDWIDTH]
    if test_type == "throughput" and streams_of(link.test):
        words += ["--parallel", str(streams_of(link.test))]
    return shlex.join(map(wording.printable, words))


def clock_task_line(link: Link) -> str:
    """Return the pScheduler command that compares the clocks at the two ends of a link."""
    words = ["pscheduler", "task", "clock", "--source", link.src, "--dest", link.dest]
    return shlex.join(map(wording.printable, words))


def _test_type(link: Link, metric: str) -> str:
    """Return pScheduler's type of test. The loss of a UDP link is that of its throughput tests."""
    if metric == "trace":
        return "trace"
    if link.test == RTT:
        return "rtt"
    if metric == "throughput" or link.test == UDP:
        return "throughput"
    return "latency"
