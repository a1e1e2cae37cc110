"""The evidence for a standing problem that follows the clock or a route."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..causes.routes import Routes
from ..measurements.mesh import Link, link_from_listed
from ..records.encoding import Json, optional_json
from ..records.owners import Owner, owner_of
from ..records.problems import Problem
from .contrast import Contrast, busy_contrast, hop_contrast
from .hourly import HourReader, as_number_of, links_between, sample_of

MOST_COMPARED = 120  # Eight weeks of so many links are read in a tenth of a second.


@dataclass(frozen=True, kw_only=True)
class PatternEvidence:
    """The weeks up to the problem's last search. Every link of a route is compared by the first suspect hop."""

    contrast: Contrast | None
    note: str | None  # This says why there is no contrast, or that it is of a sample.

    def to_json(self) -> Json:
        return {"contrast": optional_json(self.contrast), "note": self.note}


def evidence_for(problem: Problem, mesh_links: Sequence[Link], reader: HourReader) -> PatternEvidence:
    """Compare the links of a problem of the kind `busy_hours` or `route`, with its circumstance and without it."""
    assert problem.metric
    keys = set(sample_of(problem.link_keys, MOST_COMPARED))
    links = [link for link in mesh_links if link.key in keys]
    if not problem.hours:
        links = links_between({link.site_pair for link in links}, mesh_links)
    hours = reader.read(with_witnesses(links, [problem], mesh_links), until=problem.end)
    numbers = np.flatnonzero([link.key in keys for link in hours.links])

    if problem.hours:
        contrast = busy_contrast(hours, numbers, problem.metric, problem.hours)
    else:
        hop = problem.suspect_hops[0]
        contrast = hop_contrast(hours, Routes(hours), numbers, problem.metric, hop, problem.witnesses)

    note = None
    if not contrast:
        note = reader.obstacle or "The hourly levels of its weeks are no longer kept."
    elif problem.link_count > len(keys):
        note = f"A sample of {len(keys):,} of its {problem.link_count:,} links is compared here."
    return PatternEvidence(contrast=contrast, note=note)


def owner_of_route(problem: Problem, reader: HourReader) -> Owner:
    """Return the owner of a route's first hop. The record has no AS number, so its traceroutes are read for that."""
    hop = problem.suspect_hops[0]
    traced = [problem.routes.link] if problem.routes else []
    hours = reader.read([link_from_listed(link) for link in traced], until=problem.end)
    return owner_of(hop, problem.hop_owners, as_number_of(hop, hours))


def with_witnesses(links: Sequence[Link], problems: Sequence[Problem], mesh_links: Sequence[Link]) -> list[Link]:
    """Return the links, and after them those whose traceroutes stand for the problems' untraced links."""
    keys = {link.key for problem in problems for group in problem.witnesses for link in group.links}
    keys -= {link.key for link in links}
    if not keys:
        return list(links)
    return [*links, *(link for link in mesh_links if link.key in keys)]
