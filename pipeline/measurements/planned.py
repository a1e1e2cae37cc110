"""Holds the tests that should run, as pSConfig templates plan them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from ..records.series import RTT, folded
from .duty import Duty
from .mesh import Link
from .paths import is_address
from .selection import has_wildcards
from .streams import plain_key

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
    repeat: int | None = None  # the usual ms between results
    src_site: str | None = None
    dest_site: str | None = None
    agent: str = ""  # the machine that schedules it
    duty: Duty | None = None  # None means that it never pauses.

    @property
    def measures(self) -> str | None:
        """Return LATENCY, THROUGHPUT or TRACE, or None for a type of test that meshsift does not read."""
        return _MEASURED_BY_TYPE.get(self.type)

    @property
    def key(self) -> PlanKey:
        return PlanKey(self.measures or self.type, folded(self.src), folded(self.dest), self.variant)


class StoredName(NamedTuple):
    """The name that an address had in its newest document in the archive. These sort by time."""

    time: int
    name: str


class Shift(NamedTuple):
    """When the tests of one kind on a link are meant to run: in any of these duties, on this agent's clock."""

    duties: frozenset[Duty]
    agent: str


def _under_stored_names(test: PlannedTest, stored_names: Mapping[str, str]) -> PlannedTest:
    """Return the test with the archive's names for its addresses. It keeps the IP version that an address implies."""
    addresses = [host for host in (test.src, test.dest) if host in stored_names]
    if not addresses:
        return test
    return test._replace(
        src=stored_names.get(test.src, test.src),
        dest=stored_names.get(test.dest, test.dest),
        ip_version=test.ip_version or _version_of(addresses[0]),
    )


@lru_cache(maxsize=10_000)
def _version_of(address: str) -> int:
    return ip_address(address).version


def _hosts_of(links: Iterable[Link | PlannedTest]) -> set[str]:
    hosts = set()
    for link in links:
        hosts.add(link.src)
        hosts.add(link.dest)
    return hosts


class Plan:
    """A plan holds the tests of all the templates.

    `whole` is false while a template has never been read, or has a task that cannot be expanded. `stored_names` has
    the archive's name for each address that it has been asked about, and `tests` are under those names.
    """

    def __init__(
        self, tests: Sequence[PlannedTest] = (), whole: bool = True, stored_names: Mapping[str, str] | None = None
    ) -> None:
        self.whole = whole
        self.addresses = sorted(filter(is_address, _hosts_of(tests)))  # These hosts are not given by name.
        known_names = stored_names or {}
        self._stored_names = {address: known_names[address] for address in self.addresses if address in known_names}
        self.tests = [_under_stored_names(test, self._stored_names) for test in tests]

    @cached_property
    def sites(self) -> dict[str, str]:
        """Return the site that the templates give each host, by its folded name."""
        site_by_host = {}
        for test in self.tests:
            if test.src_site:
                site_by_host[folded(test.src)] = test.src_site
            if test.dest_site:
                site_by_host[folded(test.dest)] = test.dest_site
        for address, name in self._stored_names.items():  # The archive may label a host with its address.
            if folded(name) in site_by_host:
                site_by_host[folded(address)] = site_by_host[folded(name)]
        # These names join the patterns of the setting `sites`, where one such as `*` would take every host.
        return {host: site for host, site in site_by_host.items() if not has_wildcards(host)}

    @cached_property
    def _ip_versions_by_key(self) -> dict[PlanKey, set[int | None]]:
        ip_versions: dict[PlanKey, set[int | None]] = {}
        for test in self.tests:
            ip_versions.setdefault(test.key, set()).add(test.ip_version)
        return ip_versions

    def has(self, link: Link, measures: str) -> bool:
        """Tell whether a test of LATENCY, THROUGHPUT or TRACE is planned on the link, for its IP version or for any."""
        src, dest, ip_version, variant = plain_key(link.key)
        planned_versions = self._ip_versions_by_key.get(PlanKey(measures, src, dest, variant), ())
        return ip_version in planned_versions or None in planned_versions

    @cached_property
    def _tests_where_one_pauses(self) -> dict[PlanKey, list[PlannedTest]]:
        tests_by_key: dict[PlanKey, list[PlannedTest]] = {test.key: [] for test in self.tests if test.duty}
        if tests_by_key:
            for test in self.tests:
                if test.key in tests_by_key:
                    tests_by_key[test.key].append(test)
        return tests_by_key

    @property
    def has_pauses(self) -> bool:
        return bool(self._tests_where_one_pauses)

    def shift_of(self, link: Link, measures: str) -> Shift | None:
        """Return when the link's tests of one kind are meant to run, or None if no pause is planned for all of them."""
        src, dest, ip_version, variant = plain_key(link.key)
        between_its_hosts = self._tests_where_one_pauses.get(PlanKey(measures, src, dest, variant), ())
        tests = [test for test in between_its_hosts if test.ip_version in (ip_version, None)]
        duties = [test.duty for test in tests if test.duty]
        if not duties or len(duties) < len(tests):
            return None
        return Shift(frozenset(duties), tests[0].agent)

    @cached_property
    def _folded_hosts(self) -> set[str]:
        return set(map(folded, _hosts_of(self.tests)))

    def unmatched_addresses(self, links: Sequence[Link]) -> set[str]:
        """Return the addresses that may be any of the measured hosts which the plan does not name.

        There are such only where no archive has been asked, as for measurements from files.
        """
        unasked = [address for address in self.addresses if address not in self._stored_names]
        if not unasked:
            return set()
        measured_hosts = set(map(folded, _hosts_of(links)))
        if measured_hosts <= self._folded_hosts:
            return set()
        return {address for address in unasked if folded(address) not in measured_hosts}

    def fits(self, links: Iterable[Link]) -> bool:
        """Tell whether any test is planned on any of the measured links.

        If none is, the templates probably spell the hosts in another way, and say nothing about these links.
        """
        if not self.tests:
            return False
        return any(self._has_any_test(link) for link in links)

    def _has_any_test(self, link: Link) -> bool:
        return any(self.has(link, measures) for measures in (LATENCY, THROUGHPUT, TRACE))

    def decides(self, links: Sequence[Link]) -> bool:
        """Tell whether the plan can be trusted so far that a test which it lacks is not meant to run."""
        return self.whole and self.fits(links) and not self.unmatched_addresses(links)
