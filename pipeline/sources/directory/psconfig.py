"""Expands pSConfig templates to the tests that they plan.

A template's task names a test and a group. The test runs once for each member of the group, which is a pair of
addresses or a single one.
"""

import re
from collections.abc import Iterator
from datetime import timedelta
from itertools import product

from pydantic import TypeAdapter

from ....conf import InputError
from ....conf.times import SECOND
from ...measurements.planned import LATENCY, THROUGHPUT, PlannedTest
from ...records.encoding import Json
from ...records.series import RTT, UDP
from .addresses import AddressBook, Endpoint, Selected, Undecidable, entry_of
from .includes import parse_json

_REQUIRED_SECTIONS = ("addresses", "groups", "tests", "tasks")
_SIDES_OF_GROUP = {"mesh": ("addresses", "addresses"), "disjoint": ("a-addresses", "b-addresses")}
_ADDRESS_VARIABLE = re.compile(r"\{%\s*address\[(\d)\]\s*%\}")
_MOST_TESTS = 1_000_000  # of one group
_DEFAULT_PACKET_COUNT = 600
_DEFAULT_PACKET_INTERVAL = 0.1  # seconds


def _excluded_pairs(group: Json, addresses: AddressBook) -> set[tuple[Selected, Selected]]:
    """Return the pairs that a group's `excludes` leave out."""
    excluded: set[tuple[Selected, Selected]] = set()
    for rule in group.get("excludes", ()):
        sources = addresses.select([rule["local-address"]])
        targets = addresses.select(rule["target-addresses"])
        excluded.update(product(sources, targets))
    return excluded


def _pairs(group: Json, addresses: AddressBook) -> Iterator[tuple[Selected, Selected]]:
    """Yield each ordered pair of addresses that a mesh or a disjoint group tests, once."""
    a_key, b_key = _SIDES_OF_GROUP[group["type"]]
    a_side = addresses.select(group[a_key])
    b_side = addresses.select(group[b_key])
    if len(a_side) * len(b_side) > _MOST_TESTS:
        raise InputError(f"plans over {_MOST_TESTS:,} tests")
    pairs = list(product(a_side, b_side))
    if not group.get("unidirectional"):
        pairs += product(b_side, a_side)

    excluded = _excluded_pairs(group, addresses)
    scope = group.get("excludes-self", "host")
    for first, second in dict.fromkeys(pairs):
        if (first, second) not in excluded and not addresses.are_the_same(first.name, second.name, scope):
            yield first, second


def _members(group: Json, addresses: AddressBook) -> Iterator[list[Endpoint]]:
    """Yield the ends of each member of a group: one in a list, and otherwise two. Disabled ones are left out."""
    default_label = group.get("default-address-label")
    if group["type"] == "list":
        for selected in addresses.select(group["addresses"]):
            end = addresses.endpoint(selected.name, selected.label or default_label, far_end=None)
            if end:
                yield [end]
        return
    for first, second in _pairs(group, addresses):
        first_end = addresses.endpoint(first.name, first.label or default_label, far_end=second.name)
        second_end = addresses.endpoint(second.name, second.label or default_label, far_end=first.name)
        if first_end and second_end:
            yield [first_end, second_end]


def _repeat(template: Json, task: Json, test: Json) -> int | None:
    """Return the ms between a task's results, or None if it does not say."""
    if test["type"] == LATENCY:  # it runs without a pause, and reports after each batch of packets
        packets = int(test["spec"].get("packet-count", _DEFAULT_PACKET_COUNT))
        interval = float(test["spec"].get("packet-interval", _DEFAULT_PACKET_INTERVAL))
        return round(packets * interval * SECOND)
    if "schedule" not in task:
        return None
    duration = entry_of(template, "schedules", task["schedule"]).get("repeat")
    if not duration:
        return None
    return TypeAdapter(timedelta).validate_python(duration) // timedelta(milliseconds=1)


def _variant(test: Json) -> str:
    """Return what sets this test's links apart from others between the same hosts, as a link's key has it."""
    if test["type"] == RTT:
        return RTT
    if test["type"] == THROUGHPUT and test["spec"].get("udp"):
        return UDP
    return ""


def _filled(text: str, ends: list[Endpoint]) -> str:
    """Put the member's addresses in place of `{% address[N] %}`. Any other variable is Undecidable."""
    filled = _ADDRESS_VARIABLE.sub(lambda variable: ends[int(variable[1])].address, text)
    if "{%" in filled:
        raise Undecidable
    return filled


def _sender_and_receiver(spec: Json, ends: list[Endpoint]) -> tuple[str, str]:
    """Return the hosts of one member's test, with "" for one that is not given. In a reverse test, `dest` sends."""
    default_source = "{% address[0] %}" if len(ends) > 1 else ""
    source = spec.get("source", default_source)
    dest = spec.get("dest", "")
    if spec.get("reverse"):
        return _filled(dest, ends), _filled(source, ends)
    return _filled(source, ends), _filled(dest, ends)


def _tests_of_task(template: Json, task_name: str) -> list[PlannedTest]:
    """Return a task's tests. A member has one only if an agent at one of its ends is there to schedule it."""
    task = entry_of(template, "tasks", task_name)
    if task.get("disabled"):
        return []
    test = entry_of(template, "tests", task["test"])
    spec = test["spec"]
    repeat = _repeat(template, task, test)
    ip_version = spec["ip-version"] if spec.get("ip-version") in (4, 6) else None
    variant = _variant(test)

    planned = []
    for ends in _members(entry_of(template, "groups", task["group"]), AddressBook(template)):
        if not any(end.has_agent for end in ends):
            continue
        src, dest = _sender_and_receiver(spec, ends)
        if not (src and dest):
            continue
        site_of = {end.address: end.site for end in ends}
        planned.append(
            PlannedTest(
                task=task_name,
                type=test["type"],
                src=src,
                dest=dest,
                ip_version=ip_version,
                variant=variant,
                repeat=repeat,
                src_site=site_of.get(src),
                dest_site=site_of.get(dest),
            )
        )
    return planned


def _expand(template: Json, task_name: str) -> list[PlannedTest] | None:
    """Return a task's tests, or None if they are undecidable. Whatever a malformed task raises is worded here."""
    try:
        return _tests_of_task(template, task_name)
    except Undecidable:
        return None
    except InputError as error:
        raise InputError(f"has a task {task_name!r} that {error}") from None
    except KeyError as error:
        raise InputError(f"has a task {task_name!r} that lacks {error}, or does not know it") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError):
        raise InputError(f"has a task {task_name!r} whose group, test or schedule is malformed") from None


def read_templates(text: str) -> tuple[list[PlannedTest], int]:
    """Return the tests in what `with_includes` gives, and the number of tasks that could not be expanded."""
    templates = parse_json(text)
    if not templates:
        raise InputError("is JSON, but names no pSConfig template")
    tests: list[PlannedTest] = []
    skipped = 0
    for template in templates:
        for section in _REQUIRED_SECTIONS:
            if section not in template:
                raise InputError(f"is JSON, but not a pSConfig template: it has no {section!r}")
        for task_name in template["tasks"]:
            task_tests = _expand(template, task_name)
            if task_tests is None:
                skipped += 1
            else:
                tests += task_tests
    return tests, skipped
