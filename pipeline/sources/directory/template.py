"""The parts of a pSConfig template that meshsift reads. Their types and ranges are checked here, and nowhere else."""

from collections.abc import Mapping
from datetime import timedelta
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from ....conf import InputError
from ....conf.times import DAY, SECOND, parse_time
from ...measurements.cron import Cron, parse_cron
from ...records.encoding import Json
from ...records.wording import printable

_Entry = TypeVar("_Entry")

VARIABLE_MARK = "{%"
_REQUIRED_SECTIONS = ("addresses", "groups", "tests", "tasks")
_LONGEST_NAME = 255
_LONGEST_QUOTE = 60  # characters of a user's text in a message
_LONGEST_REPEAT = 3660 * DAY
_MOST_ERRORS_READ = 10_000
_MOST_SCHEDULES = 1000  # Each may have its own `repeat-cron`, which takes a millisecond to check.
_DURATION = TypeAdapter(timedelta)
_REASON_BY_ERROR = {
    "missing": "is missing",
    "string_type": "must be text",
    "int_type": "must be a whole number",
    "list_type": "must be a list",
    "dict_type": "must be an object",
    "model_type": "must be an object",
}


def quoted(name: str) -> str:
    """Return a name from a template as a message shows it."""
    return repr(name[:_LONGEST_QUOTE])


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text")
    return value


def _require_printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must not hold control characters")
    return text


def _repeat(value: object) -> int:
    """Return an ISO 8601 duration in ms."""
    try:
        ms = _DURATION.validate_python(_text(value)) // timedelta(milliseconds=1)
    except (ValueError, OverflowError):
        raise ValueError("must be a duration such as PT4H") from None
    if not SECOND <= ms <= _LONGEST_REPEAT:
        raise ValueError("must be from a second to ten years")
    return ms


def _cron(value: object) -> Cron:
    expression = _text(value)
    if len(expression) > 2 * _LONGEST_NAME:
        raise ValueError("is too long")
    return parse_cron(expression)


def _fixed_time(value: object) -> int | None:
    """Return a time, or None for one such as `PT1H` or `@PT1H`, which counts from when the agent made the task."""
    text = _text(value)
    if text.startswith(("P", "@")):
        return None
    try:
        return parse_time(text)
    except InputError:
        raise ValueError("must be a time such as 2026-03-16T12:00:00Z") from None


def _network(value: object) -> IPv4Network | IPv6Network:
    try:
        return ip_network(_text(value), strict=False)
    except ValueError:
        raise ValueError("must be a subnet such as 192.0.2.0/24") from None


def _shown_name(value: object) -> str | None:
    """Return a name from `_meta`. That may hold anything, so what is no name counts as none."""
    if not isinstance(value, str | int | float):
        return None
    return printable(str(value)[:_LONGEST_NAME]).strip() or None


def _number_in_spec(value: object) -> object:
    """Return a number of a test's spec, which may be in quotes. A variable gives None, since it is not worked out."""
    if not isinstance(value, str):
        return value
    if VARIABLE_MARK in value:
        return None
    try:
        return int(value) if value.isdecimal() else float(value)
    except ValueError:
        raise ValueError("must be a number") from None


def _yes_or_no(value: object) -> bool:
    """Return a truth value, which may also be written as 0 or 1."""
    if value not in (False, True):
        raise ValueError("must be true or false")
    return bool(value)


def _switch_in_spec(value: object) -> bool | str:
    """Return a yes or no of a test's spec, or the variable that stands for one."""
    if isinstance(value, str) and VARIABLE_MARK in value:
        return value
    return _yes_or_no(value)


_Name = Annotated[str, Field(min_length=1, max_length=_LONGEST_NAME), AfterValidator(_require_printable)]
_Tag = Annotated[str, Field(max_length=_LONGEST_NAME), AfterValidator(str.lower)]
_ShownName = Annotated[str | None, PlainValidator(_shown_name)]
_Target = Annotated[str, Field(max_length=2000), AfterValidator(_require_printable)]  # Some tests take a URL.
_Flag = Annotated[bool, PlainValidator(_yes_or_no)]
_Switch = Annotated[bool | str, PlainValidator(_switch_in_spec)]
_FixedTime = Annotated[int | None, PlainValidator(_fixed_time)]
_List = Annotated[list[_Entry], Field(fail_fast=True)]


