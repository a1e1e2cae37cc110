"""What a series is, for files and archives alike: a direction, an IP version, a kind of test and a metric."""

import re
from functools import lru_cache

from .vocabulary import Metric

# The folded source and destination, the IP version (0 if unknown), and the variant of the test.
LinkKey = tuple[str, str, int, str]
# A LinkKey and a metric. Series are compared by this.
SeriesKey = tuple[str, str, int, str, str]
# The source and destination as they are spelt, the IP version and the metric. An interval's id is made from this.
SeriesName = tuple[str | None, str | None, int | None, Metric]

RTT = "rtt"
TCP = "tcp"
UDP = "udp"
# One link holds both of the usual tests: one-way delay with its loss, and TCP throughput.
_USUAL_TESTS = (None, "owd", TCP)
# A TCP test may name its streams, as in "8 streams". After this prefix, they are its pair's main number.
_MAIN_PREFIX = f"{TCP}, "
_WITH_STREAMS = re.compile(rf"(?:{_MAIN_PREFIX})?([1-9][0-9]{{0,4}}) streams?")


@lru_cache(maxsize=100_000)
def folded(host: str) -> str:
    """Return a host's name as it is compared: in lower case, and without a trailing dot."""
    return host.lower().removesuffix(".") or host


def test_with_streams(streams: int) -> str:
    """Return the name of TCP tests with a number of streams that is not their pair's main one. It is a variant."""
    return "1 stream" if streams == 1 else f"{streams} streams"


def as_main_test(streams: int) -> str:
    """Return the name of TCP tests with their pair's main number of streams. They are the usual tests."""
    return _MAIN_PREFIX + test_with_streams(streams)


@lru_cache(maxsize=1000)
def streams_of(test: str | None) -> int | None:
    """Return the number of streams in a test's name, if it has one."""
    match = _WITH_STREAMS.fullmatch(test or "")
    return int(match[1]) if match else None


@lru_cache(maxsize=1000)
def variant_of(test: str | None) -> str:
    """Return "" for the usual tests, and else the test's name. Each variant between two hosts is a link of its own."""
    names_the_main_streams = streams_of(test) and str(test).startswith(_MAIN_PREFIX)
    return "" if test in _USUAL_TESTS or names_the_main_streams else str(test)


@lru_cache(maxsize=200_000)
def link_key(src: str | None, dest: str | None, ip_version: int | None, test: str | None = None) -> LinkKey:
    """Return what a link is compared by. It is cached, since each tick asks for every link's key many times."""
    return folded(src or ""), folded(dest or ""), ip_version or 0, variant_of(test)


def test_of(link_test: str | None, metric: str) -> str | None:
    """Return the kind of test behind one metric of a link, or None where the input does not say."""
    if not link_test:
        return link_test
    if variant_of(link_test):
        return link_test
    return TCP if metric == "throughput" else "owd"
