"""Defines the schema of the settings. docs/settings.md explains every key."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from ..models import DETECTORS, Detector
from ..models.registry import plugins
from .connections import Archive, Channel, Fetch, Health, Kibana, Mlflow, Results, User
from .origin import Origin
from .section import Names, Section, as_list, nearest
from .studies import Name, StudySettings
from .times import DAY, HOUR, MINUTE, Duration, Time

_RATE = re.compile(r"\s*(?P<number>[\d.]+(?:[eE]\+?\d+)?)\s*(?P<prefix>[kKMGT]?)(?:bit/s|b/s|bps)?\s*")
_FACTOR_BY_PREFIX = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


def _check_detector_names(names: list[str]) -> list[str]:
    """Return the names without repeats, and refuse one that is neither built in nor an installed plug-in."""
    for name in names:
        try:
            DETECTORS[name]  # Unlike a test with `in`, a look-up loads the plug-in of that name.
        except KeyError:
            raise ValueError(f"unknown detector {name!r}; {nearest(name, {*DETECTORS, *plugins()})}") from None
    return list(dict.fromkeys(names))


def _check_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name such as UTC or Europe/Zurich") from None
    return name


def _parse_rate(value: object) -> object:
    """Turn text such as `500 Mbit/s` into bit/s, and leave other values as they are.

    A capital B would mean bytes, so it is refused.
    """
    if not isinstance(value, str):
        return value
    match = _RATE.fullmatch(value)
    if not match:
        raise ValueError(f"{value!r} is not a rate; write it like 500 Mbit/s or 2.5G")
    return float(match["number"]) * _FACTOR_BY_PREFIX[match["prefix"].upper()]


def _parse_percentage(value: object) -> object:
    """Turn text such as `2%` into the share 0.02, and leave other values as they are."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip().removesuffix("%")) / 100
    return value


DetectorNames = Annotated[Names, AfterValidator(_check_detector_names)]
Direction = Literal["worse", "better"]


class WindowSettings(Section):
    """Sets how often a tick runs and how much it reads. It compares the recent subject with the referent before."""

    tick: Duration = Field(HOUR, ge=MINUTE, le=DAY)
    subject: Duration = Field(HOUR, ge=MINUTE)
    referent: Duration = Field(DAY, ge=MINUTE)
    history: Duration = Field(3 * DAY, le=90 * DAY)
    throughput_history: Duration = Field(30 * DAY, le=366 * DAY)
    subject_samples: int = Field(6, ge=2, le=1_000_000)
    referent_samples: int = Field(48, ge=4, le=1_000_000)

    @model_validator(mode="after")
    def _check_lengths_fit_together(self) -> Self:
        if DAY % self.tick:
            raise ValueError("tick must divide a day")
        if self.subject < self.tick:
            raise ValueError("subject must be at least one tick long, or measurements would go unseen")
        if min(self.history, self.throughput_history) < self.referent + self.subject:
            raise ValueError("history and throughput_history must cover referent plus subject")
        return self


class MinChange(Section):
    """Sets the smallest change of each metric that is worth reporting."""

    delay_ms: float = Field(4.0, gt=0)
    packet_loss: float = Field(0.00005, gt=0, lt=1)
    throughput_share: float = Field(0.3, gt=0, lt=1)


class Verdict(Section):
    """Sets what evidence it takes to flag an interval on a link."""

    require_change: bool = True
    votes: int = Field(1, ge=0)
    directions: Annotated[list[Direction], BeforeValidator(as_list)] = Field(["worse"], min_length=1)
    min_change: MinChange = MinChange()
    persistence: Duration = Field(20 * MINUTE, gt=0)
    new_normal: Duration = Field(3 * DAY, ge=HOUR)
    score_every_link: bool = False


class HostView(Section):
    """Sets up the detectors that look at all the links of a host together."""

    detectors: DetectorNames = ["adaboost", "network", "rank_test"]
    screen: bool = True
    min_links: int = Field(3, ge=2)
    share: float = Field(0.2, gt=0, le=1)


class IncidentSettings(Section):
    """Sets how flagged intervals are grouped into incidents, and when silence or a relapse counts."""

    onset_tolerance: Duration = Field(2 * HOUR, gt=0)
    no_data_after: Duration = Field(3 * HOUR, ge=MINUTE)
    odds: float = Field(3000, gt=1)
    relapse: Duration = 6 * HOUR


class LinkPattern(Section):
    """A pattern matches a link when every given key does. Values are shell patterns, compared without case."""

    host: Names = []
    site: Names = []
    src: Names = []
    dest: Names = []
    ip_version: int | None = None

    @model_validator(mode="after")
    def _check_ip_version(self) -> Self:
        if self.ip_version not in (None, 4, 6):
            raise ValueError("ip_version must be 4 or 6")
        return self


class LinkSelection(LinkPattern):
    """Selects the links to watch: those that match this pattern and none of those in `exclude`."""

    exclude: list[LinkPattern] = []


class Mute(LinkPattern):
    """A mute silences trouble on the links that it matches. With `start` and `end` it is a maintenance window."""

    metric: Literal["delay", "packet_loss", "throughput"] | None = None
    start: Time | None = None
    end: Time | None = None
    reason: str = Field("muted", min_length=1)

    @model_validator(mode="after")
    def _check_end_follows_start(self) -> Self:
        if self.start is None or self.end is None:
            return self
        if self.end <= self.start:
            raise ValueError("end must be after start")
        return self


