"""How the far ends of a fault's links did with other hosts meanwhile. If they did well, the fault is not theirs."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..measurements.mesh import Link
from ..records.encoding import Json, optional_json
from ..records.incident import Incident
from ..records.problems import Problem
from ..records.series import variant_of
from ..records.vocabulary import Side
from .courses import MetricCourses
from .figures import Figure, median_of_links
from .gauge import Gauge
from .periods import Period

_MOST_OTHERS = 12


class End(NamedTuple):
    """One end of some links: a host, whether they run from it or to it, and their kind of test."""

    host: str
    site: str
    side: Side
    ip_version: int
    variant: str

    def is_among(self, names: Collection[str]) -> bool:
        return self.host in names or self.site in names


@dataclass(frozen=True, kw_only=True)
class FarEnd:
    """A host at the far end of a fault's link, with the levels of its other links in the same direction."""

    end: End
    links: list[Link]
    before: Figure | None
    during: Figure

    def to_json(self) -> Json:
        return {
            "host": self.end.host,
            "side": str(self.end.side),
            "metric": self.during.metric,
            "links": [link.as_listed.to_json() for link in self.links],
            "before": optional_json(self.before),
            "during": self.during.to_json(),
        }


def far_ends(
    record: Incident | Problem,
    shown: Sequence[Link],
    of_metric: MetricCourses,
    mesh_links: Iterable[Link],
    gauge: Gauge,
) -> list[FarEnd]:
    """Return each end of the `shown` links that the record does not blame, if it has tests with others."""
    ends = [end for link in shown for end in _ends_of(link) if not end.is_among(record.suspects)]
    others_by_end = _other_links(ends, record, mesh_links)
    others = list(dict.fromkeys(link for links in others_by_end.values() for link in links))

    figures_before = _figures_by_link(others, of_metric, of_metric.before, gauge)
    figures_during = _figures_by_link(others, of_metric, of_metric.during, gauge)
    found = []
    for end, links in others_by_end.items():
        tested = [link for link in links if link in figures_during]
        if during := median_of_links([figures_during[link] for link in tested]):
            before = median_of_links([figures_before.get(link) for link in tested])
            found.append(FarEnd(end=end, links=tested, before=before, during=during))
    return found


def _figures_by_link(
    links: Sequence[Link], of_metric: MetricCourses, period: Period | None, gauge: Gauge
) -> dict[Link, Figure]:
    """Return the figures of the links that had tests in the period, read as those of the fault's own links were."""
    if not period:
        return {}
    read = gauge.standing if of_metric.is_standing else gauge.figures
    figures = read(links, of_metric.metric, *period)
    return {link: figure for link, figure in zip(links, figures, strict=True) if figure}


def _ends_of(link: Link) -> tuple[End, End]:
    src_site, dest_site = link.ends
    variant = variant_of(link.test)
    source = End(link.src, src_site, Side.FROM, link.ip_version, variant)
    destination = End(link.dest, dest_site, Side.TO, link.ip_version, variant)
    return source, destination


def _other_links(ends: Sequence[End], record: Incident | Problem, mesh_links: Iterable[Link]) -> dict[End, list[Link]]:
    """Return for each end some of its links that are not the record's, and do not lead to what the record blames."""
    hosts = {end.host for end in ends}
    records_links = set(record.link_keys)
    of_hosts = [link for link in mesh_links if link.src in hosts or link.dest in hosts]
    links_by_end: dict[End, list[Link]] = {end: [] for end in ends}
    for link in sorted(of_hosts, key=lambda link: link.key):
        link_ends = _ends_of(link)
        if link.key in records_links or any(end.is_among(record.suspects) for end in link_ends):
            continue
        for end in link_ends:
            if end in links_by_end:
                links_by_end[end].append(link)
    return {end: links[:_MOST_OTHERS] for end, links in links_by_end.items()}
