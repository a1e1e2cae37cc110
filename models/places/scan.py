"""A scan statistic over places and onsets: which set of links changed together, beyond chance?

A *place* is a set of links that one fault would hit, such as those of a host or those that cross a hop.

The model: a link changes by itself with its own probability p, its *chance*. A fault that begins at time t, the
*onset*, changes each link of its place with probability q, its *reach*; less where the link crosses the place only at
times. The score is the log of the likelihood ratio against no fault, at the best t, with q the share that changed:

    score = sum over changed links of log(1 + q (1 - p) / p)  +  number of well links * log(1 - q)

So a link that was well at t counts against the place. A link that has not been tested since, or was unwell already,
says nothing. Times are in ms.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, inlined_kernel, kernel
from ..numeric import distinct

_HIGHEST_REACH = 0.95  # no fault is taken to be sure of changing a link
_HIGHEST_CHANCE = 0.5  # no link is taken to be likelier to change by itself
_MOST_ONSETS = 100  # tried for one place; evenly picked where it has more
_SURE = 0.5  # a well link counts against a hop only if at least this share of its traceroutes cross it
_LARGEST_PRODUCT = 1e200  # a product of likelihood ratios is turned into a log before it can overflow

# One row for each link of the mesh.
CHANGE = np.dtype(
    [
        ("before", np.int64),  # the change began after this time
        ("start", np.int64),  # and by this one; 0 for a link that has not changed
        ("well_at", np.int64),  # it was well this late; 0 if it cannot tell
        ("rate", np.float64),  # the chance that any one sample starts such a change, from the link's own past
        ("rarity", np.float64),  # that chance as one such change in the whole mesh shows it; 0 if it is not known
        ("gap", np.float64),  # the time between its last good sample and its first bad one
    ]
)
# One row for each place.
FIT = np.dtype(
    [
        ("score", np.float64),
        ("onset", np.int64),
        ("slack", np.int64),
        ("changed", np.int64),  # how many of its links changed at that onset
        ("well", np.int64),  # how many were still well after it
    ]
)


class Membership(NamedTuple):
    """The links of each place, end to end. An *entry* is an index into `links` and `shares`."""

    offsets: Array  # the entries of a place run from `offsets[place]` to `offsets[place + 1]`
    links: Array  # rows of the table of CHANGEs
    shares: Array  # how surely each link crosses the place


class Demands(NamedTuple):
    """What a place must meet to get a score."""

    slacks: Array  # how far outside a link's own gap between samples an onset may lie; each is tried, in rising order
    min_links: int  # so many of its links must have changed,
    min_share: float  # and this share of those that can tell
    contrast: float  # that share must be this many times the share of changed links outside the place
    floor: float  # the score must lie above this


class _Candidate(NamedTuple):
    """A place with enough changed links to be scored."""

    entries: Array  # of its changed links
    onsets: Array  # the times to try
    well_times: Array  # how late each of its unchanged links was well


class _Agreement(NamedTuple):
    """How the changed links of one place stand to one onset."""

    changed: int  # how many changed at the onset
    well: int  # how many were still well after it, and changed later
    with_rarity: int  # how many of those that changed at the onset have a rarity
    score_bound: float  # the score cannot lie above this


@kernel
def agrees(before: int, start: int, onset: int, slack: int) -> bool:
    """Return whether a change between the samples at `before` and `start` can have begun at `onset`, within `slack`."""
    return start > 0 and before - slack < onset <= start + slack


@kernel
def _chance(change: np.void, changed_elsewhere: int, slack: int) -> float:
    """Return the probability that a link changes by itself within `slack` of an onset.

    The chance for one sample has two estimates, and the smaller counts. One is the link's own `rate`. The other is its
    `rarity` times one more than the changes outside the place: if links are changing everywhere, a change is not rare.
    """
    rate_by_rarity = change["rarity"] * (changed_elsewhere + 1) if change["rarity"] else 1.0
    samples_in_reach = 1 + 2 * slack / change["gap"]
    return float(min(min(change["rate"], rate_by_rarity) * samples_in_reach, _HIGHEST_CHANCE))


@inlined_kernel
def _agreement(
    changes: Array, places: Membership, entries: Array, onset: int, slack: int, link_bounds: Array, agreeing: Array
) -> _Agreement:
    """Compare a place's changed links, its `entries`, with an onset. Those that agree go to the front of `agreeing`."""
    changed = 0
    well = 0
    with_rarity = 0
    score_bound = 0.0
    for index in range(len(entries)):
        entry = entries[index]
        link = places.links[entry]
        change = changes[link]
        if agrees(change["before"], change["start"], onset, slack):
            agreeing[changed] = entry
            changed += 1
            with_rarity += change["rarity"] > 0
            score_bound += link_bounds[link]
        else:
            well += change["well_at"] >= onset + slack and places.shares[entry] >= _SURE
    return _Agreement(changed, well, with_rarity, score_bound)


