"""Holds the tests that should run, as pSConfig templates plan them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from ..records.series import RTT, folded
from .mesh import Link

# What a test measures is named after pScheduler's usual type of test for it.
LATENCY = "latencybg"
THROUGHPUT = "throughput"
TRACE = "trace"
_MEASURED_BY_TYPE = {"latency": LATENCY, LATENCY: LATENCY, RTT: LATENCY, THROUGHPUT: THROUGHPUT, TRACE: TRACE}


class PlanKey(NamedTuple):
    """A key identifies a test between two hosts, whatever its IP version and however the hosts are spelt."""

    measures: str
    src: str  # folded
    dest: str  # folded
    variant: str  # as in a link's key


class PlannedTest(NamedTuple):
    """A planned test is one direction of a template's task, between two hosts."""

    task: str
    type: str  # pScheduler's name for it
    src: str  # the end that sends
    dest: str
    ip_version: int | None  # None means whichever version the names resolve to.
    variant: str = ""  # as in a link's key
    repeat: int | None = None  # ms between results
    src_site: str | None = None
    dest_site: str | None = None

    @property
    def measures(self) -> str | None:
        """Return LATENCY, THROUGHPUT or TRACE, or None for a type of test that meshsift does not read."""
        return _MEASURED_BY_TYPE.get(self.type)

    @property
    def key(self) -> PlanKey:
        return PlanKey(self.measures or self.type, folded(self.src), folded(self.dest), self.variant)


class Plan:
    """A plan holds the tests of all the templates.

    `whole` is false while a template has never been read, or has a task that cannot be expanded.
    """

    def __init__(self, tests: Sequence[PlannedTest] = (), whole: bool = True) -> None:
        self.tests = tests
        self.whole = whole

    @cached_property
    def sites(self) -> dict[str, str]:
        """Return the site that the templates give each host, by its folded name."""
        site_by_host = {}
        for test in self.tests:
            if test.src_site:
                site_by_host[folded(test.src)] = test.src_site
            if test.dest_site:
                site_by_host[folded(test.dest)] = test.dest_site
        return site_by_host

    @cached_property
    def _ip_versions_by_key(self) -> dict[PlanKey, set[int | None]]:
        ip_versions: dict[PlanKey, set[int | None]] = {}
        for test in self.tests:
            ip_versions.setdefault(test.key, set()).add(test.ip_version)
        return ip_versions

    def has(self, link: Link, measures: str) -> bool:
        """Tell whether a test of LATENCY, THROUGHPUT or TRACE is planned on the link, for its IP version or for any."""
        src, dest, ip_version, variant = link.key
        planned_versions = self._ip_versions_by_key.get(PlanKey(measures, src, dest, variant), ())
        return ip_version in planned_versions or None in planned_versions

    def fits(self, links: Iterable[Link]) -> bool:
        """Tell whether any test is planned on any of the measured links.

        If none is, the templates probably spell the hosts in another way, and say nothing about these links.
        """
        if not self.tests:
            return False
        return any(self._has_any_test(link) for link in links)

    def _has_any_test(self, link: Link) -> bool:
        return any(self.has(link, measures) for measures in (LATENCY, THROUGHPUT, TRACE))

    def decides(self, links: Iterable[Link]) -> bool:
        """Tell whether the plan can be trusted so far that a test which it lacks is not meant to run."""
        return self.whole and self.fits(links)
