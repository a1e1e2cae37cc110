"""Prepares the daily levels for the audit's checks: which links count, their present levels, and their twins."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ...models.compiled import Array
from ...models.levels import group_medians, medians
from ..measurements.directory import Directory
from ..measurements.mesh import METRICS, Span
from ..measurements.selection import select_links
from ..measurements.streams import parted_pairs
from ..records.series import RTT, LinkKey, folded, variant_of
from ..records.vocabulary import Metric
from .blame import Onset
from .coverage import KnownTest, tests_of
from .levels import Levels
from .rollup import Ends
from .successors import successors_of
from .tuning import MIN_DAYS, REGULAR_DAYS, WEEK

OTHER_IP_VERSION = {4: 6, 6: 4}
_ALL_LINKS = slice(None)
_NO_SUCH_LINK = -1
_SHORTEST_ROUND_TRIP = 1  # ms


def last_week(levels: Levels, metric: str) -> slice:
    """Return the days of the week that ends with the metric's last test on any link.

    It does not end today, because then every problem would seem mended a week after the archive stopped.
    """
    tested_days = np.flatnonzero(levels.column(metric, "tests").any(axis=1))
    end = int(tested_days.max(initial=-1)) + 1
    return slice(max(end - WEEK, 0), end)


def present_level(levels: Levels, metric: str, min_days: int = 1) -> Array:
    """Return the median of each link's last week, or NaN where it has tests on fewer than `min_days` days.

    For loss, the better of two middle days counts, since one burst can make a whole day's loss.
    """
    week = levels.level(metric)[last_week(levels, metric)].astype(float)
    has_enough_days = np.isfinite(week).sum(axis=0) >= min_days
    return np.where(has_enough_days, medians(week, lower=metric == "packet_loss"), np.nan)


class LevelSurvey:
    """The levels of the links that the settings select, in the forms that the audit's checks read.

    Arrays have an entry for each of `levels.links` along their last axis, and NaN where there is no value.
    """

    def __init__(self, levels: Levels, settings: Settings, directory: Directory) -> None:
        no_time = Span(start=0, throughput_start=0, end=0)
        in_order = sorted(levels.links, key=lambda link: link.key)
        links = select_links(in_order, directory.applied_to(settings, levels.links, no_time))
        self.settings = settings
        self.directory = directory
        self.levels = levels.of(links)
        self.deselected = levels.numbers.keys() - {link.key for link in links}
        self.ends = Ends(links)
        self.daily = {metric: self.levels.level(metric) for metric in METRICS}  # Each is days x links.
        self.present = {metric: present_level(self.levels, metric, MIN_DAYS[metric]) for metric in METRICS}
        self.is_usual_test = self._usual_tests()

    def _usual_tests(self) -> Array:
        """Mark the links that are no UDP or ping, and one of each pair's TCP links.

        That is the one with the main number of streams, or the fastest of the others once those tests have stopped.
        """
        is_usual = np.array([not variant_of(link.test) for link in self.levels.links], bool)
        rates = self.present["throughput"]
        for numbers in parted_pairs(self.levels.links).values():
            tested = [number for number in numbers if np.isfinite(rates[number])]
            if tested and not is_usual[tested].any():
                is_usual[max(tested, key=rates.item)] = True
        return is_usual

    @cached_property
    def tests(self) -> list[KnownTest]:
        """Every test that is planned or has had a result."""
        return tests_of(self.levels, self.settings, self.directory)

    @cached_property
    def _successors(self) -> dict[Metric | None, dict[str, str]]:
        """For each metric, the host that took the place of each one that stopped. The key None has those of all."""
        longest_overlap = self.settings.verdict.new_normal // DAY
        by_metric: dict[Metric | None, dict[str, str]] = {None: {}}
        for metric in METRICS:
            successors = successors_of(self.levels.links, self.levels.column(metric, "tests"), longest_overlap)
            by_metric[metric] = {folded(old): folded(new) for old, new in successors.items()}
            by_metric[None] |= by_metric[metric]
        return by_metric

    def _present_host(self, host: str, metric: Metric | None) -> str:
        """Follow a host through its renamings. Two metrics may give two hosts in opposite orders, which is a loop."""
        successors = self._successors[metric]
        earlier_names = set()
        while host in successors and host not in earlier_names:
            earlier_names.add(host)
            host = successors[host]
        return host

    def present_key(self, key: LinkKey, metric: Metric | None) -> LinkKey:
        """Return the key that a link has now, which differs if a host at either end has been renamed or replaced."""
        src, dest, ip_version, variant = key
        return self._present_host(src, metric), self._present_host(dest, metric), ip_version, variant

    def rows_of(self, keys: Iterable[LinkKey], metric: Metric) -> Array:
        """Return the numbers of those of the links that are surveyed, each under its latest name that is."""
        numbers = self.levels.numbers
        rows = {numbers.get(self.present_key(key, metric), numbers.get(key, _NO_SUCH_LINK)) for key in keys}
        return np.array(sorted(rows - {_NO_SUCH_LINK}), np.int64)

    def _numbers_of(self, keys: Iterable[LinkKey]) -> Array:
        return np.array([self.levels.numbers.get(key, _NO_SUCH_LINK) for key in keys], np.int64)

    @cached_property
    def _way_back(self) -> Array:
        """For each link, the number of the link in the opposite direction."""
        keys = (link.key for link in self.levels.links)
        return self._numbers_of((dest, src, ip_version, variant) for src, dest, ip_version, variant in keys)

    @cached_property
    def _other_version(self) -> Array:
        """For each link, the number of the same link over the other IP version."""
        twin_keys = []
        for link in self.levels.links:
            src, dest, ip_version, variant = link.key
            twin_keys.append((src, dest, OTHER_IP_VERSION.get(ip_version, _NO_SUCH_LINK), variant))
        return self._numbers_of(twin_keys)

    def on_the_way_back(self, values: Array, rows: Array | slice = _ALL_LINKS) -> Array:
        """Return for each link in `rows` the values of the opposite direction, or NaN where that is not measured."""
        way_back = self._way_back[rows]
        return np.where(way_back != _NO_SUCH_LINK, values[..., way_back], np.nan)

    def in_the_other_version(self, values: Array) -> Array:
        """Return for each link the value of its twin in the other IP version, or NaN where it has none."""
        values_and_nan = np.append(values, np.nan)  # _NO_SUCH_LINK indexes the last entry.
        return np.asarray(values_and_nan[self._other_version])

    @cached_property
    def round_trips(self) -> Array:
        """The round trip between each link's two sites in ms, or NaN.

        It is taken between sites, since latency tests run on other hosts than throughput tests. Adding both ways
        cancels the offsets of their clocks. Where only one way is measured, it counts twice.
        """
        delay = self.present["delay"]
        is_ping = [variant_of(link.test) == RTT for link in self.levels.links]
        one_way = np.where(is_ping, delay / 2, delay)

        src_sites, dest_sites = self.ends.sites
        site_count = len(self.ends.site_names)
        way_out = src_sites * site_count + dest_sites  # One number stands for each ordered pair of sites.
        way_back = dest_sites * site_count + src_sites
        ways, way_numbers = np.unique(np.append(way_out, way_back), return_inverse=True)
        out_and_back = way_numbers.reshape(2, -1)
        out, _ = out_and_back

        is_measured = np.isfinite(delay)
        delay_by_way = group_medians(one_way[is_measured], out[is_measured], len(ways))
        round_trips = 2 * medians(delay_by_way[out_and_back])
        return np.where(round_trips > 0, np.maximum(round_trips, _SHORTEST_ROUND_TRIP), np.nan)

    def onset(self, is_wrong: Array, daily: Array) -> Onset:
        """Return the day from which some links have been mostly wrong. It is unseen if they were hardly ever right.

        Both tables are days x links, and `daily` shows which links were tested. Each day votes as most of its links do.
        The trouble began on the day from which the wrong days lead the right ones by most.
        """
        link_votes = np.where(np.isfinite(daily), np.where(is_wrong, 1, -1), 0)
        day_votes = np.sign(link_votes.sum(axis=1))
        lead_going_back = np.cumsum(day_votes[::-1])
        first_day = len(day_votes) - 1 - int(lead_going_back.argmax())
        right_days_before = np.count_nonzero(day_votes[:first_day] < 0)
        if right_days_before < REGULAR_DAYS:
            return Onset.unseen(self.levels, daily)
        return Onset(self.levels.start + first_day * DAY, was_seen=True)
