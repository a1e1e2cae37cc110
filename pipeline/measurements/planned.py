"""The tests that should run, as pSConfig templates plan them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from ..records.series import RTT, folded
from .mesh import Link

LATENCY, THROUGHPUT, TRACE = "latencybg", "throughput", "trace"
_KNOWN_TYPES = {"latency": LATENCY, LATENCY: LATENCY, RTT: LATENCY, THROUGHPUT: THROUGHPUT, TRACE: TRACE}
PlanKey = tuple[str, str, str, str]  # what is measured, the folded ends, and the variant of their link


class PlannedTest(NamedTuple):
    task: str
    type: str  # pScheduler's name for it
    src: str  # the end that sends
    dest: str
    ip_version: int | None  # None: whichever the names resolve to
    variant: str = ""  # as in a link's key
    repeat: int | None = None  # ms between results
    src_site: str | None = None
    dest_site: str | None = None

    @property
    def measures(self) -> str | None:
        """None for a type that meshsift does not read."""
        return _KNOWN_TYPES.get(self.type)

    @property
    def key(self) -> PlanKey:
        return self.measures or self.type, folded(self.src), folded(self.dest), self.variant


class Plan:
    """`whole` is false while a template has never been read, or has a task that cannot be expanded."""

    def __init__(self, tests: Sequence[PlannedTest] = (), whole: bool = True) -> None:
        self.tests, self.whole = tests, whole

    @cached_property
    def sites(self) -> dict[str, str]:
        """By folded host."""
        ends = (end for each in self.tests for end in ((each.src, each.src_site), (each.dest, each.dest_site)))
        return {folded(host): site for host, site in ends if site}

    @cached_property
    def _versions(self) -> dict[PlanKey, set[int | None]]:
        found: dict[PlanKey, set[int | None]] = {}
        for each in self.tests:
            found.setdefault(each.key, set()).add(each.ip_version)
        return found

    def has(self, link: Link, measures: str) -> bool:
        src, dest, version, variant = link.key
        return not self._versions.get((measures, src, dest, variant), set()).isdisjoint((None, version))

    def fits(self, links: Iterable[Link]) -> bool:
        """A template that names none of the measured links spells its hosts otherwise, and must strike nothing."""
        return bool(self.tests) and any(self.has(x, each) for x in links for each in (LATENCY, THROUGHPUT, TRACE))

    def decides(self, links: Iterable[Link]) -> bool:
        """Whether a test that it lacks is not meant to run."""
        return self.whole and self.fits(links)
