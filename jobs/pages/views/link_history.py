"""What has been wrong with some links. The pages of a link and of a pair both show it."""

from collections.abc import Sequence

from ....pipeline.measurements.mesh import Link
from ....pipeline.records import wording
from ...desk.desk import Desk
from ..rows.intervals import FaultRow, fault_row
from ..rows.listing import MOST_LISTED
from ..rows.problems import ProblemRow, problem_rows


def faults_on(desk: Desk, links: Sequence[Link]) -> list[FaultRow]:
    """Return the links' faults up to the shown tick, the latest first."""
    intervals = [interval for link in links for interval in desk.findings.latest_faults_on(link, MOST_LISTED)]
    intervals.sort(key=lambda interval: -interval.start)
    return [fault_row(interval, desk.present) for interval in intervals[:MOST_LISTED]]


def problems_on(desk: Desk, links: Sequence[Link]) -> list[ProblemRow]:
    link_keys = {link.key for link in links}
    return problem_rows([problem for problem in desk.findings.problems if link_keys.intersection(problem.link_keys)])


def found_later_on(desk: Desk, link: Link) -> list[str]:
    """Return a sentence on each fault that the link had at the shown tick, and that only a later tick proved."""
    return [
        f"Found later, at {wording.moment(interval.detected_at)} UTC: {interval.summary}"
        for interval in desk.findings.intervals_found_later(link)
    ]
