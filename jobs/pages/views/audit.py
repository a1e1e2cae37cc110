"""The page of standing problems."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....pipeline.records import wording
from ....pipeline.records.problems import Problem
from ...desk.desk import Desk
from ..rows.listing import Listing
from ..rows.problems import ProblemRow, problem_rows
from .page import Page


@dataclass(frozen=True, kw_only=True)
class ProblemGroups:
    places: Listing[ProblemRow]
    pairs: Listing[ProblemRow]
    accepted: Listing[ProblemRow]
    ended: Listing[ProblemRow]


@dataclass(frozen=True, kw_only=True)
class AuditPage(Page):
    groups: ProblemGroups
    kinds: list[tuple[str, int]]  # This counts the problems of each kind that are not accepted.
    audited: int | None
    notes: list[str]  # These say what the audit could not judge.


def audit_page(desk: Desk, site: str | None) -> AuditPage:
    """Return the standing problems of the shown tick: all, or those of one site or host."""
    title = "Standing problems"
    audit = desk.findings.audit
    if site:
        place = desk.links.place_called(site)
        title += f" of {place}"
        audit = audit.about(desk.links.names_at(place))
    groups = ProblemGroups(
        places=_listing(audit.at_places),
        pairs=_listing(audit.of_pairs),
        accepted=_listing(audit.accepted),
        ended=_listing(audit.ended),
    )
    return AuditPage(
        title=title,
        groups=groups,
        kinds=[(kind.replace("_", " "), count) for kind, count in audit.counts_by_kind],
        audited=audit.audited_at,
        notes=[wording.as_sentence(note) for note in audit.notes],
    )


def _listing(problems: Sequence[Problem]) -> Listing[ProblemRow]:
    return Listing(problem_rows(problems), len(problems))
