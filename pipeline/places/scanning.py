"""Scoring places by how many of their links changed together, for one metric.

A score is the log of the odds against chance. `models.places.scan` does the arithmetic on a table with a row for each
link, which says when the link changed, or until when it was well.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...conf import Settings
from ...models.changes.loss import HEAVY
from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ...models.compiled import Array, offsets_of
from ...models.places import scan
from ..evidence.conditions import Condition
from ..records.parts import Place
from ..tuning import CONTRAST, PARTLY, WHOLLY
from .listing import Places
from .topology import is_among

_NARROWING = math.log(3)  # A place is tried three times: over IPv4, over IPv6 and over both.


@dataclass(eq=False)
class Explanation:
    """One place that explains the conditions of some links."""

    suspects: list[Place]  # The place comes first, and then those that are about as likely.
    conditions: list[Condition]
    onset: int
    score: float
    share: float  # This share of the place's links changed, of those that can tell.

    @property
    def place(self) -> Place:
        return self.suspects[0]


def price_of_a_place(places: Places, settings: Settings) -> float:
    """Return the score that naming one place costs: the log of the places tried times the odds that settings ask."""
    tried = int((places.live_sizes >= settings.host_view.min_links).sum())
    return math.log(max(tried, 1) * settings.incidents.odds)


def onset_of(conditions: Sequence[Condition]) -> int:
    """Return the first bad sample after most of the links were last seen well.

    With sparse tests, the median of their first bad samples would be hours late.
    """
    last_good_samples = sorted(condition.before for condition in conditions)
    most_were_well_at = last_good_samples[(len(conditions) - 1) // 2]
    return min(condition.start for condition in conditions if condition.start > most_were_well_at)


def agreeing(table: Array, links: Array, fit: np.void) -> Array:
    """Return those of the links whose change in the table can have begun at the fit's onset.

    A link changed after its last good sample, `before`, and by its first bad one, `start`, which is 0 if it did not
    change. The onset may lie outside that gap by the fit's `slack`.
    """
    changes = table[links]
    has_changed = changes["start"] > 0
    was_well_before = changes["before"] - fit["slack"] < fit["onset"]
    was_bad_after = fit["onset"] <= changes["start"] + fit["slack"]
    return np.asarray(links[has_changed & was_well_before & was_bad_after])


def _table_with_onsets(conditions: dict[int, Condition], readings: Array) -> Array:
    """Make the scan's table from the time of each change.

    A proved change is taken to be as rare as proved changes have been on the other links. Its `rarity` is one over all
    the samples in which one could have begun, and the scan multiplies that by the number that did.
    """
    table = np.zeros(len(readings), scan.CHANGE)
    table["well_at"] = readings["well_at"]
    measured_links = int((readings["samples"] > 0).sum())
    links = list(conditions)
    # At a cold start a link has had fewer samples than the lookback holds.
    samples_judged = np.maximum(readings["samples"][links] - MIN_REFERENT, 1).tolist()
    rows = []
    for condition, judged in zip(conditions.values(), samples_judged, strict=True):
        chances = min(max(LOOKBACK / condition.cadence, MIN_REFERENT), judged)
        rarity = 1 / (measured_links * chances) if condition.is_proved else 0.0
        well_at = condition.before
        gap = condition.start - condition.before
        rows.append((condition.before, condition.start, well_at, condition.rate, rarity, gap))
    table[links] = rows
    return table


def _table_without_onsets(conditions: dict[int, Condition], readings: Array, tick: int) -> Array:
    """Make the scan's table as if every unwell link had changed at one time, so that only their number tells."""
    is_measured = readings["samples"] > 0
    links = list(conditions)
    table = np.zeros(len(readings), scan.CHANGE)
    table["well_at"] = np.where(is_measured, tick, 0)
    table["well_at"][links] = 0
    table["start"][links] = 1
    table["rate"][links] = 1.0
    table["rarity"][links] = 1 / (int(is_measured.sum()) + 1)
    table["gap"][links] = 1.0
    return table


