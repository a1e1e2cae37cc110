"""Simulates a network: sites hang off a ring of shared routers, and traffic takes the shorter way round."""

from collections.abc import Set
from itertools import pairwise, permutations

import numpy as np

from ...measurements.paths import SILENT, Hop, text_of

SitePair = tuple[int, int]  # the numbers of a source and a destination

# These AS numbers are from the ranges kept for examples and private use.
_BACKBONE_AS = 64496
_BACKUP_AS = 64497
_FIRST_SITE_AS = 64512
_MOST_ROUTERS = 12
_FEWEST_PAIRS_OF_A_SHARED_HOP = 3
_SILENT_SHARE = 0.03  # of all hops
_NO_SILENT_HOP = -1


class Backbone:
    """The sites and routers of a simulated mesh. Sites are known by their number, from 0."""

    def __init__(self, sites: int) -> None:
        self.names = [f"SITE-{number + 1:02}" for number in range(sites)]
        self._routers = min(max(sites // 2, 1), _MOST_ROUTERS)
        self.pairs_through: dict[str, set[SitePair]] = {}  # for each hop of the ring
        for src, dest in permutations(range(sites), 2):
            for hop in self._ring_hops(src, dest):
                self.pairs_through.setdefault(hop, set()).add((src, dest))

    def shared_hops(self) -> list[str]:
        """Return the hops that serve several sources and several destinations, so that no site can pass for them."""
        shared = []
        for hop, pairs in self.pairs_through.items():
            sources = {src for src, _ in pairs}
            destinations = {dest for _, dest in pairs}
            serves_several_sites = len(sources) > 1 and len(destinations) > 1
            if serves_several_sites and len(pairs) >= _FEWEST_PAIRS_OF_A_SHARED_HOP:
                shared.append(hop)
        return sorted(shared)

    def uplink(self, site: int, outbound: bool) -> str:
        """Return the hop by which traffic leaves a site for the ring, or leaves the ring for it."""
        direction = "from" if outbound else "to"
        return f"{direction}-{self.names[site].lower()}.backbone.example"

    def traces(self, src: int, dest: int, detours: list[frozenset[str]], random: np.random.Generator) -> list[str]:
        """Return the text of a traceroute for each entry of `detours`, which holds the hops that it avoids.

        Each takes one of the destination's gateways at random, and now and then one hop before the last is silent.
        """
        count = len(detours)
        length = len(self._hops(src, dest, avoided=set(), branch=0))
        has_silent_hop = random.random(count) < _SILENT_SHARE * length
        silent_hops = np.where(has_silent_hop, random.integers(length - 1, size=count), _NO_SILENT_HOP)
        branches = random.integers(2, size=count)
        draws = list(zip(detours, branches.tolist(), silent_hops.tolist(), strict=True))

        text_of_draw = {}
        for avoided, branch, silent_hop in set(draws):
            hops = self._hops(src, dest, avoided, branch)
            if silent_hop != _NO_SILENT_HOP:
                hops[silent_hop] = Hop(SILENT)
            text_of_draw[avoided, branch, silent_hop] = text_of(hops)
        return [text_of_draw[draw] for draw in draws]

    def _ring_hops(self, src: int, dest: int) -> list[str]:
        """Return the hops on the ring between two sites. A hop names the interface by which it enters a router."""
        first_router = src % self._routers
        steps_forward = (dest - src) % self._routers
        steps_back = self._routers - steps_forward
        direction = 1 if steps_forward <= steps_back else -1
        steps = min(steps_forward, steps_back)
        routers = [(first_router + direction * step) % self._routers for step in range(steps + 1)]
        return [f"from-r{left + 1}.r{entered + 1}.backbone.example" for left, entered in pairwise(routers)]

    def _hops(self, src: int, dest: int, avoided: Set[str], branch: int) -> list[Hop]:
        """Return the whole path between two sites, with a backup in place of each avoided hop.

        Every third site has two balanced gateways, of which `branch` picks one: 0 or 1.
        """
        src_domain = f"{self.names[src].lower()}.example"
        dest_domain = f"{self.names[dest].lower()}.example"
        gateway = 1 + branch if dest % 3 == 0 else 1

        hops = [Hop(f"gw.{src_domain}", _FIRST_SITE_AS + src)]
        for name in (self.uplink(src, outbound=True), *self._ring_hops(src, dest), self.uplink(dest, outbound=False)):
            if name in avoided:
                hops.append(Hop(name.replace("backbone", "backup"), _BACKUP_AS))
            else:
                hops.append(Hop(name, _BACKBONE_AS))
        hops.append(Hop(f"gw{gateway}.{dest_domain}", _FIRST_SITE_AS + dest))
        hops.append(Hop(f"bw.{dest_domain}", _FIRST_SITE_AS + dest))
        return hops
