"""Looks up the addresses of a pSConfig template: which a selector picks, and what each stands for in a test."""

from ipaddress import ip_address, ip_network
from typing import NamedTuple

from ....conf import InputError
from ...measurements.paths import is_address
from ...records.encoding import Json


class Undecidable(Exception):
    """It would take jq, DNS or the asking agent to say which tests a task has."""


class Selected(NamedTuple):
    """An address that a group has picked."""

    name: str  # its key in the section `addresses`
    label: str | None  # which of its labelled variants is asked for


class Endpoint(NamedTuple):
    """One end of a test."""

    address: str
    has_agent: bool  # whether it schedules tests itself
    site: str | None


def entry_of(template: Json, section: str, name: str) -> Json:
    """Return the entry of this name in a section of the template, or refuse the template if it has none."""
    if name not in template.get(section, {}):
        raise InputError(f"names {name!r}, which is not among its {section}")
    return dict(template[section][name])


def _variants(address: Json, label: str | None, far_end: str | None) -> list[Json] | None:
    """Return the entries inside an address that apply to this label and far end, or None if it has no such label.

    An address can have a variant for each far end, and each of those can have one for each label, as can the address
    itself. The most specific entry comes last.
    """
    remote = address.get("remote-addresses", {}).get(far_end, {})
    if label in remote.get("labels", {}):
        return [remote, remote["labels"][label]]
    if not label:
        return [remote] if "address" in remote else []
    remote_has_only_labels = remote and "address" not in remote
    if label in address.get("labels", {}) and not remote_has_only_labels:
        return [address["labels"][label]]
    return None


def _has_tag(rule: Json, tags: list[object]) -> bool:
    """Tell whether the tag that a filter asks for is among these, whatever its case. It may ask for none."""
    return "tag" not in rule or str(rule["tag"]).lower() in [str(tag).lower() for tag in tags]


class AddressBook:
    """The sections `addresses`, `address-classes` and `hosts` of one template."""

    def __init__(self, template: Json) -> None:
        self._template = template

    def select(self, selectors: list[Json]) -> list[Selected]:
        """Return the addresses that the selectors pick by name or by class, each once."""
        selected = []
        for selector in selectors:
            if selector.get("disabled"):
                continue
            if "class" in selector:
                selected += self._members_of_class(selector["class"])
            else:
                selected.append(Selected(selector["name"], selector.get("label")))
        return list(dict.fromkeys(selected))

    def endpoint(self, name: str, label: str | None, far_end: str | None) -> Endpoint | None:
        """Return what an address stands for under a label and towards a far end; None if it takes no part then.

        A variant inherits `disabled` and `no-agent` from its address, and that from its host.
        """
        address = entry_of(self._template, "addresses", name)
        variants = _variants(address, label, far_end)
        if variants is None:
            return None
        lineage = [self._host(address), address, *variants]
        if any(entry.get("disabled") for entry in lineage):
            return None
        has_agent = not any(entry.get("no-agent") for entry in lineage)
        return Endpoint(str(lineage[-1]["address"]), has_agent, self._site(address))

    def are_the_same(self, one_name: str, other_name: str, scope: str) -> bool:
        """Tell whether two addresses count as one, by a group's `excludes-self`: `host`, `address` or `disabled`."""
        one = entry_of(self._template, "addresses", one_name)
        other = entry_of(self._template, "addresses", other_name)
        if scope == "disabled":
            return False
        if one["address"] == other["address"]:
            return True
        return scope == "host" and "host" in one and str(one["host"]).lower() == str(other.get("host")).lower()

    def _host(self, address: Json) -> Json:
        """Return the entry of an address's host, which is empty if it has none."""
        return dict(self._template.get("hosts", {}).get(address.get("host"), {}))

    def _site(self, address: Json) -> str | None:
        """Return the name under which an address is displayed.

        The addresses of one `display-set` share a name. Such a set is often called after one of them, and then it has
        that one's `display-name`.
        """
        meta = self._host(address).get("_meta", {}) | address.get("_meta", {})
        display_set = meta.get("display-set")
        if display_set:
            meta = self._template["addresses"].get(display_set, {}).get("_meta", {})
        name = meta.get("display-name") or display_set or ""
        return str(name).strip() or None

    def _members_of_class(self, class_name: str) -> list[Selected]:
        addresses = self._template["addresses"]
        return [Selected(name, None) for name, address in addresses.items() if self._is_in_class(address, class_name)]

    def _is_in_class(self, address: Json, class_name: str) -> bool:
        """Tell whether an address passes a class's `match-filter`, and does not pass its `exclude-filter`."""
        address_class = entry_of(self._template, "address-classes", class_name)
        if address_class["data-source"]["type"] != "current-config":
            raise Undecidable
        if "match-filter" in address_class and not self._passes(address, address_class["match-filter"]):
            return False
        is_excluded = "exclude-filter" in address_class and self._passes(address, address_class["exclude-filter"])
        return not is_excluded

    def _passes(self, address: Json, rule: Json) -> bool:
        """Tell whether an address passes a filter. Raise Undecidable for one that needs jq or DNS."""
        host = self._host(address)
        match rule["type"]:
            case "and":
                return all(self._outcomes(address, rule["filters"]))
            case "or":
                return any(self._outcomes(address, rule["filters"]))
            case "not":
                return not any(self._outcomes(address, rule["filters"]))
            case "address-class":
                return self._is_in_class(address, rule["class"])
            case "tag" if "jq" not in rule:
                return _has_tag(rule, [*host.get("tags", ()), *address.get("tags", ())])
            case "host" if "jq" not in rule:
                agent_fits = bool(rule.get("no-agent")) == bool(host.get("no-agent"))
                return _has_tag(rule, list(host.get("tags", ()))) and "host" in address and agent_fits
            case "ip-version" if is_address(address["address"]):
                return bool(ip_address(address["address"]).version == rule["ip-version"])
            case "netmask" if is_address(address["address"]):
                return ip_address(address["address"]) in ip_network(rule["netmask"], strict=False)
        raise Undecidable

    def _outcomes(self, address: Json, rules: list[Json]) -> list[bool]:
        """Try every one of the filters, so that an undecidable one is never passed over."""
        return [self._passes(address, rule) for rule in rules]