class _Part(BaseModel):
    """An object of a template. Its keys are written with hyphens, and those that are not declared are passed over."""

    model_config = ConfigDict(strict=True, frozen=True, alias_generator=lambda name: name.replace("_", "-"))


class Meta(_Part):
    """The names under which an address or a host is displayed."""

    display_name: _ShownName = None
    display_set: _ShownName = None


class Switches(_Part):
    """What a host passes on to its addresses, and an address to its variants."""

    disabled: _Flag = False
    no_agent: _Flag = False


class Host(Switches):
    """A machine, which may have several addresses."""

    tags: _List[_Tag] = []
    meta: Meta = Field(Meta(), alias="_meta")


class Label(Switches):
    """A variant of an address that a group can ask for by name."""

    address: _Name


class RemoteAddress(Switches):
    """The variants of an address towards one far end."""

    address: _Name | None = None
    labels: dict[str, Label] = {}


class Address(Host):
    """One interface of a host, by name or by IP address."""

    address: _Name
    host: _Name | None = None
    labels: dict[str, Label] = {}
    remote_addresses: dict[str, RemoteAddress] = {}


class Filter(_Part):
    """A condition on an address. Its `type` says which of the other fields count."""

    type: str
    filters: "list[Filter] | None" = Field(None, fail_fast=True)
    class_name: str | None = Field(None, alias="class")
    tag: _Tag | None = None
    no_agent: _Flag = False
    ip_version: Literal[4, 6] | None = None
    netmask: Annotated[IPv4Network | IPv6Network, PlainValidator(_network)] | None = None
    jq: Any = None

    @model_validator(mode="after")
    def _require_its_operand(self) -> Self:
        operand_by_type = {
            "and": self.filters,
            "or": self.filters,
            "not": self.filters,
            "address-class": self.class_name,
            "ip-version": self.ip_version,
            "netmask": self.netmask,
        }
        if self.type in operand_by_type and operand_by_type[self.type] is None:
            raise ValueError(f"lacks what a filter of the type {self.type!r} needs")
        return self


class DataSource(_Part):
    """Where the candidates for a class come from."""

    type: str


class AddressClass(_Part):
    """The addresses that pass one filter, and do not pass another."""

    data_source: DataSource
    match_filter: Filter | None = None
    exclude_filter: Filter | None = None


class Selector(_Part):
    """Picks one address by its name, or all of a class."""

    name: str = ""
    class_name: str | None = Field(None, alias="class")
    label: str | None = None
    disabled: _Flag = False

    @model_validator(mode="after")
    def _require_a_name_or_a_class(self) -> Self:
        if not self.name and self.class_name is None:
            raise ValueError("must have a name or a class")
        return self


class Exclusion(_Part):
    """Pairs that a group leaves out."""

    local_address: Selector
    target_addresses: _List[Selector]


class Group(_Part):
    """The pairs of addresses, or the single addresses, that a task is run for."""

    type: Literal["mesh", "disjoint", "list"]
    addresses: _List[Selector] = []
    a_addresses: _List[Selector] = []
    b_addresses: _List[Selector] = []
    unidirectional: _Flag = False
    excludes: _List[Exclusion] = []
    excludes_self: Literal["host", "address", "disabled"] = "host"
    default_address_label: str | None = None

    @model_validator(mode="after")
    def _require_its_addresses(self) -> Self:
        needed = ["a_addresses", "b_addresses"] if self.type == "disjoint" else ["addresses"]
        for name in needed:
            if name not in self.model_fields_set:
                raise ValueError(f"has no {name.replace('_', '-')!r}")
        return self


