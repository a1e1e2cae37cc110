"""A healthy invented mesh, and the faults that a test can put into it.

A host is known by a letter: "c" is ps.c.example, at site C. Times are hours after `data.START`, a Monday's midnight.
"""

from itertools import permutations

import numpy as np
import pandas as pd

from tests.support import data

NINE_SITES = ("abc", "def", "ghi")  # the hosts of each region
EIGHT_SITES = ("ab", "cd", "ef", "gh")
EXCHANGE = "203.0.113.1"  # carries all traffic between the first region and the last
PACKETS = 600  # in one latency test
SEED = 0

_BACKGROUND_LOSS = 3e-6
_SILENT_HOP_SHARE = 0.015
_DELAY_PER_REGION = 20  # ms


def backbone_router(region):
    """Return the address of the router that every host of a region sits behind. Regions count from 0."""
    return f"198.51.100.{region + 1}"


def gateway(host):
    """Return the first hop out of a host's site."""
    return _site_address(host, 1)


def address(host):
    """Return the host's own address, which is the last hop of a traceroute to it."""
    return _site_address(host, 9)


def border(host):
    """Return the last router on the way into a host's site."""
    return _site_address(host, 2)


def _site_address(host, last_digit):
    site_number = ord(host) - ord("a")
    return f"192.0.2.{10 * site_number + last_digit}"


