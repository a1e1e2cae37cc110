"""What a series is, for files and archives alike: a true direction, an IP version and a kind of test."""

from functools import lru_cache

LinkKey = tuple[str, str, int, str]
RTT, UDP = "rtt", "udp"
_USUAL = (None, "owd", "tcp")  # one link holds both: one-way delay and loss, and TCP throughput


@lru_cache(maxsize=100_000)
def folded(host: str) -> str:
    """Host names compare without case or a trailing dot."""
    return host.lower().removesuffix(".") or host


def variant_of(test: str | None) -> str:
    """Any other kind of test between two hosts is a link of its own."""
    return "" if test in _USUAL else str(test)


@lru_cache(maxsize=200_000)  # each tick asks for every link's key many times
def link_key(src: str | None, dest: str | None, ip_version: int | None, test: str | None = None) -> LinkKey:
    return folded(src or ""), folded(dest or ""), ip_version or 0, variant_of(test)


def test_of(link_test: str | None, metric: str) -> str | None:
    """The kind of test behind one metric of a link; None where the input does not say."""
    return link_test and (variant_of(link_test) or ("tcp" if metric == "throughput" else "owd"))
