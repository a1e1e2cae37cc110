"""The shapes of the API's requests and answers. They check each request, and are what its description shows."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ....conf import InputError
from ....conf.times import parse_time
from ....pipeline.facts.figures import Statistic
from ....pipeline.records.vocabulary import TRUE_CAUSES, Metric
from ...desk.actions import LONGEST_NOTE

LONGEST_PAGE = 500
_TIME = "A time such as 2026-03-02T14:00Z. Without an offset it is UTC."


def time_of(text: str) -> int:
    """Parse a time that periods can be added to and taken from."""
    time = parse_time(text)
    if not parse_time("1980-01-01") <= time < parse_time("9000-01-01"):
        raise InputError(f"{text!r} is out of range; give a time between the years 1980 and 9000")
    return time


class Request(BaseModel):
    """A misspelt parameter is refused, or it would quietly narrow nothing."""

    model_config = ConfigDict(extra="forbid")


class IdInPath(Request):
    id: str = Field(description="An id, or its first characters.")


class AtQuery(Request):
    at: str | None = Field(None, description=f"{_TIME} The answer is that of the last tick by then.")


class ListQuery(AtQuery):
    status: Literal["open", "closed"] | None = None
    site: str | None = Field(None, description="Only what concerns this site or host.")
    limit: int = Field(100, ge=1, description=f"The most items in one answer. Over {LONGEST_PAGE} counts as that.")
    cursor: str | None = Field(None, description="The `next` of the answer before.")


class StudyQuery(ListQuery):
    study: str | None = Field(None, description="Only the windows of the study that has this name in the settings.")


class LinkQuery(AtQuery):
    src: str = Field(description="The host that sends, or the first characters of its name.")
    dest: str = Field(description="The host that receives.")


class ReviewQuery(Request):
    start: str | None = Field(None, alias="from", description=_TIME)
    end: str | None = Field(None, alias="to", description=_TIME)


class MarkBody(Request):
    model_config = ConfigDict(strict=True)
    note: str = Field("", max_length=LONGEST_NOTE)


class OptionalBody(MarkBody):
    model_config = ConfigDict(openapi_extra={"required": False})  # type: ignore[typeddict-unknown-key]

    @model_validator(mode="before")
    @classmethod
    def _allow_no_body(cls, value: Any) -> Any:
        return {} if value is None else value


class AckBody(OptionalBody):
    spell: int | None = Field(None, description="The `recurrences` that you saw. If it has come back since, it fails.")


class JudgeBody(MarkBody):
    verdict: Literal["real", "false_alarm"]
    cause: str | None = Field(None, description=f"The true cause of a real one: {', '.join(TRUE_CAUSES)}.")
    place: str | None = Field(
        None, description="Its true place: a site, a host, a router's address, an AS such as AS64500, link or archive."
    )


class AcceptBody(OptionalBody):
    undo: bool = Field(False, description="List the problem again.")


class MuteBody(Request):
    """A link is muted if it meets every key that is given. Names may have the wildcards of a shell."""

    model_config = ConfigDict(strict=True)
    site: list[str] | str = []
    host: list[str] | str = []
    src: list[str] | str = []
    dest: list[str] | str = []
    ip_version: Literal[4, 6] | None = None
    metric: Metric | None = None
    start: str | None = Field(None, min_length=1, description=_TIME)
    end: str | None = Field(None, min_length=1, description=_TIME)
    length: str | None = Field(None, min_length=1, alias="for", description="A length such as 4h, in place of `end`.")
    reason: str = Field("muted", min_length=1, max_length=LONGEST_NOTE)


class Error(BaseModel):
    error: str = Field(description="What is wrong, and what to do.")
    nearest: list[str] = Field(description="For a name that is unknown, those that may be meant.")


# Any route may answer with these.
ERRORS: dict[Any, Any] = dict.fromkeys((400, 403, 404, 414, 502, 503, 507), Error)


class Record(BaseModel):
    """An incident, an interval or a standing problem, with all the fields that the manual lists for it."""

    model_config = ConfigDict(extra="allow")
    id: str
    status: Literal["open", "closed"]
    start: str
    end: str
    severity: int
    summary: str


class Mute(BaseModel):
    """An operator's mute, with the keys that it was set with."""

    model_config = ConfigDict(extra="allow")
    id: str
    by: str
    at: str
    reason: str


class Importance(BaseModel):
    feature: str
    importance: float


class FlaggedWindow(BaseModel):
    """A window that a study has flagged, with all the fields that the manual lists for it."""

    model_config = ConfigDict(extra="allow")
    id: str
    study: str
    subject_start: str
    subject_end: str
    auc: float | None
    accuracy: float | None
    chance_threshold: float | None
    importances: list[Importance] = Field(description="The largest comes first.")
    run_id: str | None = Field(description="That of the study's MLflow run, once MLflow has taken its scores.")


