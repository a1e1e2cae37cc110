"""What a series is, for files and archives alike: a direction, an IP version, a kind of test and a metric."""

from functools import lru_cache

from .vocabulary import Metric

# The folded source and destination, the IP version (0 if unknown), and the variant of the test.
LinkKey = tuple[str, str, int, str]
# A LinkKey and a metric. Series are compared by this.
SeriesKey = tuple[str, str, int, str, str]
# The source and destination as they are spelt, the IP version and the metric. An interval's id is made from this.
SeriesName = tuple[str | None, str | None, int | None, Metric]

RTT = "rtt"
UDP = "udp"
# One link holds both of the usual tests: one-way delay with its loss, and TCP throughput.
_USUAL_TESTS = (None, "owd", "tcp")


@lru_cache(maxsize=100_000)
def folded(host: str) -> str:
    """Return a host's name as it is compared: in lower case, and without a trailing dot."""
    return host.lower().removesuffix(".") or host


def variant_of(test: str | None) -> str:
    """Return "" for the usual tests, and else the test's name. Each variant between two hosts is a link of its own."""
    return "" if test in _USUAL_TESTS else str(test)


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
    return "tcp" if metric == "throughput" else "owd"