class Floor(Section):
    """A floor is a level that links must reach. It holds for every link, or for those of some sites or hosts."""

    site: Names = []
    host: Names = []
    throughput: Annotated[float, BeforeValidator(_parse_rate)] | None = Field(None, gt=0)
    packet_loss: Annotated[float, BeforeValidator(_parse_percentage)] | None = Field(None, gt=0, lt=1)
    delay_ms: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _check_has_a_limit(self) -> Self:
        if not (self.throughput or self.packet_loss or self.delay_ms):
            raise ValueError("a floor needs throughput, packet_loss or delay_ms")
        return self


class LevelSettings(Section):
    """Sets how long each link's daily levels are kept, and how far back they are first read."""

    keep: Duration = Field(366 * DAY, ge=14 * DAY, le=3660 * DAY)
    first_fill: Duration = Field(84 * DAY, le=3660 * DAY)


class Schedule(Section):
    """Sets when the service runs a tick, and how it retries, catches up and takes in late measurements."""

    delay: Duration = 2 * MINUTE
    retry: Duration = Field(MINUTE, gt=0)
    max_catch_up: Duration = Field(2 * DAY, ge=MINUTE)
    late_window: Duration = DAY


class InputSettings(Section):
    """Says how to read a measurement file, where that cannot be told from the file itself."""

    columns: dict[str, str] = {}  # meshsift's name -> the file's
    units: dict[Literal["timestamp", "delay", "packet_loss", "throughput"], str] = {}
    metric: Literal["delay", "rtt", "packet_loss", "throughput"] | None = None
    timezone: Annotated[str, AfterValidator(_check_time_zone)] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    time_format: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: Names = []
    name: str | None = None
    ends: str | None = None


class Settings(Section):
    """Holds all the settings. Durations and times are in milliseconds."""

    state_dir: Path = Path(".meshsift")
    threads: int = Field(0, ge=0)
    scheduler: str | None = None
    sensitivity: float = Field(1.0, ge=0.1, le=10)
    detectors: DetectorNames = ["adaboost", "network", "dta"]
    parameters: dict[str, dict[str, Any]] = {}
    windows: WindowSettings = WindowSettings()
    verdict: Verdict = Verdict()
    host_view: HostView = HostView()
    incidents: IncidentSettings = IncidentSettings()
    links: LinkSelection = LinkSelection()
    sites: dict[str, str] = {}  # host pattern -> site
    mutes: list[Mute] = []
    registry: str | None = Field(None, repr=False)  # a path or URL, which can hold a token
    calendars: Names = Field([], repr=False)
    psconfig: Names = Field([], repr=False)
    psconfig_agents: Names = []  # whose tests the archive holds; without any, that is told from its results
    fetch: Fetch = Fetch()
    floors: list[Floor] = []
    levels: LevelSettings = LevelSettings()
    studies: dict[Name, StudySettings] = {}
    input: InputSettings = InputSettings()
    archive: Archive = Archive()
    results: Results = Results()
    kibana: Kibana = Kibana()
    mlflow: Mlflow = Mlflow()
    schedule: Schedule = Schedule()
    health: Health = Health()
    users: dict[str, User] = {}
    notify: dict[str, Channel] = {}
    _origin: Origin = PrivateAttr(default_factory=Origin)

    @model_validator(mode="after")
    def _check_tokens_differ(self) -> Self:
        tokens = [user.token.get_secret_value() for user in self.users.values() if user.token]
        if len(set(tokens)) < len(tokens):
            raise ValueError("two users have the same token, so their marks could not be told apart")
        return self

    @model_validator(mode="after")
    def _check_detectors_are_in_the_right_list(self) -> Self:
        for name in self.detectors:
            if DETECTORS[name].reads == "host":
                raise ValueError(f"{name} compares the links of a host: list it under host_view.detectors")
        for name in self.host_view.detectors:
            if DETECTORS[name].reads == "series":
                raise ValueError(f"{name} reads one series: list it under detectors")
        return self

    @model_validator(mode="after")
    def _check_number_of_votes(self) -> Self:
        """Refuse more votes than either links or places can get. One list may be too short, which turns it off."""
        most_voters = max(len(self.detectors), len(self.host_view.detectors))
        if self.verdict.votes > most_voters:
            raise ValueError("verdict.votes asks for more detectors than are listed")
        if self.verdict.votes == 0 and not self.verdict.require_change:
            raise ValueError("verdict.votes must be at least 1 when verdict.require_change is off")
        return self

    @property
    def origin(self) -> Origin:
        """Tell where the settings have come from."""
        return self._origin

    def with_origin(self, origin: Origin) -> Self:
        copy = self.model_copy()
        copy._origin = origin
        return copy

    @property
    def flags_hosts(self) -> bool:
        """Tell whether a flag on a host's window is enough to open an interval.

        It is where no change is required, as in the papers, and where only hosts have detectors.
        """
        if not self.verdict.require_change:
            return True
        return bool(self.host_view.detectors) and not self.detectors

    def detector(self, name: str) -> Detector:
        """Build the detector of that name, with the parameters that the settings give it."""
        return DETECTORS[name](**self.parameters.get(name, {}))

    def history(self, metric: str = "delay") -> int:
        """Return how many milliseconds back a tick reads the metric: the most that any setting or detector needs."""
        needs = [self.windows.history, self.verdict.new_normal]
        if metric == "throughput":
            needs.append(self.windows.throughput_history)
        for name in (*self.detectors, *self.host_view.detectors):
            needs.append(self.detector(name).history_ms)
        return max(needs)
