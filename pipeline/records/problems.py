"""A standing problem: something that has been wrong for a long time, and is work to be planned."""

from collections.abc import Collection
from dataclasses import dataclass, field

from .encoding import Json, optional_json, optional_part, optional_text
from .marks import Acceptance
from .owners import owner_of
from .parts import HopOwner, ListedLink
from .patterns import BusyHours, ComparedRoutes, Witnesses
from .record import Record
from .scores import Importance
from .series import LinkKey
from .vocabulary import Metric, Side, Word


class ProblemKind(Word):
    """What is wrong in a standing problem."""

    SLOW = "slow"  # Throughput is far below what the same far ends reach with others.
    FALLEN = "fallen"  # Throughput fell, and stayed down.
    LOSSY = "lossy"
    CLOCK = "clock"
    MISSING = "missing"  # Tests that should run give no results.
    BELOW_FLOOR = "below_floor"  # A level breaks a limit in the settings.
    BUSY_HOURS = "busy_hours"  # The links are worse in the same hours of the day, week after week.
    ROUTE = "route"  # The links are worse while they cross some hops, week after week.


# These kinds come from the hourly levels, and say what the trouble follows.
PATTERN_KINDS = (ProblemKind.BUSY_HOURS, ProblemKind.ROUTE)


class ProblemPlace(Word):
    """How much of the mesh a standing problem blames."""

    PAIR = "pair"
    HOST = "host"
    SITE = "site"
    MESH = "mesh"
    HOP = "hop"


class ProblemCause(Word):
    """What a standing problem looks like."""

    OUTAGE = "outage"
    PORT = "port"
    TCP_WINDOW = "tcp_window"


@dataclass(frozen=True, kw_only=True)
class Problem(Record):
    """One standing problem. docs/reference/records.md explains each field."""

    kind: ProblemKind
    suspects: list[str] = field(default_factory=list)  # A pair has none, and neither has the whole mesh.
    side: Side = Side.BOTH
    ip_version: int | None = None
    metric: Metric | None = None
    unit: str | None = None
    measured: float | None = None
    expected: float | None = None
    since: int | None = None  # It is None if the problem was there from the first day that is known.
    cause: ProblemCause | None = None
    place: ProblemPlace = ProblemPlace.PAIR
    sites: list[str] = field(default_factory=list)  # It is the business of these.
    links: list[ListedLink] = field(default_factory=list)
    link_count: int = 0
    accepted: Acceptance | None = None
    marked_at: int | None = None  # `accepted` last changed then.
    # The rest is only for the kinds `busy_hours` and `route`.
    hours: BusyHours | None = None
    suspect_hops: list[str] = field(default_factory=list)  # These come and go together, so no data can part them.
    hop_owners: list[HopOwner] = field(default_factory=list)
    routes: ComparedRoutes | None = None
    inferred: bool | None = None  # Some of its links are not traced themselves.
    witnesses: list[Witnesses] = field(default_factory=list)  # Their route is taken from these.
    share: float | None = None  # This share of its links' tests ran in those hours, or crossed those hops.
    link_hours: float | None = None  # Its links together spend so many hours of a week so.
    weeks: int | None = None  # Its links could be compared in so many weeks.
    weeks_worse: int | None = None  # They were worse with it in so many of those.
    auc: float | None = None  # This and the importances are those of xgboost, on held-out days.
    importances: list[Importance] = field(default_factory=list)

    def to_json(self) -> Json:
        return super().to_json() | {
            "kind": str(self.kind),
            "side": str(self.side),
            "cause": optional_text(self.cause),
            "place": str(self.place),
            "links": [link.to_json() for link in self.links],
            "accepted": optional_json(self.accepted),
            "hours": optional_json(self.hours),
            "hop_owners": [owner.to_json() for owner in self.hop_owners],
            "routes": optional_json(self.routes),
            "witnesses": [witnesses.to_json() for witnesses in self.witnesses],
            "importances": [importance.to_json() for importance in self.importances],
        }

    @classmethod
    def _decoded_fields(cls, stored: Json) -> Json:
        return super()._decoded_fields(stored) | {
            "kind": ProblemKind.read(stored["kind"]),
            "side": Side.read(stored["side"]),
            "cause": ProblemCause.read_optional(stored["cause"]),
            "place": ProblemPlace.read(stored["place"]),
            "links": [ListedLink.from_json(link) for link in stored["links"]],
            "accepted": optional_part(Acceptance.from_json, stored["accepted"]),
            "hours": optional_part(BusyHours.from_json, stored.get("hours")),
            "hop_owners": [HopOwner.from_json(owner) for owner in stored.get("hop_owners", ())],
            "routes": optional_part(ComparedRoutes.from_json, stored.get("routes")),
            "witnesses": [Witnesses.from_json(witnesses) for witnesses in stored.get("witnesses", ())],
            "importances": [Importance.from_json(importance) for importance in stored.get("importances", ())],
        }

    @property
    def link_keys(self) -> list[LinkKey]:
        return [link.key for link in self.links]

    @property
    def whom_to_call(self) -> list[str]:
        """Its suspects, both ends of a pair, or the owner of a route's hop. A problem of the whole mesh has nobody."""
        if self.place == ProblemPlace.HOP:
            return [owner_of(self.suspect_hops[0], self.hop_owners).name]
        return self.sites if self.place == ProblemPlace.PAIR else self.suspects

    @property
    def concerned(self) -> list[str]:
        """The sites and hosts whose business it is."""
        return [*self.suspects, *self.sites]

    @property
    def parties(self) -> list[str]:
        """Those whom it concerns. With no suspect, and no site of a hop, each end of its links counts too."""
        is_narrowed = bool(self.suspects or (self.suspect_hops and self.sites))
        hosts = [] if is_narrowed else [host for link in self.links for host in (link.src, link.dest)]
        return [*self.concerned, *hosts]

    def is_about(self, names: Collection[str]) -> bool:
        """Say whether one of these sites or hosts is a party to it."""
        return any(name in names for name in self.parties)


def worst_first(problem: Problem) -> tuple[bool, int, int, str]:
    """Return a sort key that puts severe and wide problems first, and accepted ones last."""
    return bool(problem.accepted), -problem.severity, -problem.link_count, problem.id
