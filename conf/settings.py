"""Defines the schema of the settings.

The text under each field, here and in the other sections, is for users: `make reference` copies it into the manual.
"""

import re
from functools import cache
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
    """How often the mesh is judged. It must divide a day."""

    subject: Duration = Field(HOUR, ge=MINUTE)
    """The recent time that a detector compares with the referent. It must be at least one tick long."""

    referent: Duration = Field(DAY, ge=MINUTE)
    """The time before the subject that counts as normal."""

    history: Duration = Field(3 * DAY, le=90 * DAY)
    """How far back a tick reads delay and loss. It reads further if a detector or `verdict.new_normal` needs more."""

    throughput_history: Duration = Field(30 * DAY, le=366 * DAY)
    """How far back a tick reads throughput."""

    subject_samples: int = Field(6, ge=2, le=1_000_000)
    """The subject of a series with few samples is lengthened until it has this many."""

    referent_samples: int = Field(48, ge=4, le=1_000_000)
    """The referent of a series with few samples is lengthened until it has this many."""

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
    """The smallest rise in delay, in ms. On a long path it is 2% of the delay, if that is more."""

    packet_loss: float = Field(0.00005, gt=0, lt=1)
    """The smallest rise in the share of packets lost. On a lossy link it is half of the usual loss, if that is more."""

    throughput_share: float = Field(0.3, gt=0, lt=1)
    """The smallest share of the throughput that must be lost."""


class Verdict(Section):
    """Sets what evidence it takes to flag an interval on a link."""

    require_change: bool = True
    """Ask for a lasting change that is big enough to matter. If false, a detector's flag is enough."""

    votes: int = Field(1, ge=0)
    """How many detectors must confirm a change."""

    directions: Annotated[list[Direction], BeforeValidator(as_list)] = Field(["worse"], min_length=1)
    """Which changes are recorded. One for the better makes an interval, but no incident."""

    min_change: MinChange = MinChange()
    persistence: Duration = Field(20 * MINUTE, gt=0)
    """How long a rise of 8 ms, or 1% loss, must last. A larger change needs less time, and a smaller one more."""

    new_normal: Duration = Field(3 * DAY, ge=HOUR)
    """After this long, a harmless change becomes the new normal, and a silent link is given up."""

    score_every_link: bool = False
    """Also train on links with no change, for MLflow's statistics. The intervals stay the same."""


class HostView(Section):
    """Sets up the detectors that look at all the links of a host together."""

    detectors: DetectorNames = ["adaboost", "network", "rank_test"]
    """The detectors that test a place. If there are none, only links that are proved by themselves count for it."""

    screen: bool = True
    """Train only on places where enough links are worse. That saves time, and the results stay the same."""

    min_links: int = Field(3, ge=2)
    """How many of a place's links must be unwell for it to be blamed."""

    share: float = Field(0.2, gt=0, le=1)
    """What share of a place's links must be unwell for it to be blamed."""


class IncidentSettings(Section):
    """Sets how flagged intervals are grouped into incidents, and when silence or a relapse counts."""

    onset_tolerance: Duration = Field(2 * HOUR, gt=0)
    """Links that change this far apart can still be one fault. Each link's gap between samples is allowed too."""

    no_data_after: Duration = Field(3 * HOUR, ge=MINUTE)
    """The shortest silence that is reported."""

    odds: float = Field(3000, gt=1)
    """How many times likelier than chance a fault at a place must be, for each place that was tried."""

    relapse: Duration = 6 * HOUR
    """Trouble that is back at a place this soon reopens its incident."""


class LinkPattern(Section):
    """A pattern matches a link when every given key does. Values are shell patterns, compared without case."""

    host: Names = []
    """Patterns for the host at either end."""

    site: Names = []
    """Patterns for the site at either end."""

    src: Names = []
    """Patterns for the source host."""

    dest: Names = []
    """Patterns for the destination host."""

    ip_version: int | None = None
    """Only links of this IP version, 4 or 6."""

    @model_validator(mode="after")
    def _check_ip_version(self) -> Self:
        if self.ip_version not in (None, 4, 6):
            raise ValueError("ip_version must be 4 or 6")
        return self


