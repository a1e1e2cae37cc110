"""A scan statistic over places and onsets: which set of links changed together, beyond chance?

The model: a link changes by itself with its own probability p. A fault that begins at time t changes each link of
its place with probability q, less where the link crosses the place only at times. The score is the log of the
likelihood ratio against no fault, at the best t, with q the share that changed. A link that was well at t counts
against the place. A link that has not been tested since, or was unwell already, says nothing.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import distinct

_MOST_REACH = 0.95  # no fault is taken to be sure of a link
_MOST_LIKELY = 0.5  # no link's p is taken to be higher
_MOST_ONSETS = 100  # of one place; evenly picked where it has more
_SURE = 0.5  # a link clears a hop only if at least this share of its traceroutes cross it

CHANGE = np.dtype(
    [
        ("before", np.int64),  # the change began after this time
        ("start", np.int64),  # and by this one; 0 for a link that has not changed
        ("well_at", np.int64),  # it was well this late; 0 if it cannot tell
        ("rate", np.float64),  # the chance that any one sample starts such a change, from the link's own past
        ("rarity", np.float64),  # or this, times one more than the links elsewhere that have one; 0 if not counted
        ("cadence", np.float64),
    ]
)
FIT = np.dtype(
    [("score", np.float64), ("onset", np.int64), ("slack", np.int64), ("changed", np.int64), ("well", np.int64)]
)


class Membership(NamedTuple):
    """The links of each place, end to end."""

    offsets: Array
    links: Array
    shares: Array  # how surely each link crosses the place


class Demands(NamedTuple):
    slacks: Array  # how far outside a link's own gap between samples an onset may lie; each is tried
    min_links: int
    min_share: float  # of its links that can tell
    contrast: float  # that share must be this many times the share of changed links outside the place
    floor: float  # the least score


@kernel
def agrees(before: int, start: int, onset: int, slack: int) -> bool:
    return start > 0 and before - slack < onset <= start + slack


@kernel
def _score(chances: Array, shares: Array, changed: int, well: int, share: float) -> float:
    reach = min(share, _MOST_REACH)
    score, product = well * np.log(1 - reach), 1.0
    for index in range(changed):
        product *= 1 + reach * shares[index] * (1 - chances[index]) / chances[index]
        if product > 1e200:
            score, product = score + np.log(product), 1.0
    return float(score + np.log(product))


@kernel
def _stands_out(changes: Array, onset: int, slack: int, changed: int, well: int, contrast: float) -> bool:
    others_changed, others_well = -changed, -well
    for change in changes:
        others_changed += agrees(change["before"], change["start"], onset, slack)
        others_well += change["well_at"] >= onset + (slack if change["start"] else -slack)
    others = others_changed + max(others_well, 0)
    return bool(changed * others >= contrast * others_changed * (changed + well))


@kernel
def _chance(change: Array, elsewhere: int, slack: int) -> float:
    rate = min(change["rate"], change["rarity"] * (elsewhere + 1) if change["rarity"] else 1.0)
    return float(min(rate * (1 + 2 * slack / change["cadence"]), _MOST_LIKELY))


@kernel
def scan_places(changes: Array, places: Membership, which: Array, demands: Demands, fits: Array) -> None:
    """The best FIT of each place in `which`; its score is 0 where none meets the demands."""
    members, agreeing, starts, cleared = np.empty((4, len(changes)), np.int64)
    chances, shares, most = np.empty((3, len(changes)))  # `most` bounds what a link can add, which spares most logs
    counted = 0
    for link in range(len(changes)):
        if changes[link]["start"]:
            counted, most[link] = counted + (changes[link]["rarity"] > 0), -np.log(_chance(changes[link], 0, 0))
    for place in which:
        fit, count, clearing, bound = fits[place], 0, 0, 0.0
        fit["score"] = 0.0
        for entry in range(places.offsets[place], places.offsets[place + 1]):
            change = changes[places.links[entry]]
            if change["start"]:
                members[count], starts[count], count = entry, change["start"], count + 1
                bound += most[places.links[entry]]
            elif change["well_at"] and places.shares[entry] >= _SURE:
                cleared[clearing], clearing = change["well_at"], clearing + 1
        if count < demands.min_links or bound <= demands.floor:
            continue
        onsets = distinct(starts, count)
        for onset in onsets[:: 1 + len(onsets) // _MOST_ONSETS]:
            fewer = 0
            for slack in demands.slacks:
                changed = well = 0
                elsewhere, bound = counted, 0.0
                for index in range(count):
                    link = places.links[members[index]]
                    if agrees(changes[link]["before"], changes[link]["start"], onset, slack):
                        agreeing[changed], changed, bound = members[index], changed + 1, bound + most[link]
                        elsewhere -= changes[link]["rarity"] > 0
                    else:
                        well += changes[link]["well_at"] >= onset + slack and places.shares[members[index]] >= _SURE
                if changed == fewer:  # more slack took in no further link
                    continue
                fewer, least = changed, max(fit["score"], demands.floor)
                if changed < demands.min_links or bound <= least:
                    continue
                for index in range(clearing):
                    well += cleared[index] >= onset - slack
                share = changed / (changed + well)
                if share < demands.min_share:
                    continue
                for index in range(changed):
                    chances[index] = _chance(changes[places.links[agreeing[index]]], elsewhere, slack)
                    shares[index] = places.shares[agreeing[index]]
                score = _score(chances, shares, changed, well, share)
                if score > least and (
                    demands.contrast == 0 or _stands_out(changes, onset, slack, changed, well, demands.contrast)
                ):
                    fit["score"], fit["onset"], fit["slack"] = score, onset, slack
                    fit["changed"], fit["well"] = changed, well
