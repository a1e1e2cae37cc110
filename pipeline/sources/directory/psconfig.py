"""pSConfig templates, expanded to the tests that they plan."""

import re
from collections.abc import Callable, Iterator
from datetime import timedelta
from ipaddress import ip_address, ip_network
from itertools import product
from typing import Any, NamedTuple

import orjson
from pydantic import TypeAdapter

from ....conf import InputError
from ....conf.times import SECOND
from ...measurements.paths import is_address
from ...measurements.planned import LATENCY, THROUGHPUT, PlannedTest
from ...records.findings import Json
from ...records.series import RTT, UDP

_SECTIONS = ("addresses", "address-classes", "groups", "hosts", "schedules", "tasks", "tests")
_REQUIRED = ("addresses", "groups", "tests", "tasks")
_ADDRESS = re.compile(r"\{%\s*address\[(\d)\]\s*%\}")
_MOST_INCLUDES, _MOST_TESTS = 200, 1_000_000


class _Undecidable(Exception):
    """It takes jq, DNS or the asking agent to say which tests a task has."""


def _parsed(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError(f"is not valid JSON ({error.msg}); it may be cut short") from None


def with_includes(text: str, fetch: Callable[[str], str]) -> bytes:
    """A JSON list of templates that need nothing more. The text is one template, or WLCG's list of them."""

    def included(document: Any, key: str) -> list[Any]:
        places = document.get(key, []) if isinstance(document, dict) else []
        places = [places] if isinstance(places, str) else places
        if not isinstance(places, list) or len(places) > _MOST_INCLUDES:
            raise InputError(f"must have a list of at most {_MOST_INCLUDES} URLs in {key!r}")
        return [_parsed(fetch(str(each))) for each in places]

    def merged(template: Any) -> Json:
        """Includes go one level deep, and the first of two with one name wins."""
        parts = [template, *included(template, "includes")]
        if not all(isinstance(x, dict) and all(isinstance(x.get(key, {}), dict) for key in _SECTIONS) for x in parts):
            raise InputError("is JSON, but not a pSConfig template")
        named = (key for key in _SECTIONS if any(key in part for part in parts))
        return {key: {name: x for part in reversed(parts) for name, x in part.get(key, {}).items()} for key in named}

    document = _parsed(text)
    templates = (
        [x for each in document for x in included(each, "include")] if isinstance(document, list) else [document]
    )
    return orjson.dumps([*map(merged, templates)])


class _End(NamedTuple):
    address: str
    has_agent: bool
    site: str | None


class _Template:
    def __init__(self, sections: Json) -> None:
        if lacking := [key for key in _REQUIRED if key not in sections]:
            raise InputError(f"is JSON, but not a pSConfig template: it has no {lacking[0]!r}")
        self._sections = sections

    def _named(self, section: str, name: str) -> Json:
        if name not in self._sections.get(section, {}):
            raise InputError(f"names {name!r}, which is not among its {section}")
        return dict(self._sections[section][name])

    def _host(self, address: Json) -> Json:
        return dict(self._sections.get("hosts", {}).get(address.get("host"), {}))

    def _site(self, address: Json) -> str | None:
        """Addresses of one `display-set` belong together. Such a set is often named after one of them."""
        shown = self._host(address).get("_meta", {}) | address.get("_meta", {})
        if group := shown.get("display-set"):
            shown = self._sections["addresses"].get(group, {}).get("_meta", {})
        return str(shown.get("display-name") or group or "").strip() or None

    def _passes(self, rule: Json, address: Json) -> bool:
        kind, host = rule["type"], self._host(address)
        if kind in ("and", "or", "not"):
            results = [self._passes(each, address) for each in rule["filters"]]
            return all(results) if kind == "and" else any(results) == (kind == "or")
        if kind == "address-class":
            return self._is_in(rule["class"], address)
        if kind in ("tag", "host") and "jq" not in rule:
            tags = [str(x).lower() for x in (*host.get("tags", ()), *address.get("tags", []) * (kind == "tag"))]
            is_such_a_host = "host" in address and bool(rule.get("no-agent")) == bool(host.get("no-agent"))
            return ("tag" not in rule or str(rule["tag"]).lower() in tags) and (kind == "tag" or is_such_a_host)
        if kind in ("ip-version", "netmask") and is_address(address["address"]):
            own = ip_address(address["address"])
            return own in ip_network(rule[kind], strict=False) if kind == "netmask" else own.version == rule[kind]
        raise _Undecidable

    def _is_in(self, name: str, address: Json) -> bool:
        rules = self._named("address-classes", name)
        if rules["data-source"]["type"] != "current-config":
            raise _Undecidable
        matches = "match-filter" not in rules or self._passes(rules["match-filter"], address)
        return matches and not ("exclude-filter" in rules and self._passes(rules["exclude-filter"], address))

    def _selected(self, selectors: list[Json]) -> list[tuple[str, str | None]]:
        """The names of addresses, each with the label that is asked of it."""
        found: list[tuple[str, str | None]] = []
        for each in (each for each in selectors if not each.get("disabled")):
            if "class" in each:
                found += [
                    (name, None) for name, x in self._sections["addresses"].items() if self._is_in(each["class"], x)
                ]
            else:
                found += [(each["name"], each.get("label"))]
        return list(dict.fromkeys(found))

    def _end(self, name: str, label: str | None, far_end: str | None) -> _End | None:
        """An address can have another for each far end, and under each label. Those inherit its switches."""
        address = self._named("addresses", name)
        remote, chain = address.get("remote-addresses", {}).get(far_end, {}), [self._host(address), address]
        if label in remote.get("labels", {}):
            chain += [remote, remote["labels"][label]]
        elif not label:
            chain += [remote] * ("address" in remote)
        elif label in address.get("labels", {}) and (not remote or "address" in remote):
            chain.append(address["labels"][label])
        else:
            return None
        if any(each.get("disabled") for each in chain):
            return None
        return _End(str(chain[-1]["address"]), not any(each.get("no-agent") for each in chain), self._site(address))

    def _is_itself(self, one: str, other: str, scope: str) -> bool:
        first, second = (self._named("addresses", name) for name in (one, other))
        same_host = (
            scope == "host" and "host" in first and str(first["host"]).lower() == str(second.get("host")).lower()
        )
        return scope != "disabled" and (first["address"] == second["address"] or same_host)

    def _members(self, group: Json) -> Iterator[list[_End | None]]:
        label = group.get("default-address-label")
        if group["type"] == "list":
            yield from ([self._end(name, own or label, None)] for name, own in self._selected(group["addresses"]))
            return
        keys = {"mesh": ("addresses", "addresses"), "disjoint": ("a-addresses", "b-addresses")}[group["type"]]
        some, others = (self._selected(group[key]) for key in keys)
        if len(some) * len(others) > _MOST_TESTS:
            raise InputError(f"plans over {_MOST_TESTS:,} tests")
        left_out = {
            pair
            for rule in group.get("excludes", ())
            for pair in product(self._selected([rule["local-address"]]), self._selected(rule["target-addresses"]))
        }
        back = () if group.get("unidirectional") else product(others, some)
        for one, other in dict.fromkeys([*product(some, others), *back]):
            if (one, other) not in left_out and not self._is_itself(
                one[0], other[0], group.get("excludes-self", "host")
            ):
                yield [self._end(one[0], one[1] or label, other[0]), self._end(other[0], other[1] or label, one[0])]

    def _repeat(self, task: Json, test: Json) -> int | None:
        if test["type"] == LATENCY:  # it runs without a pause
            return round(
                int(test["spec"].get("packet-count", 600)) * float(test["spec"].get("packet-interval", 0.1)) * SECOND
            )
        repeat = self._named("schedules", task["schedule"]).get("repeat") if "schedule" in task else None
        return TypeAdapter(timedelta).validate_python(repeat) // timedelta(milliseconds=1) if repeat else None

    def tests_of(self, name: str) -> Iterator[PlannedTest]:
        if (task := self._named("tasks", name)).get("disabled"):
            return
        test = self._named("tests", task["test"])
        spec, repeat = test["spec"], self._repeat(task, test)
        version = spec["ip-version"] if spec.get("ip-version") in (4, 6) else None
        variant = RTT if test["type"] == RTT else UDP if test["type"] == THROUGHPUT and spec.get("udp") else ""
        for member in self._members(self._named("groups", task["group"])):
            ends = [each for each in member if each]
            if len(ends) == len(member) and any(each.has_agent for each in ends):
                named = [spec.get("source", "{% address[0] %}" * (len(ends) > 1)), spec.get("dest", "")]
                src, dest = (_filled(each, ends) for each in (named[::-1] if spec.get("reverse") else named))
                if src and dest:
                    sites = {each.address: each.site for each in ends}
                    yield PlannedTest(
                        name, test["type"], src, dest, version, variant, repeat, *map(sites.get, (src, dest))
                    )


def _filled(text: str, ends: list[_End]) -> str:
    if "{%" in (text := _ADDRESS.sub(lambda match: ends[int(match[1])].address, text)):
        raise _Undecidable
    return text


def read_templates(text: str) -> tuple[list[PlannedTest], int]:
    """From what `with_includes` gives. Also how many tasks could not be expanded."""
    tests, skipped = list[PlannedTest](), 0
    if not (templates := _parsed(text)):
        raise InputError("is JSON, but names no pSConfig template")
    for sections in templates:
        template = _Template(sections)
        for task in sections["tasks"]:
            try:
                tests += [*template.tests_of(task)]
            except _Undecidable:
                skipped += 1
            except InputError as error:
                raise InputError(f"has a task {task!r} that {error}") from None
            except KeyError as error:
                raise InputError(f"has a task {task!r} that lacks {error}, or does not know it") from None
            except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError):
                raise InputError(f"has a task {task!r} whose group, test or schedule is malformed") from None
    return tests, skipped
