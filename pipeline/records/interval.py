"""An interval: a period in which one metric of one link was worse, or better, than before."""

from dataclasses import dataclass, field
from functools import cached_property

from . import wording
from .encoding import Json, optional_json, optional_text
from .parts import ListedHop
from .recipes import Recipe, recipe_from_json
from .record import Record
from .scores import DetectorScore, Importance, RocPoint
from .series import LinkKey, SeriesKey, link_key
from .vocabulary import Direction, IntervalKind, Metric, ScoredOn, Sign

_POOLED = Sign.POOLED


@dataclass(frozen=True, kw_only=True)
class Interval(Record):
    """One trouble of one series. docs/reference/records.md explains each field.

    An interval with only one end is a host view: it stands for all the links from, or to, that host.
    """

    src: str | None
    dest: str | None
    src_site: str | None = None
    dest_site: str | None = None
    ip_version: int | None = None
    metric: Metric
    direction: Direction = Direction.WORSE
    baseline: float
    observed: float
    unit: str
    recovery_level: float | None = None
    detectors: list[DetectorScore] = field(default_factory=list)
    auc: float | None = None
    rank_auc: float | None = None
    accuracy: float | None = None
    chance_threshold: float | None = None
    importances: list[Importance] = field(default_factory=list)
    roc: list[RocPoint] = field(default_factory=list)
    referent_start: int | None = None
    subject_start: int | None = None
    evidence: list[Sign] = field(default_factory=list)
    muted: str | None = None  # This is the reason of the mute that covers it.
    incident_id: str | None = None
    run_id: str | None = None
    hops_left: list[ListedHop] = field(default_factory=list)
    hops_taken: list[ListedHop] = field(default_factory=list)
    kind: IntervalKind = IntervalKind.SHIFT
    test: str | None = None
    round_trip: float | None = None
    tcp_limit: float | None = None
    onset_seen: bool = True  # Without an onset no baseline was measured. It is then 0 here, and null once stored.
    scored_on: ScoredOn | None = None
    subject_end: int | None = None
    model: str | None = None  # This is the MLflow URI of the classifier that has these scores, if it was logged.
    recipe: Recipe | None = None  # This is what the window of its scores was made of.

    def to_json(self) -> Json:
        return super().to_json() | {
            "direction": str(self.direction),
            "baseline": self.baseline if self.onset_seen else None,
            "detectors": [detector.to_json() for detector in self.detectors],
            "importances": [importance.to_json() for importance in self.importances],
            "roc": [point.to_json() for point in self.roc],
            "evidence": [str(sign) for sign in self.evidence],
            "hops_left": [hop.to_json() for hop in self.hops_left],
            "hops_taken": [hop.to_json() for hop in self.hops_taken],
            "kind": str(self.kind),
            "scored_on": optional_text(self.scored_on),
            "recipe": optional_json(self.recipe),
        }

    @classmethod
    def _decoded_fields(cls, stored: Json) -> Json:
        kind = IntervalKind.read(stored.get("kind", IntervalKind.SHIFT))
        # Earlier releases had no `onset_seen`. They gave a standing interval without an onset the baseline 0.
        had_onset = kind != IntervalKind.STANDING or bool(stored["baseline"])
        return super()._decoded_fields(stored) | {
            "direction": Direction.read(stored.get("direction", Direction.WORSE)),
            "baseline": stored["baseline"] or 0.0,
            "detectors": [DetectorScore.from_json(detector) for detector in stored.get("detectors", ())],
            "importances": [Importance.from_json(importance) for importance in stored.get("importances", ())],
            "roc": [RocPoint(point["fpr"], point["tpr"]) for point in stored.get("roc", ())],
            "evidence": [Sign.read(sign) for sign in stored.get("evidence", ())],
            "hops_left": [ListedHop.from_json(hop) for hop in stored.get("hops_left", ())],
            "hops_taken": [ListedHop.from_json(hop) for hop in stored.get("hops_taken", ())],
            "kind": kind,
            "onset_seen": stored.get("onset_seen", had_onset),
            "scored_on": ScoredOn.read_optional(stored.get("scored_on")),
            "recipe": recipe_from_json(stored.get("recipe")),
        }

    @property
    def change(self) -> str:
        """Its levels in words, such as "12.0 ms → 30.1 ms"."""
        observed = wording.quantity(self.observed, self.metric)
        if not self.onset_seen:
            return observed
        return f"{wording.quantity(self.baseline, self.metric)} → {observed}"

    @cached_property
    def series(self) -> SeriesKey:
        return *self.link_key, self.metric

    @property
    def parties(self) -> list[str]:
        """The hosts and sites at its ends."""
        return [name for name in (self.src, self.dest, self.src_site, self.dest_site) if name]

    @cached_property
    def link_key(self) -> LinkKey:
        return link_key(self.src, self.dest, self.ip_version, self.test)

    @property
    def link_name(self) -> str:
        return wording.link_name(self.src, self.dest, self.ip_version, self.test)

    @property
    def beats_chance(self) -> bool:
        """Whether its classifier was more accurate than chance allows."""
        return self.accuracy is not None and self.accuracy > (self.chance_threshold or 0)

    @property
    def is_host_view(self) -> bool:
        return self.src is None or self.dest is None

    @property
    def is_proved_by_place(self) -> bool:
        """Whether only its place has proved the change, and not yet the link's own samples."""
        return _POOLED in self.evidence

    @property
    def has_own_verdict(self) -> bool:
        """Whether its own link's samples extend and close it. Any other interval depends on its incident."""
        return not (self.is_host_view or self.is_proved_by_place)

    @cached_property
    def ends(self) -> tuple[str, str]:
        """The site of each end, or its host where it has no site. The missing end of a host view is empty."""
        source = self.src_site or self.src or ""
        destination = self.dest_site or self.dest or ""
        return source, destination
