"""How long the silence of a site's hosts lasted, whether or not an incident stayed open for all of it.

A silence ends with the next result of the tests that stopped. That may come from a host that is new at the site, since
a site that has replaced or renamed a host is not silent.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...conf import Settings
from ..measurements.mesh import METRICS, Link
from ..records.incident import Incident
from ..records.problems import Problem
from ..records.series import folded
from ..records.vocabulary import Metric, Probe, Side
from .results import ResultLog, SomeSeries

_LATENCY_METRICS: tuple[Metric, ...] = ("delay", "packet_loss")
_METRICS_BY_PROBE: dict[Probe, tuple[Metric, ...]] = {
    Probe.LATENCY: _LATENCY_METRICS,
    Probe.THROUGHPUT: ("throughput",),
}


@dataclass(frozen=True, kw_only=True)
class StoppedTests:
    """The tests of some hosts of one site, on one side or both, that have stopped giving results."""

    site: str
    hosts: frozenset[str]  # Their names are folded.
    side: Side
    ip_version: int | None  # It is None for both versions.
    metrics: Sequence[Metric]

    @property
    def sides(self) -> tuple[Side, ...]:
        return (Side.FROM, Side.TO) if self.side == Side.BOTH else (self.side,)


def _metrics_of_same_tests(metrics: Collection[Metric]) -> list[Metric]:
    """Return all that the tests of these metrics measure. No metric stands for every one."""
    if not metrics:
        return list(METRICS)
    measured: list[Metric] = []
    for of_probe in _METRICS_BY_PROBE.values():
        if any(metric in of_probe for metric in metrics):
            measured += of_probe
    return measured


class Silences:
    """Follows silences on these links."""

    def __init__(self, results: ResultLog, links: Sequence[Link], settings: Settings) -> None:
        self._links = links
        self._results = results
        self._longest_overlap = settings.verdict.new_normal  # A new host may start this long before the old one stops.

    @cached_property
    def _links_by_end(self) -> dict[tuple[str, Side], list[Link]]:
        """The links from and to each host, by its folded name."""
        links = defaultdict(list)
        for link in self._links:
            links[folded(link.src), Side.FROM].append(link)
            links[folded(link.dest), Side.TO].append(link)
        return links

    @cached_property
    def _hosts_by_site(self) -> dict[str, set[str]]:
        hosts = defaultdict(set)
        for (host, side), links in self._links_by_end.items():
            src_site, dest_site = links[0].ends
            hosts[src_site if side == Side.FROM else dest_site].add(host)
        return hosts

    def tests_of_incident(self, incident: Incident, site: str) -> StoppedTests:
        """Return the tests at the site that an incident says have stopped."""
        place = incident.where
        return StoppedTests(
            site=site,
            hosts=self._hosts_named(incident.suspects, site),
            side=place.side or Side.BOTH,
            ip_version=place.ip_version,
            metrics=_METRICS_BY_PROBE[place.test] if place.test else _metrics_of_same_tests(incident.metrics),
        )

    def tests_of_problem(self, problem: Problem, site: str) -> StoppedTests:
        """Return the tests at the site that a standing problem says are missing."""
        return StoppedTests(
            site=site,
            hosts=self._hosts_named(problem.suspects, site),
            side=problem.side,
            ip_version=problem.ip_version,
            metrics=_metrics_of_same_tests([problem.metric] if problem.metric else []),
        )

    def _hosts_named(self, suspects: Iterable[str], site: str) -> frozenset[str]:
        """Return the site's hosts that are among the suspects, or all of them if none is."""
        hosts = self._hosts_by_site.get(site, set())
        return frozenset(hosts.intersection(map(folded, suspects)) or hosts)

    def links_of(self, tests: StoppedTests) -> list[Link]:
        links = []
        for host in sorted(tests.hosts):
            for side in tests.sides:
                links += self._links_by_end.get((host, side), [])
        return [link for link in links if tests.ip_version in (None, link.ip_version)]

    def back_at(self, tests: StoppedTests, silent_at: int, until: int) -> int:
        """Return when tests that were silent at some time gave a result again, or `until` if they had not by then.

        As in an incident, a silence of both sides lasts until each of them is back.
        """
        of_each_side = [self._series_of(replace(tests, side=side)) for side in tests.sides]
        returns = [self._results.silent_until(series, silent_at, until) for series in of_each_side if series.links]
        return max(returns, default=silent_at)

    def taken_over_at(self, tests: StoppedTests, last_result: int, until: int) -> int:
        """Return when new hosts of the site took over tests after their last result, or `until` if none had.

        Each side must be taken over. A site whose new host only receives tests still sends none.
        """
        of_each_side = [replace(tests, side=side) for side in tests.sides]
        times = [self._side_taken_over_at(side, last_result, until) for side in of_each_side if self.links_of(side)]
        return max(times, default=until)

    def _side_taken_over_at(self, tests: StoppedTests, last_result: int, until: int) -> int:
        other_hosts = self._hosts_by_site.get(tests.site, set()) - tests.hosts
        if not other_hosts:
            return until
        for earlier_time in (last_result - self._longest_overlap, last_result):
            # Only a tick that knew the stopped tests can tell which hosts are newer than they.
            if metrics := self._results.tested_metrics(self._series_of(tests), earlier_time):
                same_tests = replace(tests, metrics=metrics)
                new_hosts = frozenset(host for host in other_hosts if not self._ran(same_tests, host, earlier_time))
                if not new_hosts:
                    return until
                of_new_hosts = self._series_of(replace(same_tests, hosts=new_hosts))
                first_result = self._results.silent_until(of_new_hosts, earlier_time, until)
                return max(first_result, min(last_result, until))
        return until

    def _ran(self, tests: StoppedTests, host: str, time: int) -> bool:
        """Say whether another host ran such tests at that time."""
        series = self._series_of(replace(tests, hosts=frozenset([host])))
        return bool(self._results.tested_metrics(series, time))

    def _series_of(self, tests: StoppedTests) -> SomeSeries:
        return SomeSeries(self.links_of(tests), tests.metrics)
