"""Lists each test that is expected or has been seen, with its last result, and how many results were due and came."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY, iso
from ...models.compiled import Array
from ...models.levels import medians
from ..measurements.directory import Directory
from ..measurements.duty import Duty, time_on_duty
from ..measurements.mesh import Link, Span
from ..measurements.planned import LATENCY, THROUGHPUT, TRACE, PlannedTest
from ..measurements.selection import any_match, select_links
from ..measurements.streams import parted_pairs
from ..records.encoding import Json
from ..records.series import RTT, TCP, LinkKey, folded, variant_of
from ..records.vocabulary import Metric
from .agents import own_agents
from .levels import Levels, midnight
from .tuning import REGULAR_DAYS, WEEK

FIELDS = ("type", "src", "dest", "ip_version", "test", "task", "expected", "last_seen", "due", "came")
_CHANNELS_BY_MEASURES = {LATENCY: ("delay", "packet_loss"), THROUGHPUT: ("throughput",), TRACE: ("route",)}
_METRIC_BY_MEASURES: dict[str | None, Metric] = {LATENCY: "delay", THROUGHPUT: "throughput"}

_TestKey = tuple[str | None, LinkKey]  # This is what a test measures, and on which link.


@lru_cache(maxsize=10_000)  # The tests of one task often have their last results at the same time.
def _time_on_duty(duties: frozenset[Duty], start: int, end: int) -> int:
    return int(time_on_duty(duties, np.array([start]), np.array([end]))[0])


class KnownTest(NamedTuple):
    """One kind of test on one link, which a template plans, or which has had results, or both."""

    link: Link
    measures: str | None  # This is LATENCY, THROUGHPUT or TRACE, or None if meshsift does not read its type.
    planned: PlannedTest | None = None
    last_result: int = 0  # It is 0 if there was none.
    results_last_week: int = 0
    results_a_day: float = 0  # This is the usual rate, from its first day with results to its last.
    days_with_results: int = 0
    longest_gap: int = 0  # This is the longest time between two days with results, in ms.
    duties: frozenset[Duty] = frozenset()  # It runs only in these. There are none if it never pauses.

    @property
    def metric(self) -> Metric | None:
        """The metric that stands for this kind of test. A traceroute has none."""
        return _METRIC_BY_MEASURES.get(self.measures)

    @property
    def agent(self) -> str | None:
        """The machine that schedules it, if a template says."""
        return self.planned.agent if self.planned else None

    @property
    def planned_gap(self) -> int | None:
        """The ms between two results by the template's schedule, or None where there is no schedule."""
        return self.planned.repeat if self.planned else None

    def time_on_duty(self, start: int, end: int) -> int:
        """Return the ms from `start` to `end` in which it was surely meant to run."""
        if not self.duties:
            return end - start
        return _time_on_duty(self.duties, start, end)

    def results_due(self, start: int, end: int) -> float:
        """Return how many results should come in [start, end), by its schedule or else by its own past."""
        duty = self.planned.duty if self.planned else None
        if duty:
            start = max(start, duty.start)
            end = max(min(end, duty.until), start)
        if duty and duty.cron:
            return duty.cron.runs_between(start, end)
        if self.planned_gap:
            return (end - start) / self.planned_gap
        return self.results_a_day * (end - start) / DAY

    def _type(self) -> str | None:
        """Return pScheduler's name for its type. Without a template, that is inferred from what it measures."""
        if self.planned:
            return self.planned.type
        if variant_of(self.link.test) == RTT:
            return RTT
        return self.measures

    def to_json(self, start: int, end: int) -> Json:
        """Return its row of `meshsift coverage`. Its results were counted from `start` to `end`."""
        named_by = self.planned or self.link
        due = self.results_due(start, end)
        return {
            "type": self._type(),
            "src": named_by.src,
            "dest": named_by.dest,
            "ip_version": named_by.ip_version,
            "test": variant_of(self.link.test) or None,
            "task": self.planned.task if self.planned else None,
            "expected": self.planned is not None,
            "last_seen": iso(self.last_result) if self.last_result else None,
            "due": round(due) if due else None,
            "came": self.results_last_week if self.measures else None,
        }


def counted_period(levels: Levels) -> int:
    """Return the ms over which results are counted: the last week, or as much of it as the levels go back."""
    days_with_results = np.flatnonzero(levels.table.any(axis=(0, 2)))
    if not len(days_with_results):
        return 0
    first_day = levels.start + int(days_with_results[0]) * DAY
    week_start = midnight(levels.until - 1) - (WEEK - 1) * DAY
    return max(levels.until - max(first_day, week_start), 0)


class _Rhythm(NamedTuple):
    """How regularly one kind of test has run. Each array has an entry for each link."""

    results_a_day: Array
    days_with_results: Array
    longest_gap: Array  # ms


def _rhythm(results: Array) -> _Rhythm:
    """Work out each link's rhythm from its counts of results, which are days x links."""
    has_results = results > 0
    day = np.arange(1, len(results) + 1, dtype=np.int16)[:, None]  # Days count from 1, so that 0 can mean none.
    latest_day_so_far = np.maximum.accumulate(np.where(has_results, day, 0), axis=0)

    previous_day = latest_day_so_far[:-1]
    ends_a_gap = has_results[1:] & (previous_day > 0)
    gaps = np.where(ends_a_gap, day[1:] - previous_day, 0)
    longest_gap_in_days = gaps.max(axis=0, initial=1).astype(np.int64)

    days_with_results = has_results.sum(axis=0)
    has_begun = latest_day_so_far > 0
    has_not_ended = day <= latest_day_so_far[-1:]
    days_spanned = (has_begun & has_not_ended).sum(axis=0)
    usual_count = np.nan_to_num(medians(np.where(has_results, results, np.nan)))
    results_a_day = usual_count * days_with_results / np.maximum(days_spanned, 1)
    return _Rhythm(results_a_day, days_with_results, longest_gap_in_days * DAY)