class LinkSelection(LinkPattern):
    """Selects the links to watch: those that match this pattern and none of those in `exclude`."""

    exclude: list[LinkPattern] = []
    """Links that match one of these patterns are left out."""


class Mute(LinkPattern):
    """A mute silences trouble on the links that it matches. With `start` and `end` it is a maintenance window."""

    metric: Literal["delay", "packet_loss", "throughput"] | None = None
    """Only trouble of this metric."""

    start: Time | None = None
    """When the window begins. Trouble that began before it is still reported."""

    end: Time | None = None
    """When the window ends. Trouble that outlasts it is reported."""

    reason: str = Field("muted", min_length=1)
    """The text that is shown with the mute."""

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
    """Patterns for the sites that the floor is for."""

    host: Names = []
    """Patterns for the hosts that the floor is for."""

    throughput: Annotated[float, BeforeValidator(_parse_rate)] | None = Field(None, gt=0)
    """The least throughput, such as `500 Mbit/s` or `2.5G`."""

    packet_loss: Annotated[float, BeforeValidator(_parse_percentage)] | None = Field(None, gt=0, lt=1)
    """The most loss, such as `0.1%` or `0.001`."""

    delay_ms: float | None = Field(None, gt=0)
    """The most delay, in ms."""

    @model_validator(mode="after")
    def _check_has_a_limit(self) -> Self:
        if not (self.throughput or self.packet_loss or self.delay_ms):
            raise ValueError("a floor needs throughput, packet_loss or delay_ms")
        return self


class LevelSettings(Section):
    """Sets how long each link's daily levels are kept, and how far back they are first read."""

    keep: Duration = Field(366 * DAY, ge=14 * DAY, le=3660 * DAY)
    """How long the service keeps daily levels."""

    first_fill: Duration = Field(84 * DAY, le=3660 * DAY)
    """How far back a first start or a backfill reads levels from the archive, and looks for late results."""


class Schedule(Section):
    """Sets when the service runs a tick, and how it retries, catches up and takes in late measurements."""

    delay: Duration = 2 * MINUTE
    """How long after its time a tick starts, so that the last results can arrive."""

    retry: Duration = Field(MINUTE, gt=0)
    """How often failed work is tried again."""

    max_catch_up: Duration = Field(2 * DAY, ge=MINUTE)
    """Missed ticks that are older than this are left to `meshsift backfill`."""

    late_window: Duration = DAY
    """Documents that arrive later than this serve only as history."""


class InputSettings(Section):
    """Says how to read a measurement file, where that cannot be told from the file itself."""

    columns: dict[str, str] = {}
    """The file's header for each role, such as `{delay: OWD}`."""

    units: dict[Literal["timestamp", "delay", "packet_loss", "throughput"], str] = {}
    """The unit of a role's values, such as `{packet_loss: percent}`."""

    metric: Literal["delay", "rtt", "packet_loss", "throughput"] | None = None
    """What a table measures, if it has a column for each link or only a `value` column."""

    timezone: Annotated[str, AfterValidator(_check_time_zone)] | None = None
    """The zone of times that have no offset, such as `Europe/Zurich`. Without it they are UTC."""

    date_order: Literal["dmy", "mdy"] | None = None
    """Whether a date such as 01/02/2024 has its day or its month first."""

    time_format: str | None = None
    """A `strptime` pattern for unusual times."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark."""

    encoding: str | None = None
    """A legacy code page, such as `cp1252`."""

    missing: Names = []
    """More markers of a missing value, such as `-999`."""

    name: str | None = None
    """The name of the link in a file that has no hosts."""

    ends: str | None = None
    """A pattern that takes a link's ends from its file's path, such as `{src}-{dest}`."""


@cache
def _with_default_parameters(kind: type[Detector]) -> Detector:
    """Return the one detector of this kind that all may share, since it keeps no state. Each tick asks many times."""
    return kind()