def _demands(conditions: Sequence[Condition], price: float, settings: Settings, by_onset: bool) -> scan.Demands:
    """Say what a place must show. Its score must be above `floor`, which is the price of naming it."""
    min_links = settings.host_view.min_links
    min_share = settings.host_view.share
    if by_onset:
        tolerance = settings.incidents.onset_tolerance
        slacks = np.array([0, min(settings.verdict.persistence, tolerance) // 2, tolerance // 2])
        return scan.Demands(slacks, min_links, min_share, contrast=float(CONTRAST), floor=price)
    if all(condition.metric == "packet_loss" and condition.level >= HEAVY for condition in conditions):
        # Each of these links would be told anyway, so a place need only be likelier than a coincidence.
        price -= math.log(settings.incidents.odds)
        min_share = 0.0
    return scan.Demands(np.array([0]), min_links, min_share, contrast=float(CONTRAST**2), floor=price)


class Scanner:
    """Scores places on the conditions of one metric. Where a link has several conditions, the last one counts."""

    def __init__(
        self, conditions: Sequence[Condition], places: Places, tick: int, settings: Settings, by_onset: bool
    ) -> None:
        """Without `by_onset`, it does not matter when each link changed."""
        self.places = places
        self.by_onset = by_onset
        self.condition_of = {condition.link: condition for condition in conditions}
        self.readings = places.readings_of(conditions[0].metric)
        if by_onset:
            self.table = _table_with_onsets(self.condition_of, self.readings)
        else:
            self.table = _table_without_onsets(self.condition_of, self.readings, tick)
        price = price_of_a_place(places, settings)
        self.demands = _demands(list(self.condition_of.values()), price, settings, by_onset)

    @property
    def price(self) -> float:
        return self.demands.floor

    def worth(self, explanations: Sequence[Explanation]) -> float:
        """Return their scores together, less the price of each."""
        return sum(explanation.score - self.price for explanation in explanations)

    def fits(self, table: Array, numbers: Array, demands: scan.Demands) -> Array:
        """Return a `scan.FIT` for every place. Only those in `numbers` are tried, and all that fall short score 0."""
        fits = np.zeros(len(self.places.all), scan.FIT)
        scan.scan_places(table, self.places.membership, numbers, demands, fits)
        is_hit_in_part = (fits["changed"] < fits["well"]) & (demands.min_share > 0)
        scores = fits["score"] - _NARROWING * self.places.is_narrowed - PARTLY * is_hit_in_part
        for number in self.places.topology.whole_versions:
            fit = fits[number]
            if fit["changed"] < WHOLLY * (fit["changed"] + fit["well"]):
                scores[number] = 0  # Nobody can be called about a part of an IP version.
        fits["score"] = np.where(scores > demands.floor, scores, 0)
        return fits

    def changed_links(self, table: Array, number: int, fit: np.void) -> Array:
        """Return the links of the place with this number that changed at the fit's onset."""
        return agreeing(table, self.places.links_of(self.places.all[number]), fit)

    def fit_of_group(self, links: Array, changed: Array, busy: float, min_share: float) -> np.void:
        """Score any group of links as if it were a place. Only those in `changed` count as having changed.

        `busy` says how many times likelier than usual a link is taken to be to change by itself.
        """
        table = self.table.copy()
        left_out = links[~is_among(links, changed)]
        # The changes that are left out still show how often links change by themselves.
        proved_among_them = np.count_nonzero(table["rarity"][left_out])
        table["rate"] = busy * table["rate"]
        table["rarity"] = busy * table["rarity"] * (proved_among_them + 1)
        table["start"][left_out] = 0
        group = scan.Membership(offsets_of(np.array([len(links)])), links, np.ones(len(links)))
        fits = np.zeros(1, scan.FIT)
        scan.scan_places(table, group, np.array([0]), self.demands._replace(contrast=0.0, min_share=min_share), fits)
        return cast(np.void, fits[0])

    def explanation(self, suspects: list[Place], links: Array, fit: np.void, score: float) -> Explanation:
        conditions = [self.condition_of[link] for link in links.tolist()]
        share = float(fit["changed"] / (fit["changed"] + fit["well"]))
        return Explanation(suspects, conditions, onset_of(conditions), score, share)