@inlined_kernel
def _score(changes: Array, places: Membership, agreeing: Array, well: int, changed_elsewhere: int, slack: int) -> float:
    """Return the log-likelihood ratio of a fault that changed the `agreeing` entries and spared `well` links."""
    reach = min(len(agreeing) / (len(agreeing) + well), _HIGHEST_REACH)
    score = well * np.log(1 - reach)
    product = 1.0  # one log of a product is quicker than a log for each link
    for index in range(len(agreeing)):
        entry = agreeing[index]
        chance = _chance(changes[places.links[entry]], changed_elsewhere, slack)
        product *= 1 + reach * places.shares[entry] * (1 - chance) / chance
        if product > _LARGEST_PRODUCT:
            score += np.log(product)
            product = 1.0
    return float(score + np.log(product))


@kernel
def _stands_out(changes: Array, onset: int, slack: int, changed: int, well: int, contrast: float) -> bool:
    """Return whether a place's share of changed links is `contrast` times that of the rest of the mesh, or more.

    `changed` and `well` count the place's own links.
    """
    if contrast == 0:
        return True
    all_changed = 0
    all_well = 0
    for change in changes:
        all_changed += agrees(change["before"], change["start"], onset, slack)
        must_be_well_at = onset + slack if change["start"] else onset - slack
        all_well += change["well_at"] >= must_be_well_at
    others_changed = all_changed - changed
    others = others_changed + max(all_well - well, 0)
    return bool(changed * others >= contrast * others_changed * (changed + well))


@kernel
def _fit_place(
    changes: Array,
    places: Membership,
    demands: Demands,
    place: _Candidate,
    link_bounds: Array,
    with_rarity: int,
    scratch: Array,
    fit: np.void,
) -> None:
    """Try each onset with each slack for one place, and keep in its FIT the best that meets the demands.

    `link_bounds` has the most that each link of the mesh can add to a score, and `with_rarity` counts the mesh's
    changed links that have a rarity.
    """
    for onset in place.onsets:
        changed_with_less_slack = 0
        for slack in demands.slacks:
            agreement = _agreement(changes, places, place.entries, onset, slack, link_bounds, scratch)
            changed = agreement.changed
            if changed == changed_with_less_slack:
                continue
            changed_with_less_slack = changed
            score_to_beat = max(fit["score"], demands.floor)
            if changed < demands.min_links or agreement.score_bound <= score_to_beat:
                continue

            well = agreement.well
            for index in range(len(place.well_times)):
                well += place.well_times[index] >= onset - slack
            if changed / (changed + well) < demands.min_share:
                continue

            changed_elsewhere = with_rarity - agreement.with_rarity
            score = _score(changes, places, scratch[:changed], well, changed_elsewhere, slack)
            if score > score_to_beat and _stands_out(changes, onset, slack, changed, well, demands.contrast):
                fit["score"] = score
                fit["onset"] = onset
                fit["slack"] = slack
                fit["changed"] = changed
                fit["well"] = well


@kernel
def scan_places(changes: Array, places: Membership, which: Array, demands: Demands, fits: Array) -> None:
    """Write the best FIT of each place in `which` to `fits[place]`. Its score is 0 where none meets the demands.

    The onsets tried for a place are the starts of its links' changes.
    """
    # A link adds at most -log(p) to a score. Adding up these bounds rules out most places without a further log.
    link_bounds = np.empty(len(changes))
    with_rarity = 0
    for link in range(len(changes)):
        if changes[link]["start"]:
            with_rarity += changes[link]["rarity"] > 0
            link_bounds[link] = -np.log(_chance(changes[link], changed_elsewhere=0, slack=0))

    entries, starts, well_times, scratch = np.empty((4, len(changes)), np.int64)  # each place reuses these
    for place in which:
        fit = fits[place]
        fit["score"] = 0.0
        changed = 0
        well = 0
        score_bound = 0.0
        for entry in range(places.offsets[place], places.offsets[place + 1]):
            change = changes[places.links[entry]]
            if change["start"]:
                entries[changed] = entry
                starts[changed] = change["start"]
                changed += 1
                score_bound += link_bounds[places.links[entry]]
            elif change["well_at"] and places.shares[entry] >= _SURE:
                well_times[well] = change["well_at"]
                well += 1
        if changed < demands.min_links or score_bound <= demands.floor:
            continue
        all_onsets = distinct(starts, changed)
        onsets = all_onsets[:: 1 + len(all_onsets) // _MOST_ONSETS]
        candidate = _Candidate(entries=entries[:changed], onsets=onsets, well_times=well_times[:well])
        _fit_place(changes, places, demands, candidate, link_bounds, with_rarity, scratch, fit)
