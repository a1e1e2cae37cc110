"""A scan statistic over places and onsets: which set of links changed together, beyond chance?

The model: a link changes by itself with its own probability p. A fault that begins at time t changes each link of
its place with probability q, less where the link crosses the place only at times. The score is the log of the
likelihood ratio against no fault, at the best t and q. A link that was well after t counts against the place.
A link that has not been tested since, or was unwell already, says nothing.
"""

from typing import NamedTuple

import numpy as np

from .compiled import Array, kernel
from .numeric import first_at

REACHES = (0.95, 0.75, 0.5, 0.25, 0.1, 0.03, 0.01)  # the values of q that are tried
_MOST_LIKELY = 0.5  # no link's p is taken to be higher
_MOST_ONSETS = 200  # of one place; evenly picked where it has more
_SURE = 0.5  # a link clears a hop only if at least this share of its traceroutes cross it

CHANGE = np.dtype(
    [
        ("before", np.int64),  # the change began after this time
        ("start", np.int64),  # and by this one; 0 for a link that has not changed
        ("end", np.int64),  # its latest sample
        ("well_at", np.int64),  # for a link that has not changed: it was well this late; 0 if it cannot tell
        ("rate", np.float64),  # the chance that any one sample starts such a change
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
    slacks: tuple[int, int]  # how far outside a link's own gap between samples an onset may lie; both are tried
    min_links: int
    min_share: float  # of its links that can tell; 0 to accept any part of a place
    persistence: int  # half of the links must show the change this long after the onset
    fresh_from: int  # some link must still show the change after this time


@kernel
def agrees(before: int, start: int, onset: int, slack: int) -> bool:
    return start > 0 and before - slack < onset <= start + slack


@kernel
def _score(chances: Array, shares: Array, changed: int, well: int) -> float:
    best = -np.inf
    for reach in REACHES:
        score = well * np.log(1 - reach)
        for index in range(changed):
            score += np.log(1 + reach * shares[index] * (1 - chances[index]) / chances[index])
        if score < best:
            break  # it has one peak
        best = score
    return best


@kernel
def _differs(changes: Array, onset: int, slack: int, changed: int, well: int) -> bool:
    """Is the share of changed links at least twice that of the links outside?"""
    others_changed, others_well = -changed, -well
    for change in changes:
        others_changed += agrees(change["before"], change["start"], onset, slack)
        others_well += change["well_at"] >= onset
    others = others_changed + max(others_well, 0)
    return bool(changed * others >= 2 * others_changed * (changed + well))


@kernel
def scan_places(changes: Array, places: Membership, demands: Demands, floor: float, fits: Array) -> None:
    """Each place's best FIT, where its score is above `floor`; otherwise its score is 0."""
    members, chances, shares = np.empty(len(changes), np.int64), np.empty(len(changes)), np.empty(len(changes))
    starts, cleared = np.empty(len(changes), np.int64), np.empty(len(changes), np.int64)
    for place in range(len(fits)):
        fit, count, clearing = fits[place], 0, 0
        fit["score"] = 0.0
        for entry in range(places.offsets[place], places.offsets[place + 1]):
            change = changes[places.links[entry]]
            if change["start"]:
                members[count], starts[count], count = entry, change["start"], count + 1
            elif change["well_at"] and places.shares[entry] >= _SURE:
                cleared[clearing], clearing = change["well_at"], clearing + 1
        if count < demands.min_links:
            continue
        onsets = np.unique(starts[:count])
        cleared[:clearing].sort()
        for onset in onsets[:: 1 + len(onsets) // _MOST_ONSETS]:
            well = clearing - first_at(cleared, 0, clearing, onset)
            for slack in demands.slacks:
                changed = lasting = latest = 0
                for entry in members[:count]:
                    change = changes[places.links[entry]]
                    if agrees(change["before"], change["start"], onset, slack):
                        chances[changed] = min(change["rate"] * (1 + 2 * slack / change["cadence"]), _MOST_LIKELY)
                        shares[changed], changed, latest = places.shares[entry], changed + 1, max(latest, change["end"])
                        lasting += change["end"] >= onset + demands.persistence
                if changed < max(demands.min_links, demands.min_share * (changed + well)):
                    continue
                if 2 * lasting < changed or latest < demands.fresh_from:
                    continue
                score = _score(chances, shares, changed, well)
                if score > max(fit["score"], floor) and (
                    demands.min_share == 0 or _differs(changes, onset, slack, changed, well)
                ):
                    fit["score"], fit["onset"], fit["slack"] = score, onset, slack
                    fit["changed"], fit["well"] = changed, well
