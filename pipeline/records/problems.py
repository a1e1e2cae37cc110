"""A standing problem: the same fields in JSON lines, in the index and in SQLite."""

from collections.abc import Collection
from dataclasses import dataclass, field

from .findings import Json, Record
from .series import LinkKey, link_key

SLOW, FALLEN, LOSSY, CLOCK, MISSING, BELOW_FLOOR = "slow", "fallen", "lossy", "clock", "missing", "below_floor"


@dataclass(frozen=True, kw_only=True)
class Problem(Record):
    kind: str
    suspects: list[str] = field(default_factory=list)  # none for a pair, or for the whole mesh
    side: str = "both"
    ip_version: int | None = None
    metric: str | None = None
    unit: str | None = None
    measured: float | None = None
    expected: float | None = None
    since: int | None = None  # None if it was so from the first day that is known
    cause: str | None = None
    place: str = "pair"  # or host, site or mesh
    sites: list[str] = field(default_factory=list)  # whose business it is
    links: list[Json] = field(default_factory=list)
    link_count: int = 0
    accepted: Json | None = None  # `by`, `at`, `note`, and what was `measured` then
    marked_at: int | None = None  # when `accepted` last changed

    @property
    def link_keys(self) -> list[LinkKey]:
        return [link_key(**each) for each in self.links]

    @property
    def concerned(self) -> list[str]:
        return [*self.suspects, *self.sites]

    def is_about(self, names: Collection[str]) -> bool:
        """Whether it blames one of these sites or hosts; or blames none, and has a link of theirs."""
        ends = [link[end] for link in self.links for end in ("src", "dest")] if not self.suspects else []
        return any(name in names for name in (*self.concerned, *ends))


def worst_first(problem: Problem) -> tuple[bool, int, int, str]:
    return bool(problem.accepted), -problem.severity, -problem.link_count, problem.id
