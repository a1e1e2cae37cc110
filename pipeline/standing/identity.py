"""Says which stored problem a finding is. A problem is known by its links, since its place and its name may change."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from ..records.problems import Problem, ProblemKind, ProblemPlace
from ..records.series import LinkKey
from ..records.vocabulary import Metric
from ..shares import is_majority
from .survey import LevelSurvey
from .tuning import SAME_PROBLEM


class _Ailment(NamedTuple):
    """What is wrong on one link. Two problems overlap where they have the same ailments."""

    kind: ProblemKind
    metric: Metric | None
    link: LinkKey


class Recognition(NamedTuple):
    """A finding of this audit, with the stored problem that it is."""

    found: Problem
    stored: Problem | None  # It is None if the finding is new.


class _Candidate(NamedTuple):
    """A stored problem that a finding might be. The likeliest one sorts last."""

    is_open: bool
    overlap: float  # This is the share of the two problems' links that both have.
    has_same_id: bool
    stored_id: str
    position: int  # This is the finding's place in its list.


def _ailments_of(problem: Problem, survey: LevelSurvey) -> set[_Ailment]:
    """Return the problem's links under their present names, each with what is wrong on it.

    Slow and fallen are two views of low throughput. Missing tests are one trouble, whatever they would measure.
    """
    kind = ProblemKind.SLOW if problem.kind == ProblemKind.FALLEN else problem.kind
    metric = None if problem.kind == ProblemKind.MISSING else problem.metric
    return {_Ailment(kind, metric, survey.present_key(key, problem.metric)) for key in problem.link_keys}


def _are_one_problem(found: Problem, stored: Problem, shared: int, sizes: tuple[int, int]) -> bool:
    """Say whether two problems that have `shared` links in common are one. `sizes` counts the links of each.

    Most links of the smaller must be shared, and a fair part of the larger. So a host's problem may spread to its site,
    but neither a bad pair nor a host grows into a problem of the whole mesh.
    """
    if found.id == stored.id:
        return True
    if ProblemPlace.MESH in (found.place, stored.place):
        return is_majority(shared, of=max(sizes))
    return is_majority(shared, of=min(sizes)) and shared >= SAME_PROBLEM * max(sizes)


def _candidates(found: Sequence[Problem], stored: Collection[Problem], survey: LevelSurvey) -> Iterator[_Candidate]:
    """Yield each finding with each stored problem that it might be."""
    stored_by_id = {problem.id: problem for problem in stored}
    size_by_id = {}
    ids_by_ailment = defaultdict(list)
    for problem in stored:
        ailments = _ailments_of(problem, survey)
        size_by_id[problem.id] = len(ailments)
        for ailment in ailments:
            ids_by_ailment[ailment].append(problem.id)

    for position, finding in enumerate(found):
        ailments = _ailments_of(finding, survey)
        shared_by_id = Counter(id for ailment in ailments for id in ids_by_ailment.get(ailment, ()))
        for id, shared in shared_by_id.items():
            sizes = (len(ailments), size_by_id[id])
            if _are_one_problem(finding, stored_by_id[id], shared, sizes):
                overlap = shared / (sum(sizes) - shared)
                yield _Candidate(stored_by_id[id].is_open, overlap, finding.id == id, id, position)


def recognise(found: Sequence[Problem], stored: Collection[Problem], survey: LevelSurvey) -> list[Recognition]:
    """Pair each finding with the stored problem that it is most like. No stored problem is used twice."""
    unused = {problem.id: problem for problem in stored}
    stored_by_position: dict[int, Problem] = {}
    for candidate in sorted(_candidates(found, stored, survey), reverse=True):
        if candidate.stored_id in unused and candidate.position not in stored_by_position:
            stored_by_position[candidate.position] = unused.pop(candidate.stored_id)
    return [Recognition(finding, stored_by_position.get(position)) for position, finding in enumerate(found)]


class Listed:
    """The links of the problems that an audit lists at hosts, sites, hops and pairs."""

    def __init__(self, problems: Iterable[Problem], survey: LevelSurvey) -> None:
        self._survey = survey
        self._ailments: set[_Ailment] = set()
        for problem in problems:
            if problem.place != ProblemPlace.MESH:
                self._ailments |= _ailments_of(problem, survey)

    def covers(self, problem: Problem) -> bool:
        """Say whether most of another problem's links are listed already, for the same trouble."""
        ailments = _ailments_of(problem, self._survey)
        return is_majority(len(ailments & self._ailments), of=len(ailments))