class Spec(_Part):
    """The parameters of a test. Its ends and switches may be variables, such as `{% address[0] %}`."""

    source: _Target | None = None
    dest: _Target = ""
    reverse: _Switch = False
    udp: _Switch = False
    ip_version: Annotated[Literal[4, 6] | None, BeforeValidator(_number_in_spec)] = None
    packet_count: Annotated[float | None, Field(ge=1, le=10**9), BeforeValidator(_number_in_spec)] = None
    packet_interval: Annotated[float | None, Field(gt=0, le=DAY // SECOND), BeforeValidator(_number_in_spec)] = None


class Test(_Part):
    """What is measured, by pScheduler's name for it."""

    type: _Name
    spec: Spec


class Schedule(_Part):
    """When a task runs. Durations and times are in ms."""

    repeat: Annotated[int, PlainValidator(_repeat)] | None = None
    repeat_cron: Annotated[Cron, PlainValidator(_cron)] | None = None
    start: _FixedTime = None
    until: _FixedTime = None

    @model_validator(mode="after")
    def _require_until_after_start(self) -> Self:
        if self.start is not None and self.until is not None and self.until < self.start:
            raise ValueError("ends before it starts")
        return self


class Task(_Part):
    """A test for each member of a group."""

    group: str
    test: str
    schedule: str | None = None
    scheduled_by: int = Field(0, ge=0, le=1)  # which address of a member has its agent schedule the test
    disabled: _Flag = False


class Template(_Part):
    """A whole template, with its includes merged in."""

    addresses: dict[str, Address]
    groups: dict[str, Group]
    tests: dict[str, Test]
    tasks: dict[str, Task]
    address_classes: dict[str, AddressClass] = {}
    hosts: dict[str, Host] = {}
    schedules: dict[str, Schedule] = {}


_NOUN_BY_SECTION = {
    "addresses": "address",
    "address-classes": "class",
    "groups": "group",
    "hosts": "host",
    "schedules": "schedule",
    "tasks": "task",
    "tests": "test",
}
SECTIONS = tuple(_NOUN_BY_SECTION)


def as_sections(document: object) -> Json:
    """Return the document if it is an object whose sections are objects too, and refuse it otherwise."""
    if isinstance(document, dict) and all(isinstance(document.get(section, {}), dict) for section in SECTIONS):
        return document
    raise InputError("is JSON, but not a pSConfig template")


def _first_mistake(error: ValidationError) -> str:
    """Word the first of the mistakes, such as "has a test that is malformed: tests.owd.type must be text"."""
    if error.error_count() > _MOST_ERRORS_READ:
        return f"is malformed in {error.error_count():,} places"
    mistake = error.errors(include_url=False, include_input=False)[0]
    path = ".".join(printable(str(key)[:_LONGEST_QUOTE]) for key in mistake["loc"])
    if mistake["type"] == "value_error":
        reason = str(mistake["ctx"]["error"])
    else:
        _, _, demand = mistake["msg"].partition(" should ")
        reason = _REASON_BY_ERROR.get(mistake["type"], f"must {demand}" if demand else "is not valid")
    noun = _NOUN_BY_SECTION[str(mistake["loc"][0])]
    return f"is a template whose {noun} is malformed: {path} {reason}"


def checked_templates(documents: object) -> list[Template]:
    """Return a JSON list of templates as typed ones, or refuse them with the place of the first mistake."""
    if not documents or not isinstance(documents, list):
        raise InputError("is JSON, but names no pSConfig template")
    all_sections = [as_sections(document) for document in documents]
    if sum(len(sections.get("schedules", ())) for sections in all_sections) > _MOST_SCHEDULES:
        raise InputError(f"has over {_MOST_SCHEDULES:,} schedules")

    templates = []
    for sections in all_sections:
        for section in _REQUIRED_SECTIONS:
            if section not in sections:
                raise InputError(f"is JSON, but not a pSConfig template: it has no {section!r}")
        try:
            templates.append(Template.model_validate(sections))
        except ValidationError as error:
            raise InputError(_first_mistake(error)) from None
    return templates


def entry_of(entries: Mapping[str, _Entry], name: str, section: str) -> _Entry:
    """Return the entry of this name in a section of a template, or refuse the template if it has none."""
    if name not in entries:
        raise InputError(f"names {quoted(name)}, which is not among its {section}")
    return entries[name]
