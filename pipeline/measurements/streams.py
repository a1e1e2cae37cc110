"""Keeps apart the TCP tests of one pair that have different numbers of streams, since their rates differ.

One number is the pair's main one. Its tests are of the plain link, beside delay and loss, so a pair with only one task
has only that link. Each other number has a link of its own, such as `a → b (1 stream)`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ..records.series import LinkKey, streams_of
from ..shares import is_half_or_more
from .mesh import Link

USUAL_STREAMS = 1  # of a test whose spec names no number
_MOST_STREAMS = 99_999


def number_of_streams(value: object) -> int:
    """Return the number that a spec's `parallel` stands for. Where that is missing or absurd, it is the usual one."""
    try:
        number = float(str(value))
    except ValueError:
        return USUAL_STREAMS
    return int(number) if 1 <= number <= _MOST_STREAMS else USUAL_STREAMS


def main_streams(tests_by_streams: Mapping[int, int]) -> int:
    """Choose a pair's main number of streams: the highest with at least half as many tests as the busiest has."""
    most_tests = max(tests_by_streams.values())
    return max(streams for streams, tests in tests_by_streams.items() if is_half_or_more(tests, of=most_tests))


def plain_key(key: LinkKey) -> LinkKey:
    """Return the key of the plain link, for that of a link with its own number of streams. Any other stays as it is."""
    src, dest, ip_version, variant = key
    return (src, dest, ip_version, "") if streams_of(variant) else key


def parted_pairs(links: Sequence[Link]) -> dict[LinkKey, list[int]]:
    """Return the positions of the TCP links of each pair that has other numbers of streams than its main one.

    The keys are those of the plain links. A plain link comes first, if it is among the links.
    """
    numbers_by_pair: dict[LinkKey, list[int]] = defaultdict(list)
    for number, link in enumerate(links):
        if streams_of(link.test) and plain_key(link.key) != link.key:
            numbers_by_pair[plain_key(link.key)].append(number)
    if numbers_by_pair:
        for number, link in enumerate(links):
            if link.key in numbers_by_pair:
                numbers_by_pair[link.key].insert(0, number)
    return dict(numbers_by_pair)