class Settings(Section):
    """Holds all the settings. Durations and times are in milliseconds."""

    state_dir: Path = Path(".meshsift")
    """The folder for results, caches, locks and the embedded MLflow store. It must be on a local disk."""

    threads: int = Field(0, ge=0)
    """How many threads compute. With 0, there is one for each core."""

    scheduler: str | None = None
    """The address of a Dask scheduler to compute on."""

    sensitivity: float = Field(1.0, ge=0.1, le=10)
    """The first setting to turn. A value of 2 halves the smallest change that matters, and asks for less proof."""

    detectors: DetectorNames = ["adaboost", "network", "dta"]
    """The detectors that confirm a link's change. `--detectors` sets this and `host_view.detectors`."""

    parameters: dict[str, dict[str, Any]] = {}
    """Each detector's parameters, under its name."""

    windows: WindowSettings = WindowSettings()
    """How often a tick runs, and how much it reads."""

    verdict: Verdict = Verdict()
    """What it takes for one link to count as worse."""

    host_view: HostView = HostView()
    """How the links of a site or a host are tested together."""

    incidents: IncidentSettings = IncidentSettings()
    """When trouble is one fault, and when silence or a relapse counts."""

    links: LinkSelection = LinkSelection()
    """The links to watch. A link must match every key that is given, and by default all links do."""

    sites: dict[str, str] = {}
    """The site of the hosts that match each pattern, such as `{"*.cern.ch": CERN}`."""

    mutes: list[Mute] = []
    """Each mute silences the links that match all its keys. With `start` and `end` it is a maintenance window."""

    registry: str | None = Field(None, repr=False)  # a path or URL, which can hold a token
    """The path or URL of a list of sites and their subnets, which names the owners of routers."""

    calendars: Names = Field([], repr=False)
    """The paths or URLs of announced downtimes."""

    psconfig: Names = Field([], repr=False)
    """The paths or URLs of pSConfig templates, which say what tests should run."""

    psconfig_agents: Names = []
    """Patterns for the hosts whose tests the archive holds. Without any, that is told from its results."""

    fetch: Fetch = Fetch()
    """How the registry, calendars and pSConfig templates are fetched."""

    floors: list[Floor] = []
    """Each floor is a level that links must reach. Without `site` or `host`, it is for the whole mesh."""

    levels: LevelSettings = LevelSettings()
    """The daily levels, from which standing problems are found."""

    studies: dict[Name, StudySettings] = {}
    """The studies that the service runs at each tick. Each has either a `site` or a `host`."""

    input: InputSettings = InputSettings()
    """How to read a file of measurements, where that cannot be told from the file itself."""

    archive: Archive = Archive()
    """The cluster that measurements are read from."""

    results: Results = Results()
    """The cluster that results are also written to. Without a `url`, they are kept only in `state_dir`."""

    kibana: Kibana = Kibana()
    """The Kibana or OpenSearch Dashboards that `meshsift setup` imports the dashboards into."""

    mlflow: Mlflow = Mlflow()
    """Where and how often runs are logged to MLflow."""

    schedule: Schedule = Schedule()
    """When the service runs a tick, and how it catches up."""

    health: Health = Health()
    """The service's own web server, which serves its health, the pages and the API."""

    users: dict[str, User] = {}
    """Who may mark what. While no user has a role, all are operators; after that, those without one are viewers."""

    notify: dict[str, Channel] = {}
    """The channels that messages go to. Nothing is sent until there is one."""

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
        """Return the detector of that name, with the parameters that the settings give it."""
        if parameters := self.parameters.get(name):
            return DETECTORS[name](**parameters)
        return _with_default_parameters(DETECTORS[name])

    def history(self, metric: str = "delay") -> int:
        """Return how many milliseconds back a tick reads the metric: the most that any setting or detector needs."""
        needs = [self.windows.history, self.verdict.new_normal]
        if metric == "throughput":
            needs.append(self.windows.throughput_history)
        for name in (*self.detectors, *self.host_view.detectors):
            needs.append(self.detector(name).history_ms)
        return max(needs)