def _tests_with_results(levels: Levels, measures: str) -> list[KnownTest]:
    """Return the tests of one kind that have ever had a result. A pair's TCP tests are one, whatever their streams."""
    channels = _CHANNELS_BY_MEASURES[measures]
    results = np.max([levels.column(channel, "tests") for channel in channels], axis=0)
    last_results = np.max([levels.last_seen(channel) for channel in channels], axis=0)
    links = list(levels.links)
    if measures == THROUGHPUT:
        for first, *others in parted_pairs(links).values():
            links[first] = links[first]._replace(test=TCP)
            results[:, first] += results[:, others].sum(axis=1)
            last_results[first] = last_results[[first, *others]].max()
            last_results[others] = 0
    results_last_week = results[-WEEK:].sum(axis=0)
    rhythm = _rhythm(results)
    return [
        KnownTest(
            link=links[number],
            measures=measures,
            last_result=last_results.item(number),
            results_last_week=int(results_last_week.item(number)),
            results_a_day=rhythm.results_a_day.item(number),
            days_with_results=rhythm.days_with_results.item(number),
            longest_gap=rhythm.longest_gap.item(number),
        )
        for number in np.flatnonzero(last_results).tolist()
    ]


def _links_of_plan(plan: Sequence[PlannedTest], measured_links: Sequence[Link]) -> list[Link]:
    """Return the link of each planned test, with the sites that its hosts have in the measurements."""
    site_by_host = {}
    for link in measured_links:
        site_by_host[folded(link.src)] = link.src_site
        site_by_host[folded(link.dest)] = link.dest_site
    return [
        Link(
            src=test.src,
            dest=test.dest,
            ip_version=test.ip_version or 4,
            src_site=site_by_host.get(folded(test.src)),
            dest_site=site_by_host.get(folded(test.dest)),
            test=test.variant or None,
        )
        for test in plan
    ]


def _keys_fulfilling(planned: PlannedTest, link: Link) -> list[_TestKey]:
    """Return the keys of the tests that would fulfil a planned one. Where it names no IP version, either will do."""
    ip_versions = [planned.ip_version] if planned.ip_version else [4, 6]
    return [(planned.measures, link._replace(ip_version=ip_version).key) for ip_version in ip_versions]


def _planned_tests(
    levels: Levels, seen: dict[_TestKey, KnownTest], settings: Settings, directory: Directory
) -> list[KnownTest]:
    """Return the planned tests that the settings select, each with its results."""
    plan = directory.plan
    unmatched = plan.unmatched_addresses(levels.links)
    matched = [test for test in plan.tests if test.src not in unmatched and test.dest not in unmatched]
    plan_links = _links_of_plan(matched, levels.links)
    no_time = Span(start=0, throughput_start=0, end=0)
    selection = directory.applied_to(settings, plan_links, no_time)
    selected = {link.key: link for link in select_links(plan_links, selection)}

    tests = []
    for planned, plan_link in zip(matched, plan_links, strict=True):
        link = selected.get(plan_link.key)
        if link is None:
            continue
        fulfilling = [seen[key] for key in _keys_fulfilling(planned, link) if key in seen]
        latest = max(fulfilling, key=lambda test: test.last_result, default=KnownTest(link, planned.measures))
        shift = plan.shift_of(latest.link, planned.key.measures) if planned.duty else None
        tests.append(latest._replace(planned=planned, duties=shift.duties if shift else frozenset()))
    return tests


def _agents_of_archive(tests: Sequence[KnownTest], settings: Settings) -> set[str] | None:
    """Return the agents whose tests the archive holds, or None if it is meant to hold those of all."""
    if settings.psconfig_agents:
        agents = {test.planned.agent for test in tests if test.planned}
        return {agent for agent in agents if any_match(settings.psconfig_agents, agent)}
    return own_agents((test.planned, test.last_result > 0) for test in tests if test.planned)


def _meant_for_this_archive(tests: list[KnownTest], settings: Settings) -> list[KnownTest]:
    """Leave out the planned tests whose results go to other archives. One that has come regularly does not."""
    agents = _agents_of_archive(tests, settings)
    if agents is None:
        return tests
    return [test for test in tests if test.days_with_results >= REGULAR_DAYS or test.agent in agents]


def tests_of(levels: Levels, settings: Settings, directory: Directory) -> list[KnownTest]:
    """Return the planned tests that the settings select, each with its results; then those that ran without a plan."""
    seen: dict[_TestKey, KnownTest] = {}
    for measures in _CHANNELS_BY_MEASURES:
        for test in _tests_with_results(levels, measures):
            seen[measures, test.link.key] = test

    planned_tests = _meant_for_this_archive(_planned_tests(levels, seen, settings, directory), settings)
    planned_keys: set[_TestKey] = set()
    for test in planned_tests:
        if test.planned:
            planned_keys.update(_keys_fulfilling(test.planned, test.link))
    unplanned_tests = [test for key, test in seen.items() if key not in planned_keys]
    return planned_tests + unplanned_tests
