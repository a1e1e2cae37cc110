"""The standing problems of a time, as an audit lists them."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from ...conf.times import END_OF_TIME
from ..records.problems import Problem, ProblemKind, ProblemPlace, worst_first
from ..standing.survey import LevelSurvey
from ..store.facts import Fact
from ..store.problems import Audit
from ..store.store import Store
from .auditing import ReadHours, full_audit
from .periods import A_WEEK

RECENTLY = A_WEEK  # A problem that has ended stays in the listing for this long.


@dataclass(frozen=True, kw_only=True)
class ProblemListing:
    """What the last audit up to some time had found. Each list has the worst first."""

    audited_at: int | None = None  # It is None if no audit had run.
    open: list[Problem] = field(default_factory=list)  # The accepted ones are among them.
    ended: list[Problem] = field(default_factory=list)  # These had ended `RECENTLY`.
    notes: list[str] = field(default_factory=list)  # Each says what the audit could not tell.

    @property
    def accepted(self) -> list[Problem]:
        return [problem for problem in self.open if problem.accepted]

    @property
    def unaccepted(self) -> list[Problem]:
        return [problem for problem in self.open if not problem.accepted]

    @property
    def at_places(self) -> list[Problem]:
        """The unaccepted problems of hosts, of sites and of the whole mesh."""
        return [problem for problem in self.unaccepted if problem.place != ProblemPlace.PAIR]

    @property
    def of_pairs(self) -> list[Problem]:
        """The unaccepted problems of single pairs."""
        return [problem for problem in self.unaccepted if problem.place == ProblemPlace.PAIR]

    @property
    def counts_by_kind(self) -> list[tuple[ProblemKind, int]]:
        """How many unaccepted problems there are of each kind, the commonest kind first."""
        return Counter(problem.kind for problem in self.unaccepted).most_common()

    def about(self, names: Collection[str]) -> Self:
        """Return the listing of the problems to which one of these sites or hosts is a party."""
        still_open = [problem for problem in self.open if problem.is_about(names)]
        ended = [problem for problem in self.ended if problem.is_about(names)]
        return replace(self, open=still_open, ended=ended)


def problems_at(store: Store, time: int) -> dict[str, Problem]:
    """Return every problem that was known at that time, open or ended, as it was then and by its id."""
    return {problem.id: problem for problem in _as_they_were(store, store.problems.by_id().values(), time)}


def stored_listing(store: Store, time: int, *, is_past: bool) -> ProblemListing:
    """Return what the stored audits had found by that time. Unless it `is_past`, later audits and marks count too."""
    until = time if is_past else END_OF_TIME
    current = [*store.problems.open(), *store.problems.ended_since(time - RECENTLY)]
    problems = sorted(_as_they_were(store, current, time) if is_past else current, key=worst_first)
    audit = store.problems.last_audit(until) or _audit_of_earlier_release(store, problems, until)
    if not audit:
        return ProblemListing()
    still_open = [problem for problem in problems if problem.is_open]
    closed = [problem for problem in problems if not problem.is_open]
    recently_ended = [problem for problem in closed if problem.end > time - RECENTLY]
    return ProblemListing(audited_at=audit.time, open=still_open, ended=recently_ended, notes=audit.notes)


def fresh_listing(
    survey: LevelSurvey, known: Mapping[str, Problem], gaps: Sequence[str] = (), read_hours: ReadHours | None = None
) -> ProblemListing:
    """Audit the surveyed levels, and store nothing.

    `known` has the problems of earlier audits, by id. Each of the `gaps` says why some days lack levels.
    Without `read_hours`, the listed patterns stay as they are.
    """
    outcome = full_audit(survey, known, read_hours)
    return ProblemListing(
        audited_at=survey.levels.until,
        open=outcome.open_problems,
        ended=[problem for problem in outcome.problems if not problem.is_open],
        notes=[*gaps, *outcome.notes],
    )


def _as_they_were(store: Store, problems: Iterable[Problem], time: int) -> list[Problem]:
    versions = (store.problems.as_it_was(problem, time) for problem in problems)
    return [version for version in versions if version]


def _audit_of_earlier_release(store: Store, problems: Sequence[Problem], until: int) -> Audit | None:
    """Make out the last audit up to a time where none is noted, as after an upgrade or a lost state."""
    last_audited_at = store.facts.number(Fact.AUDITED_AT)
    if 0 < last_audited_at <= until:
        return Audit(last_audited_at, (store.facts.get(Fact.AUDIT_NOTES) or "").splitlines())
    if not problems:
        return None
    times = [problem.updated_at if problem.updated_at <= until else problem.detected_at for problem in problems]
    return Audit(max(times), [])
