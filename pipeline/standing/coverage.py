"""Each test that is expected or has been seen, with its last result, and how many were due and came."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY, iso
from ...models.compiled import Array
from ...models.levels import medians
from ..measurements.directory import Directory
from ..measurements.mesh import Link, Span
from ..measurements.planned import LATENCY, THROUGHPUT, TRACE, PlannedTest
from ..measurements.selection import select_links
from ..records.encoding import Json
from ..records.series import RTT, folded
from .levels import Levels, midnight
from .tuning import WEEK

FIELDS = ("type", "src", "dest", "ip_version", "test", "task", "expected", "last_seen", "due", "came")
_CHANNELS = {LATENCY: ("delay", "packet_loss"), THROUGHPUT: ("throughput",), TRACE: ("route",)}


class Results(NamedTuple):
    """Of one kind of test, for each link."""

    last: Array  # 0: never
    came: Array  # in the last week
    a_day: Array  # on the days from its first result to its last
    days: Array  # with results
    longest_gap: Array  # in ms, to the day


def _results(levels: Levels, measures: str) -> Results:
    tests = np.max([levels.column(channel, "tests") for channel in _CHANNELS[measures]], axis=0)
    last = np.max([levels.last_seen(channel) for channel in _CHANNELS[measures]], axis=0)
    tested, day = tests > 0, np.arange(1, len(tests) + 1, dtype=np.int16)[:, None]
    latest = np.maximum.accumulate(tested * day, axis=0)
    gaps = ((day[1:] - latest[:-1]) * (tested[1:] & (latest[:-1] > 0))).max(axis=0, initial=1).astype(np.int64)
    days, spanned = tested.sum(axis=0), ((latest > 0) & (day <= latest[-1:])).sum(axis=0)
    a_day = np.nan_to_num(medians(np.where(tested, tests, np.nan))) * days / np.maximum(spanned, 1)
    return Results(last, tests[-WEEK:].sum(axis=0), a_day, days, gaps * DAY)


class Test(NamedTuple):
    link: Link
    measures: str | None  # None: meshsift does not read its type
    planned: PlannedTest | None = None
    last: int = 0
    came: int = 0
    a_day: float = 0
    days: int = 0
    longest_gap: int = 0

    @property
    def metric(self) -> str | None:
        return {LATENCY: "delay", THROUGHPUT: "throughput"}.get(self.measures or "")

    def to_json(self, period: int) -> Json:
        """`period` is the time in which `came` was counted."""
        plan, variant = self.planned, self.link.key[3]
        due = period / plan.repeat if plan and plan.repeat else self.a_day * period / DAY
        return {
            "type": plan.type if plan else RTT if variant == RTT else self.measures,
            "src": plan.src if plan else self.link.src,
            "dest": plan.dest if plan else self.link.dest,
            "ip_version": plan.ip_version if plan else self.link.ip_version,
            "test": variant or None,
            "task": plan and plan.task,
            "expected": bool(plan),
            "last_seen": iso(self.last) if self.last else None,
            "due": round(due) if due else None,
            "came": self.came if self.measures else None,
        }


def counted_period(levels: Levels) -> int:
    """The last week, or as much of it as the levels go back."""
    used = np.flatnonzero(levels.table.any(axis=(0, 2)))
    first = levels.start + int(used[0]) * DAY if len(used) else levels.until
    return max(levels.until - max(first, midnight(levels.until - 1) - (WEEK - 1) * DAY), 0)


def _planned_links(levels: Levels, settings: Settings, directory: Directory) -> Iterator[tuple[PlannedTest, Link]]:
    """Those that `links` selects, with the sites that their hosts have in the measurements."""
    site = {folded(host): site for x in levels.links for host, site in ((x.src, x.src_site), (x.dest, x.dest_site))}
    plan = directory.plan.tests
    links = [Link(x.src, x.dest, x.ip_version or 4, site.get(folded(x.src)), site.get(folded(x.dest))) for x in plan]
    links = [link._replace(test=test.variant or None) for test, link in zip(plan, links, strict=True)]
    wanted = {x.key: x for x in select_links(links, directory.applied_to(settings, links, Span(0, 0, 0)))}
    return ((test, wanted[link.key]) for test, link in zip(plan, links, strict=True) if link.key in wanted)


def tests_of(levels: Levels, settings: Settings, directory: Directory) -> list[Test]:
    seen: dict[tuple[str | None, object], Test] = {}
    for measures in _CHANNELS:
        rows = zip(levels.links, *(each.tolist() for each in _results(levels, measures)), strict=True)
        seen |= {
            (measures, x.key): Test(x, measures, None, last, int(came), *rest) for x, last, came, *rest in rows if last
        }
    tests, claimed = [], set()
    for planned, link in _planned_links(levels, settings, directory):
        versions = [planned.ip_version] if planned.ip_version else [4, 6]
        keys = [(planned.measures, link._replace(ip_version=version).key) for version in versions]
        latest = max((seen[key] for key in keys if key in seen), key=lambda each: each.last, default=None)
        tests.append((latest or Test(link, planned.measures))._replace(planned=planned))
        claimed.update(keys)
    return tests + [each for key, each in seen.items() if key not in claimed]
