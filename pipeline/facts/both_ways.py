"""The delay in both directions between two hosts, which is what shows a wrong clock."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..measurements.mesh import Link
from ..records.encoding import Json, optional_json
from ..records.problems import Problem
from .courses import Course
from .figures import Figure
from .gauge import Gauge


@dataclass(frozen=True, kw_only=True)
class BothWays:
    """A link's delay, and that of its way back if that is measured."""

    link: Link
    out: Figure
    back: Figure | None

    @property
    def offset(self) -> float | None:
        """How many ms the destination's clock is ahead of the source's, if the two ways are equally long."""
        return (self.out.value - self.back.value) / 2 if self.back else None

    def to_json(self) -> Json:
        return self.link.as_listed.to_json() | {"out": self.out.to_json(), "back": optional_json(self.back)}


def way_back_of(link: Link) -> Link:
    return link._replace(src=link.dest, dest=link.src, src_site=link.dest_site, dest_site=link.src_site)


def both_ways(problem: Problem, courses: Sequence[Course], gauge: Gauge) -> list[BothWays]:
    """Return each pair of hosts of a clock's problem once, by its direction with less delay, the lowest first."""
    lowest_first = sorted(courses, key=lambda course: course.during.value)
    ways_back = [way_back_of(course.link) for course in lowest_first]
    figures_back = gauge.audited(ways_back, "delay", problem.end)
    pairs = {}
    for course, way_back, back in zip(lowest_first, ways_back, figures_back, strict=True):
        if way_back.key not in pairs:
            pairs[course.link.key] = BothWays(link=course.link, out=course.during, back=back)
    return list(pairs.values())
