"""Gives the level of some blamed links. Where a place sends and receives very differently, each side has its own."""

from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ..records.vocabulary import Metric, Side
from ..records.wording import quantity
from ..shares import differ_by
from .blame import DEST, SRC, Blame
from .tuning import MIN_PEERS, UNLIKE_SIDES


class BlamedLevel(NamedTuple):
    """The level of some wrong links."""

    value: float  # This is their median, or that of the worse side if the sides differ.
    in_words: str  # An example is "327 Mbit/s on 26 of 35 links from CERN".


def _level_of_one_side(blame: Blame, values: Array, metric: Metric) -> BlamedLevel:
    value = float(np.median(values[blame.rows]))
    return BlamedLevel(value, f"{quantity(value, metric)} {blame.in_words}")


def unlike_sides(blame: Blame, values: Array) -> list[Blame]:
    """Return the outgoing and the incoming side if one median would describe neither, and else the blame itself."""
    if not blame.is_host_or_site or blame.side != Side.BOTH:
        return [blame]
    outgoing = blame.of_side(SRC)
    incoming = blame.of_side(DEST)
    if min(len(outgoing.rows), len(incoming.rows)) < MIN_PEERS:
        return [blame]
    if not differ_by(np.median(values[outgoing.rows]), np.median(values[incoming.rows]), UNLIKE_SIDES):
        return [blame]
    return [outgoing, incoming]


def level_of(blame: Blame, values: Array, metric: Metric) -> BlamedLevel:
    """Return the level of the blamed links, the worse side first. `values` has an entry for every surveyed link."""
    levels = [_level_of_one_side(side, values, metric) for side in unlike_sides(blame, values)]
    levels.sort(reverse=metric != "throughput")
    return BlamedLevel(levels[0].value, " and ".join(level.in_words for level in levels))
