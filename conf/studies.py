"""Defines the settings of the studies that the service runs at each tick."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .section import Section, as_list
from .times import DAY, MINUTE, SECOND, Duration

StudiedMetric = Literal["delay", "jitter", "packet_loss", "throughput", "path"]
_LONGEST_NAME = 100


def _as_texts(given: object) -> list[object]:
    """Turn one value or several into a list, with booleans as JSON writes them. A comma stays part of its value."""
    values = given if isinstance(given, list) else [given]
    return [str(value).lower() if isinstance(value, bool) else value for value in values]


def _check_name(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise ValueError(f"a name needs 1 to {_LONGEST_NAME} printable characters")
    return name


Name = Annotated[str, AfterValidator(_check_name)]
ExactValues = Annotated[list[str], BeforeValidator(_as_texts), Field(min_length=1)]
FieldName = Annotated[str, Field(pattern=r"^[^*,]+$")]  # The cluster would take a star or a comma for several fields.


class ExtraSeries(Section):
    """Says how to make series from an index of the archive's cluster, with one point for each bin of time.

    `value` gives the mean of a field. `bytes` with `duration` gives a rate. `outcome` with `success` gives the share of
    events that succeeded, and then only those count for the rate.
    """

    index: str = Field(min_length=1)
    """An index or a pattern of indices on the archive's cluster."""

    time: FieldName = "timestamp"
    """The field that holds a document's time."""

    value: FieldName | None = None
    """A numeric field, whose mean becomes a series."""

    bytes: FieldName | None = None
    """A field of sizes. With `duration`, it gives a rate."""

    duration: FieldName | None = None
    """A field of durations. With `bytes`, it gives a rate."""

    duration_unit: Literal["s", "ms"] = "s"
    """The unit of `duration`."""

    outcome: FieldName | None = None
    """A field that says how an event ended. With `success`, it gives the share of events that succeeded."""

    success: ExactValues | None = None
    """The values of `outcome` that count as a success."""

    group_by: Annotated[list[FieldName], BeforeValidator(as_list)] = []
    """Fields whose values each get their own series."""

    where: dict[FieldName, ExactValues] = {}
    """For each field, the exact value or values that a document must have."""

    bin: Duration = Field(5 * MINUTE, ge=SECOND, le=DAY)
    """Each series has one point for so long. It must divide a day."""

    max_groups: int = Field(20, ge=1, le=1000)
    """More groups than this are an error."""

    @model_validator(mode="after")
    def _check_gives_a_series(self) -> Self:
        if bool(self.bytes) != bool(self.duration):
            raise ValueError("bytes and duration go together")
        if bool(self.outcome) != bool(self.success):
            raise ValueError("outcome and success go together")
        if not (self.value or self.bytes or self.outcome):
            raise ValueError("name the fields to read: value, or bytes and duration, or outcome and success")
        if DAY % self.bin:
            raise ValueError("bin must divide a day")
        return self


class StudySettings(Section):
    """Names the site or the host whose links are studied together, and any series from elsewhere."""

    site: str | None = Field(None, min_length=1)
    """The site whose links are studied."""

    host: str | None = Field(None, min_length=1)
    """The host whose links are studied."""

    metrics: Annotated[list[StudiedMetric], BeforeValidator(as_list), Field(min_length=1)] | None = None
    """The metrics to study. Without this key, all are."""

    cut: float | None = Field(None, ge=0, le=1)
    """An AUC above this flags a window. Without it, beating chance does."""

    extra: dict[Name, ExtraSeries] = {}
    """More series, made from other indices of the archive's cluster."""

    time_limit: Duration = Field(10 * MINUTE, ge=SECOND, le=DAY)
    """How long it may take to read and score up to 48 windows."""

    @model_validator(mode="after")
    def _check_names_one_place(self) -> Self:
        if bool(self.site) == bool(self.host):
            raise ValueError("a study needs either a site or a host")
        return self