class InventedMesh:
    """Holds a table of measurements, one test to a row, in which every host tests to every other.

    A builder adds healthy tests, selects rows with `at`, `during` and the like, spoils them, and returns `table()`.
    Selections are boolean masks, so they combine with `&` and `|`.
    """

    def __init__(self, regions, hours, host_name="ps.{}.example", staggered=True):
        self.regions = regions
        self.hosts = "".join(regions)
        self.hours = hours
        self.host_name = host_name
        self.staggered = staggered  # whether each link starts at a second of its own, or all on the hour
        self.random = np.random.default_rng(SEED)
        self.rows = pd.DataFrame()

    def table(self):
        """Return the measurements as a user's file would hold them."""
        return self.rows.drop(columns=["hour", "sender", "receiver"]).reset_index(drop=True)

    # Healthy tests

    def add_latency(self, minutes, hosts=None, ip_version=4):
        """Add one-way latency tests: a few ms, 20 ms more for each region crossed, a slight daily wave, rare loss."""
        parts = []
        for sender, receiver in permutations(hosts or self.hosts, 2):
            tests = self._schedule(sender, receiver, minutes, ip_version)
            count = len(tests)
            regions_crossed = abs(self._region(sender) - self._region(receiver))
            level = self.random.uniform(3, 5) + _DELAY_PER_REGION * regions_crossed
            amplitude = self.random.uniform(0.1, 0.3)
            wave = amplitude * np.sin(2 * np.pi * (tests["hour"] / 24 + self.random.random()))
            tests["delay"] = (level + wave + self.random.normal(0, 0.06, count)).round(2)
            tests["delay_sd"] = (0.1 + self.random.gamma(2, 0.05, count)).round(2)
            tests["packet_loss"] = self.random.binomial(PACKETS, _BACKGROUND_LOSS, count) / PACKETS
            parts.append(tests)
        self._append(parts)

    def add_throughput(self, minutes=240, stray_share=0.0):
        """Add throughput tests of 7 to 9 Gbit/s. A `stray_share` of them is slow for no reason."""
        parts = []
        for sender, receiver in permutations(self.hosts, 2):
            tests = self._schedule(sender, receiver, minutes)
            count = len(tests)
            rates = self.random.uniform(7e9, 9e9) * self.random.normal(1, 0.03, count)
            is_stray = self.random.random(count) < stray_share
            rates[is_stray] *= self.random.uniform(0.3, 0.8, is_stray.sum())
            tests["throughput"] = rates.round(-5)
            parts.append(tests)
        self._append(parts)

    def add_traceroutes(self, minutes):
        """Add traceroutes along `path`, in which a hop now and then does not answer."""
        parts = []
        for sender, receiver in permutations(self.hosts, 2):
            tests = self._schedule(sender, receiver, minutes)
            hops = self.path(sender, receiver)
            is_silent = self.random.random((len(tests), len(hops))) < _SILENT_HOP_SHARE
            tests["route"] = [" ".join(replies) for replies in np.where(is_silent, "*", hops)]
            parts.append(tests)
        self._append(parts)

    def path(self, sender, receiver):
        """Return the hops that traffic takes from one host to another while all is well."""
        near = self._region(sender)
        far = self._region(receiver)
        hops = [gateway(sender), backbone_router(near)]
        if {near, far} == {0, len(self.regions) - 1}:
            hops.append(EXCHANGE)
        if near != far:
            hops.append(backbone_router(far))
        return [*hops, border(receiver), address(receiver)]

    # Selections

    def sent_by(self, hosts):
        return self.rows["sender"].isin(list(hosts))

    def sent_to(self, hosts):
        return self.rows["receiver"].isin(list(hosts))

    def at(self, hosts):
        """Select the tests to or from any of the hosts."""
        return self.sent_by(hosts) | self.sent_to(hosts)

    def on_links(self, *links):
        """Select the tests of links, each given by the letters of its ends: "ab" is from a to b."""
        return (self.rows["sender"] + self.rows["receiver"]).isin(links)

    def through(self, hop):
        """Select the tests of the links whose usual path has the hop."""
        pairs = permutations(self.hosts, 2)
        links = [sender + receiver for sender, receiver in pairs if hop in self.path(sender, receiver)]
        return self.on_links(*links)

    def during(self, start, end):
        return self.rows["hour"].between(start, end, inclusive="left")

    def since(self, start):
        return self.rows["hour"] >= start

    def measuring(self, column):
        """Select the tests that have a value in the column."""
        return self.rows[column].notna()

    def hours_since(self, start):
        """Return, for each row, the hours that have passed since `start`, or 0 before it."""
        return (self.rows["hour"] - start).clip(lower=0)

    # Faults

    def add_delay(self, selected, milliseconds):
        self.rows.loc[selected, "delay"] += milliseconds

    def congest(self, selected, milliseconds):
        """Add a queue, which raises the delay by about that much and makes it unsteady."""
        count = selected.sum()
        self.add_delay(selected, milliseconds * self.random.uniform(0.7, 1.3, count))
        self.rows.loc[selected, "delay_sd"] += milliseconds * self.random.uniform(0.2, 0.3, count)

    def put_clock_ahead(self, host, selected, milliseconds):
        """Make one-way delay look that much longer to the host, and that much shorter from it."""
        self.add_delay(selected & self.sent_to(host), milliseconds)
        self.add_delay(selected & self.sent_by(host), -milliseconds)

    def lose_packets(self, selected, share, packets=PACKETS):
        """Lose each packet of the selected latency tests with the probability `share`."""
        tests = selected & self.measuring("packet_loss")
        self.rows.loc[tests, "packet_loss"] = self.random.binomial(packets, share, tests.sum()) / packets

    def cut_off(self, selected):
        """Lose every packet, which leaves no delay to measure."""
        self.lose_packets(selected, 1)
        self.rows.loc[selected, ["delay", "delay_sd"]] = np.nan

    def scale_throughput(self, selected, factor):
        self.rows.loc[selected, "throughput"] *= factor

    def replace_hop(self, selected, old, new):
        """Show `new` in place of the hop `old` in the selected traceroutes."""

        def replaced(route):
            return " ".join(new if hop == old else hop for hop in route.split())

        traceroutes = selected & self.measuring("route")
        self.rows.loc[traceroutes, "route"] = self.rows.loc[traceroutes, "route"].map(replaced)

    def drop(self, selected):
        """Remove the tests, as if they had never run."""
        self.rows = self.rows[~selected].copy()

    def _region(self, host):
        return next(number for number, hosts in enumerate(self.regions) if host in hosts)

    def _schedule(self, sender, receiver, minutes, ip_version=4):
        """Return a row without values for each test of one link."""
        period = 60 * minutes
        first_second = self.random.integers(period) if self.staggered else 0
        seconds = np.arange(first_second, self.hours * 3600, period)
        return pd.DataFrame(
            {
                "timestamp": pd.to_datetime(data.START + 1000 * seconds, unit="ms", utc=True),
                "src": self.host_name.format(sender),
                "dest": self.host_name.format(receiver),
                "src_site": sender.upper(),
                "dest_site": receiver.upper(),
                "ip_version": ip_version,
                "hour": seconds / 3600,
                "sender": sender,
                "receiver": receiver,
            }
        )

    def _append(self, parts):
        self.rows = pd.concat([self.rows, *parts], ignore_index=True)
