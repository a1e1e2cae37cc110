"""A simulated network: sites hang off a ring of shared routers, and traffic takes the shorter way round."""

from itertools import pairwise, permutations

import numpy as np

from ...measurements.paths import SILENT, Hop, text_of

_BACKBONE_AS, _BACKUP_AS, _FIRST_SITE_AS = 64496, 64497, 64512  # from the ranges kept for examples and private use
_MOST_ROUTERS = 12
_SILENT_SHARE = 0.03


class Backbone:
    def __init__(self, sites: int) -> None:
        self.names = [f"SITE-{number + 1:02}" for number in range(sites)]
        self._routers = min(max(sites // 2, 1), _MOST_ROUTERS)
        self.pairs_through: dict[str, set[tuple[int, int]]] = {}
        for pair in permutations(range(sites), 2):
            for segment in self._segments(*pair):
                self.pairs_through.setdefault(segment, set()).add(pair)

    def _segments(self, src: int, dest: int) -> list[str]:
        """A traceroute names the interface by which it enters each router."""
        count = self._routers
        at, ahead = src % count, (dest % count - src % count) % count
        way = 1 if 2 * ahead <= count else -1
        stops = [(at + way * step) % count + 1 for step in range(min(ahead, count - ahead) + 1)]
        return [f"from-r{one}.r{other}.backbone.example" for one, other in pairwise(stops)]

    def shared_hops(self) -> list[str]:
        """Those that no site can be mistaken for."""
        ends = {hop: zip(*pairs, strict=True) for hop, pairs in self.pairs_through.items() if len(pairs) >= 3}
        return sorted(hop for hop, sides in ends.items() if all(len(set(side)) > 1 for side in sides))

    def uplink(self, site: int, outbound: bool) -> str:
        return f"{'from' if outbound else 'to'}-{self.names[site].lower()}.backbone.example"

    def hops(self, src: int, dest: int, detours: set[str], branch: int) -> list[Hop]:
        """Each hop in `detours` is replaced by a backup. Every third site has two balanced gateways."""
        middle = [self.uplink(src, True), *self._segments(src, dest), self.uplink(dest, False)]
        gateway = f"gw{1 + branch * (dest % 3 == 0)}.{self.names[dest].lower()}.example"
        return [
            Hop(f"gw.{self.names[src].lower()}.example", _FIRST_SITE_AS + src),
            *(
                Hop(x.replace("backbone", "backup"), _BACKUP_AS) if x in detours else Hop(x, _BACKBONE_AS)
                for x in middle
            ),
            Hop(gateway, _FIRST_SITE_AS + dest),
            Hop(f"bw.{self.names[dest].lower()}.example", _FIRST_SITE_AS + dest),
        ]

    def traces(self, src: int, dest: int, detours: list[frozenset[str]], random: np.random.Generator) -> list[str]:
        """A path for each entry of `detours`. Now and then one hop is silent."""
        count, texts = len(detours), dict[tuple[frozenset[str], int, int], str]()
        length = len(self.hops(src, dest, set(), 0))
        silent = np.where(random.random(count) < _SILENT_SHARE * length, random.integers(length - 1, size=count), -1)
        draws = list(zip(detours, random.integers(2, size=count).tolist(), silent.tolist(), strict=True))
        for avoided, branch, position in set(draws):
            hops = enumerate(self.hops(src, dest, set(avoided), branch))
            texts[avoided, branch, position] = text_of(Hop(SILENT) if at == position else hop for at, hop in hops)
        return [texts[draw] for draw in draws]
