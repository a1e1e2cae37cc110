"""Looks up the addresses of a pSConfig template: which a selector picks, and what each stands for in a test."""

from collections.abc import Iterable, Sequence
from ipaddress import ip_address
from typing import NamedTuple

from ....conf import InputError
from ...measurements.paths import is_address
from ...records.series import folded
from .bounds import Allowance
from .template import Address, Filter, Host, Label, RemoteAddress, Selector, Template, entry_of, quoted

_DEEPEST_FILTER = 150  # counted through the classes that filters name
_NO_HOST = Host()
_NO_REMOTE = RemoteAddress()


class Undecidable(Exception):
    """It would take jq, DNS or the asking agent to say which tests a task has."""


class Selected(NamedTuple):
    """An address that a group has picked."""

    name: str  # its key in the section `addresses`
    label: str | None  # which of its labelled variants is asked for


class Endpoint(NamedTuple):
    """One end of a test."""

    address: str
    agent: str | None  # the folded name of its machine, or None if that schedules no tests
    site: str | None


def _variants(address: Address, label: str | None, far_end: str | None) -> list[RemoteAddress | Label] | None:
    """Return the entries inside an address that apply to this label and far end, or None if it has no such label.

    An address can have a variant for each far end, and each of those can have one for each label, as can the address
    itself. The most specific entry comes last.
    """
    remote = address.remote_addresses.get(far_end or "", _NO_REMOTE)
    if not label:
        return [remote] if remote.address else []
    if label in remote.labels:
        return [remote, remote.labels[label]]
    remote_has_only_labels = remote.model_fields_set and not remote.address
    if label in address.labels and not remote_has_only_labels:
        return [address.labels[label]]
    return None


class AddressBook:
    """The sections `addresses`, `address-classes` and `hosts` of one template.

    Each address that is picked, and each filter that is tried, uses up some of `work`.
    """

    def __init__(self, template: Template, work: Allowance) -> None:
        self._template = template
        self._work = work
        self._is_member: dict[tuple[str, str], bool] = {}  # by the names of an address and a class
        self._members: dict[str, list[Selected]] = {}  # by the name of a class
        self._endpoints: dict[tuple[str, str | None, str | None], Endpoint | None] = {}

    def select(self, selectors: Iterable[Selector]) -> list[Selected]:
        """Return the addresses that the selectors pick by name or by class, each once."""
        selected: dict[Selected, None] = {}
        for selector in selectors:
            if selector.disabled:
                continue
            if selector.class_name is None:
                picked = [Selected(selector.name, selector.label)]
            else:
                picked = self._members_of_class(selector.class_name)
            self._work.use(len(picked))
            selected.update(dict.fromkeys(picked))
        return list(selected)

    def endpoint(self, name: str, label: str | None, far_end: str | None) -> Endpoint | None:
        """Return what an address stands for under a label and towards a far end; None if it takes no part then."""
        address = self._address(name)
        if far_end not in address.remote_addresses:
            far_end = None
        key = (name, label, far_end)
        if key not in self._endpoints:
            self._endpoints[key] = self._new_endpoint(address, label, far_end)
        return self._endpoints[key]

    def are_the_same(self, one_name: str, other_name: str, scope: str) -> bool:
        """Tell whether two addresses count as one, by a group's `excludes-self`: `host`, `address` or `disabled`."""
        one = self._address(one_name)
        other = self._address(other_name)
        if scope == "disabled":
            return False
        if one.address == other.address:
            return True
        if scope == "host" and one.host and other.host:
            return one.host.lower() == other.host.lower()
        return False

    def _address(self, name: str) -> Address:
        return entry_of(self._template.addresses, name, "addresses")

    def _host(self, address: Address) -> Host:
        """Return the entry of an address's host, which is empty if it has none."""
        return self._template.hosts.get(address.host or "", _NO_HOST)

    def _new_endpoint(self, address: Address, label: str | None, far_end: str | None) -> Endpoint | None:
        """Work an endpoint out. A variant inherits `disabled` and `no-agent` from its address and that one's host."""
        variants = _variants(address, label, far_end)
        if variants is None:
            return None
        lineage = [self._host(address), address, *variants]
        if any(entry.disabled for entry in lineage):
            return None
        agent = None
        if not any(entry.no_agent for entry in lineage):
            agent = folded(address.host or address.address)
        variant_address = variants[-1].address if variants else None
        return Endpoint(variant_address or address.address, agent, self._site(address))

    def _site(self, address: Address) -> str | None:
        """Return the name under which an address is displayed.

        The addresses of one `display-set` share a name. Such a set is often called after one of them, and then it has
        that one's `display-name`.
        """
        host = self._host(address)
        display_set = address.meta.display_set or host.meta.display_set
        if not display_set:
            return address.meta.display_name or host.meta.display_name
        namesake = self._template.addresses.get(display_set)
        if namesake and namesake.meta.display_name:
            return namesake.meta.display_name
        return display_set

    def _members_of_class(self, class_name: str) -> list[Selected]:
        if class_name not in self._members:
            names = [name for name in self._template.addresses if self._is_in_class(name, class_name, depth=0)]
            self._members[class_name] = [Selected(name, None) for name in names]
        return self._members[class_name]

    def _is_in_class(self, name: str, class_name: str, depth: int) -> bool:
        """Tell whether an address passes a class's `match-filter`, and does not pass its `exclude-filter`.

        The answer is remembered, since classes that each name the next one twice would double the work at each step.
        """
        if (name, class_name) in self._is_member:
            return self._is_member[name, class_name]
        self._work.use()
        if depth > _DEEPEST_FILTER:
            raise InputError(f"uses the class {quoted(class_name)}, which is made of itself or is nested too deeply")
        address_class = entry_of(self._template.address_classes, class_name, "address-classes")
        if address_class.data_source.type != "current-config":
            raise Undecidable

        is_member = not address_class.match_filter or self._passes(name, address_class.match_filter, depth + 1)
        if is_member and address_class.exclude_filter:
            is_member = not self._passes(name, address_class.exclude_filter, depth + 1)
        self._is_member[name, class_name] = is_member
        return is_member

    def _passes(self, name: str, rule: Filter, depth: int) -> bool:
        """Tell whether an address passes a filter. Raise Undecidable for one that needs jq or DNS."""
        self._work.use()
        address = self._address(name)
        host = self._host(address)
        match rule.type:
            case "and":
                return all(self._outcomes(name, rule, depth))
            case "or":
                return any(self._outcomes(name, rule, depth))
            case "not":
                return not any(self._outcomes(name, rule, depth))
            case "address-class":
                return self._is_in_class(name, str(rule.class_name), depth)
            case "tag" if rule.jq is None:
                return self._has_tag(rule, host.tags) or self._has_tag(rule, address.tags)
            case "host" if rule.jq is None:
                return bool(address.host) and rule.no_agent == host.no_agent and self._has_tag(rule, host.tags)
            case "ip-version" if is_address(address.address):
                return ip_address(address.address).version == rule.ip_version
            case "netmask" if rule.netmask and is_address(address.address):
                return ip_address(address.address) in rule.netmask
        raise Undecidable

    def _outcomes(self, name: str, rule: Filter, depth: int) -> list[bool]:
        """Try every filter inside this one, so that an undecidable one is never passed over."""
        return [self._passes(name, inner, depth + 1) for inner in rule.filters or ()]

    def _has_tag(self, rule: Filter, tags: Sequence[str]) -> bool:
        """Tell whether the tag that a filter asks for is among these. It may ask for none."""
        self._work.use(len(tags))
        return rule.tag is None or rule.tag in tags
