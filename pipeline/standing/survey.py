"""The levels as each yardstick reads them, and the making of a record from what one has found."""

from functools import cached_property
from typing import Any

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ...models.compiled import Array
from ...models.levels import group_medians, medians
from ..evidence.intervals import severity_of
from ..measurements.directory import Directory
from ..measurements.mesh import METRICS, Span, digest
from ..measurements.selection import select_links
from ..records import wording
from ..records.encoding import rounded
from ..records.problems import Problem, ProblemKind, ProblemPlace
from ..records.series import folded
from ..records.vocabulary import Side
from .coverage import Test, tests_of
from .levels import Levels
from .rollup import Blame, Ends
from .tuning import MIN_DAYS, PAIR_WEIGHT, REGULAR_DAYS, WEEK

_ALL = slice(None)


def last_week(levels: Levels, metric: str) -> slice:
    """It ends with the metric's last test anywhere, so that an archive that stops mends nothing."""
    end = int(np.flatnonzero(levels.column(metric, "tests").any(axis=1)).max(initial=-1)) + 1
    return slice(max(end - WEEK, 0), end)


def present_level(levels: Levels, metric: str, min_days: int = 1) -> Array:
    """The median of each link's last week. One burst makes a whole day's loss, so of two days the better counts."""
    days = levels.level(metric)[last_week(levels, metric)].astype(float)
    return np.where(np.isfinite(days).sum(axis=0) >= min_days, medians(days, lower=metric == "packet_loss"), np.nan)


class Survey:
    def __init__(self, levels: Levels, settings: Settings, directory: Directory) -> None:
        """Of the links that the settings select."""
        wanted = select_links(
            sorted(levels.links, key=lambda link: link.key), directory.applied_to(settings, levels.links, Span(0, 0, 0))
        )
        self.deselected = levels.numbers.keys() - {link.key for link in wanted}
        self.levels = levels = levels.of(wanted)
        self.settings, self.directory, self.ends = settings, directory, Ends(wanted)
        self.daily: dict[str, Array] = {metric: levels.level(metric) for metric in METRICS}
        self.now: dict[str, Array] = {metric: present_level(levels, metric, MIN_DAYS[metric]) for metric in METRICS}
        self.is_usual_test = np.array([not link.key[3] for link in levels.links], bool)  # not UDP, and not a ping

    @cached_property
    def tests(self) -> list[Test]:
        return tests_of(self.levels, self.settings, self.directory)

    def _twins(self, back: bool) -> Array:
        keys = (link.key for link in self.levels.links)
        twins = ((b, a, version, test) if back else (a, b, 10 - version, test) for a, b, version, test in keys)
        return np.array([self.levels.numbers.get(key, -1) for key in twins], np.int64)

    @cached_property
    def _way_back(self) -> Array:
        return self._twins(back=True)

    @cached_property
    def _other_version(self) -> Array:
        return self._twins(back=False)

    def on_the_way_back(self, values: Array, rows: Array | slice = _ALL) -> Array:
        """`values` has a link for each entry of its last axis."""
        return np.where(self._way_back[rows] >= 0, values[..., self._way_back[rows]], np.nan)

    def in_the_other_version(self, values: Array) -> Array:
        return np.asarray(np.append(values, np.nan)[self._other_version])

    @cached_property
    def round_trips(self) -> Array:
        """In ms, between each link's sites, as latency runs on other hosts. Adding both ways cancels their clocks."""
        delay, count = self.now["delay"], len(self.ends.site_names)
        one_way = np.where([link.key[3] == "rtt" for link in self.levels.links], delay / 2, delay)
        (src, dest), known = self.ends.sites, np.isfinite(delay)
        pairs, cell = np.unique(np.append(src * count + dest, dest * count + src), return_inverse=True)
        ways = group_medians(one_way[known], cell[: len(src)][known], len(pairs))[cell].reshape(2, -1)
        trips = 2 * medians(ways)
        return np.where(trips > 0, np.maximum(trips, 1), np.nan)

    def since(self, is_wrong: Array, daily: Array) -> int | None:
        """The day from which most of some links have been wrong. Both tables are days x links."""
        votes = np.sign(np.where(np.isfinite(daily), np.where(is_wrong, 1, -1), 0).sum(axis=1))
        lead = np.cumsum(votes[::-1])
        first = len(votes) - 1 - int(lead.argmax())
        right_before = np.count_nonzero(votes[:first] < 0)
        return self.levels.start + first * DAY if right_before >= REGULAR_DAYS else None

    def problem(self, kind: str, blame: Blame, metric: str | None, summary: str, **fields: Any) -> Problem:
        """Without a `severity`, it is that of a change from `expected` to `measured`."""
        links, until = blame.links, self.levels.until
        own = [(link[at], link.ends[at]) for link, at in zip(links, blame.at.tolist(), strict=True)]
        suspects, sites = list[str](), sorted({end for link in links for end in link.ends})
        if blame.place in ("host", "site"):
            sites = sorted({site for _, site in own})
            suspects = list(dict.fromkeys([blame.name, *sites, *sorted(str(host) for host, _ in own)]))
        for name in fields.keys() & {"measured", "expected"}:
            fields[name] = None if fields[name] is None else rounded(float(fields[name]))
        if metric and "severity" not in fields:
            weight = PAIR_WEIGHT if blame.place == "pair" else 1
            fields["severity"] = round(weight * severity_of(metric, fields["expected"] or 0, fields["measured"]))
        fields.setdefault("unit", wording.UNITS.get(metric or ""))
        return Problem(
            id=digest(kind, metric, blame.place, folded(blame.name)),
            start=fields.get("since") or self.levels.start,
            end=until,
            detected_at=until,
            updated_at=until,
            summary=summary,
            kind=ProblemKind(kind),
            suspects=suspects,
            side=Side(blame.side),
            ip_version=blame.ip_version,
            metric=METRICS[METRICS.index(metric)] if metric else None,
            place=ProblemPlace(blame.place),
            sites=sites,
            links=[link.as_listed for link in links],
            link_count=len(links),
            **fields,
        )


def from_day(since: int | None) -> str:
    return f" since {wording.moment(since)[:10]}" if since else ""
