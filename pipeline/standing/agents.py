"""Tells a toolkit's own archive from a central one. The former holds only the tests that its own agent schedules."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from ..measurements.planned import PlannedTest

_Kind = tuple[str | None, int | None]  # what a test measures, and over which IP version


def _reporting_agents(planned: Counter[str], delivered: Counter[str]) -> set[str]:
    """Return the agents whose tests reach the archive: by share, over half as many as the best agent's.

    A test that somebody ran by hand, or that the toolkit has beside the template, thus makes no agent of its source.
    """
    shares = {agent: count / planned[agent] for agent, count in delivered.items()}
    best_share = max(shares.values())
    return {agent for agent, share in shares.items() if 2 * share > best_share}


def own_agents(tests: Iterable[tuple[PlannedTest, bool]]) -> set[str] | None:
    """Return the agents whose archive this is, or None if it is central. Each test comes with whether it ever ran.

    An archive is central if several agents report one kind of test to it, or if none reports anything. A toolkit can
    still count as several agents, since a template may give its interfaces as hosts of their own.
    """
    planned: dict[_Kind, Counter[str]] = defaultdict(Counter)
    delivered: dict[_Kind, Counter[str]] = defaultdict(Counter)
    for test, has_run in tests:
        kind = (test.measures, test.ip_version)
        planned[kind][test.agent] += 1
        if has_run:
            delivered[kind][test.agent] += 1

    agents: set[str] = set()
    for kind in delivered:
        reporting = _reporting_agents(planned[kind], delivered[kind])
        if len(reporting) > 1:
            return None
        agents |= reporting
    return agents or None