class Site(BaseModel):
    site: str
    hosts: list[str]
    link_count: int
    severity: int = Field(description="That of its worst open incident, or 0.")
    incidents: list[str] = Field(description="The ids of the open incidents that concern it.")
    problems: list[str] = Field(description="The ids of its open standing problems.")


class Figure(BaseModel):
    """The level of a period's tests. The period does not include `to`."""

    value: float
    unit: Literal["ms", "fraction", "bit/s"]
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    tests: int | None = Field(description="It is null only where the level is a recorded one, or rests on one.")
    statistic: Statistic = Field(description="How the value follows from the tests.")


class Series(BaseModel):
    """One metric of one link."""

    model_config = ConfigDict(extra="allow")
    src: str
    dest: str
    ip_version: int
    metric: Metric
    condition: Literal["untested", "well", "unknown", "silent", "unwell", "bad"] | None
    muted: bool
    silence_id: str | None
    latest: Figure
    usual: Figure | None


class SiteReview(BaseModel):
    """A site's row of `meshsift review`."""

    model_config = ConfigDict(extra="allow")
    site: str
    rank: int


class ListedLink(BaseModel):
    src: str
    dest: str
    ip_version: int
    test: str | None = Field(None, description="It is there only for the unusual tests, such as pings and UDP.")


class Levels(BaseModel):
    """The medians over the links of one metric."""

    metric: Metric
    link_count: int
    links: list[ListedLink] = Field(description="The medians are over those of these links that have the figure.")
    before: Figure | None
    during: Figure
    after: Figure | None
    links_unwell: int = Field(description="So many links of an open incident are unwell now.")
    links_behind: int = Field(description="So many links of a closed incident have not come back.")


class Course(ListedLink):
    """One metric of one link around the fault. `latest` is of an open incident, and `after` of a closed one."""

    metric: Metric
    before: Figure | None
    during: Figure
    bad_stretch: Figure | None = Field(description="Its longest bad stretch, if it was well for most of `during`.")
    latest: Figure | None
    after: Figure | None
    stayed_behind: bool


class BothWays(ListedLink):
    """The one-way delay of a link, and of its way back if that is measured."""

    out: Figure
    back: Figure | None


class FarEnd(BaseModel):
    """A host at the far end of one of the worst links, with the medians over its other `links` in that direction."""

    host: str
    side: Literal["from", "to"]
    metric: Metric
    links: list[ListedLink]
    before: Figure | None
    during: Figure


class Paths(BaseModel):
    """Each path has the source's site, the hops, and the destination's site."""

    model_config = ConfigDict(extra="allow")
    before: list[list[str]]
    after: list[list[str]] | None = Field(description="Only a change of route has these.")


class Ticket(BaseModel):
    id: str
    summary: str
    severity: int
    status: Literal["open", "closed"]
    call: list[str] = Field(description="Whom to call. It is empty for a lone link, and if no place stands out.")
    owner: dict[str, str] | None = Field(
        description="A slow route's `hop`, its owner's `name`, and that name's `source`."
    )
    pattern: dict[str, Any] | None = Field(
        description="The links' levels with busy hours or a slow route, and without."
    )
    links: list[ListedLink]
    links_unwell: int | None = Field(description="So many links are unwell now. Only an open degradation has it.")
    levels: list[Levels]
    partly_recovered: bool
    worst_links: list[Course] = Field(description="Up to five for each metric. An open incident's are unwell now.")
    far_ends: list[FarEnd]
    both_ways: list[BothWays] = Field(description="Up to five pairs of hosts, for a standing problem of a clock.")
    tasks: list[str] = Field(description="The pScheduler commands that reproduce it.")
    paths: Paths | None
    mutes: list[dict[str, Any]] = Field(description="The mutes that cover it, or the one that closed it.")
    url: str | None
    fully_read: bool = Field(description="It is false if stored levels stand in for measurements that were not read.")
    text: str = Field(description="The whole ticket, as `meshsift ticket` prints it.")


class Page(BaseModel):
    next: str | None = Field(description="The `cursor` that gives the items after these, or null if there are none.")


class Records(Page):
    items: list[Record]


class Mutes(Page):
    items: list[Mute]


class FlaggedWindows(Page):
    items: list[FlaggedWindow]


class Sites(Page):
    items: list[Site]


class SeriesList(Page):
    items: list[Series]


class Review(Page):
    items: list[SiteReview]
    notes: list[str] = Field(description="What the review could not know.")
