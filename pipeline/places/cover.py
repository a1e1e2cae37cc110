"""The fewest places that explain some links' conditions, beyond what chance gives in a mesh of this size.

Naming a place has a price, the log of the odds against chance times the places tried. An explanation is worth its
scores less its prices.
"""

import math
from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush
from typing import cast

import numpy as np

from ...models.changes.loss import HEAVY
from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ...models.compiled import Array, offsets_of
from ...models.places import scan
from ..evidence.conditions import Condition
from ..measurements.mesh import METRICS
from ..records.findings import Place
from ..tuning import ALIKE, AS_LIKELY, BUSY, CONTRAST, PARTLY, SEGMENT_PLACES, WHOLLY
from .claim import Claim, Situation
from .topology import SEGMENT

_NARROWING = math.log(3)  # a place is tried with IPv4, with IPv6 and with both


def price_of_a_place(now: Situation) -> float:
    tried = int((now.places.tried >= now.settings.host_view.min_links).sum())
    return math.log(max(tried, 1) * now.settings.incidents.odds)


def onset_of(conditions: Sequence[Condition]) -> int:
    """The first bad sample after most links were last seen well. With sparse tests the median would be hours late."""
    well = sorted(each.before for each in conditions)[(len(conditions) - 1) // 2]
    return min(each.start for each in conditions if each.start > well)


def _log_ways(among: int, chosen: int) -> float:
    return math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)


def _entropy(changed: int, share: float | None) -> float:
    """What a score pays for not knowing which links of the place are hit."""
    return -changed * (math.log(share) + (1 - share) / share * math.log(1 - share)) if share and share < 1 else 0.0


def _agreeing(table: Array, links: Array, fit: np.void) -> Array:
    own, onset, slack = table[links], fit["onset"], fit["slack"]
    return np.asarray(links[(own["start"] > 0) & (own["before"] - slack < onset) & (onset <= own["start"] + slack)])


class Cover:
    """For one metric, with at most one condition of each link. Without `onsets`, only their number tells."""

    def __init__(self, conditions: Sequence[Condition], now: Situation, onsets: bool) -> None:
        self._places, self._onsets, settings = now.places, onsets, now.settings
        self._of_link, self._price = {each.link: each for each in conditions}, price_of_a_place(now)
        series, links = now.places.series[:, METRICS.index(conditions[0].metric)], [*self._of_link]
        self._measured, own = series["samples"] > 0, self._of_link.values()
        self._history = series["last_seen"] - series["first_seen"]
        self._table = table = np.zeros(len(series), scan.CHANGE)
        tolerance, live = settings.incidents.onset_tolerance, int(self._measured.sum())
        slacks = [0, min(settings.verdict.persistence, tolerance) // 2, tolerance // 2]
        if onsets:
            # Passing its own verdict is as rare for a link as it has been for the others, over the lookback.
            table["well_at"] = series["well_at"]
            seen = np.maximum(series["samples"][links] - MIN_REFERENT, 1).tolist()  # fewer, at a cold start
            chances = (min(max(LOOKBACK / x.cadence, MIN_REFERENT), most) for x, most in zip(own, seen, strict=True))
            rarity = (x.is_proved / (live * count) for x, count in zip(own, chances, strict=True))
            rows = zip(own, rarity, strict=True)
            table[links] = [(x.before, x.start, x.before, x.rate, rare, x.start - x.before) for x, rare in rows]
        else:
            table["well_at"], slacks = self._measured * now.tick, [0]
            table[links] = 0, 1, 0, 1.0, 1 / (live + 1), 1.0
        least, share = settings.host_view.min_links, settings.host_view.share
        if not onsets and all(x.metric == "packet_loss" and x.level >= HEAVY for x in own):
            # Each of these would be told anyway, so a place need only be likelier than a coincidence.
            self._price, share = self._price - math.log(settings.incidents.odds), 0.0
        self._demands = scan.Demands(
            np.array(slacks), least, share, float(CONTRAST if onsets else CONTRAST**2), self._price
        )

    def _fits(self, table: Array, which: Array, demands: scan.Demands) -> Array:
        fits = np.zeros(len(self._places.all), scan.FIT)
        scan.scan_places(table, self._places.membership, which, demands, fits)
        partly = (fits["changed"] < fits["well"]) & (demands.min_share > 0)
        scores = fits["score"] - _NARROWING * self._places.narrowed - PARTLY * partly
        for number in self._places.topology.whole_versions:  # nobody can be called about part of an IP version
            scores[number] *= fits["changed"][number] >= WHOLLY * (fits["changed"][number] + fits["well"][number])
        fits["score"] = np.where(scores > demands.floor, scores, 0)
        return fits

    def _changed(self, table: Array, number: int, fit: np.void) -> Array:
        return _agreeing(table, self._places.links_of(self._places.all[number]), fit)

    def _claim(self, suspects: list[Place], links: Array, fit: np.void, score: float) -> Claim:
        conditions, share = (
            [self._of_link[link] for link in links.tolist()],
            fit["changed"] / (fit["changed"] + fit["well"]),
        )
        return Claim(suspects[0], conditions, onset_of(conditions), score=score, share=float(share), suspects=suspects)

    def _take_best(self, table: Array, which: Array, demands: scan.Demands) -> Iterator[Claim]:
        """Each in turn takes its links from `table`. That lowers other scores, so only the leaders are scored anew."""
        scores = self._fits(table, which, demands)["score"].round(6)
        queue = [(-float(scores[number]), number) for number in np.flatnonzero(scores).tolist()]
        heapify(queue)
        while queue:
            top, leaders = -queue[0][0], []
            while queue and -queue[0][0] >= top - AS_LIKELY:
                leaders.append(heappop(queue)[1])
            fits = self._fits(table, np.array(leaders), demands)
            ranked = sorted((-round(float(fits["score"][n]), 6), n) for n in leaders if fits["score"][n])
            if ranked and -ranked[0][0] >= top:
                best, *others = (n for score, n in ranked if score <= ranked[0][0] + AS_LIKELY)
                links = self._changed(table, best, fits[best])
                same = [n for n in others if np.isin(self._changed(table, n, fits[n]), links).mean() > 0.5]
                yield self._claim([self._places.all[n] for n in (best, *same)], links, fits[best], -ranked.pop(0)[0])
                near = fits[best].copy()
                near["slack"] = demands.slacks.max()
                taken = self._changed(table, best, near)
                table["start"][taken] = table["well_at"][taken] = 0
            for each in ranked:
                heappush(queue, each)

    def _greedy(self, *first: tuple[Array, float]) -> list[Claim]:
        """`first` are places to try before all others, with the share of their links that must have changed."""
        table, found = self._table.copy(), list[Claim]()
        for which, share in (*first, (np.arange(len(self._places.all) - 1), self._demands.min_share)):
            while np.count_nonzero(table["start"]) >= self._demands.min_links:
                if not (more := [*self._take_best(table, which, self._demands._replace(min_share=share))]):
                    break
                found += more
        for claim in found[:-1]:  # each was scored while the links of later ones still passed for chance
            alone, number = table.copy(), self._places.number_of[claim.place]
            alone[claim.links] = self._table[claim.links]
            fits = self._fits(alone, np.array([number]), self._demands._replace(contrast=0.0))
            claim.score = max(claim.score, float(fits["score"][number]))
        return found

    def _worth(self, claims: Sequence[Claim]) -> float:
        return sum(each.score - self._price for each in claims)

    def _core(self, links: Array) -> Array:
        """The links whose source and destination both have a second changed partner among them."""
        sites = self._places.topology.sites
        while len(links):
            pairs = np.unique(sites[links], axis=0)
            keep = np.logical_and(*(np.bincount(pairs[:, end])[sites[links, end]] > 1 for end in (0, 1)))
            if keep.all():
                break
            links = links[keep]
        return links

    def _fit_within(self, links: Array, changed: Array, busy: float, min_share: float) -> np.void:
        table, fits, others = self._table.copy(), np.zeros(1, scan.FIT), np.setdiff1d(links, changed)
        hidden = np.count_nonzero(table["rarity"][others])  # they still show how often links change by themselves
        table["rate"], table["rarity"] = busy * table["rate"], busy * table["rarity"] * (hidden + 1)
        table["start"][others] = 0
        members = scan.Membership(offsets_of(np.array([len(links)])), links, np.ones(len(links)))
        scan.scan_places(table, members, np.array([0]), self._demands._replace(contrast=0.0, min_share=min_share), fits)
        return cast(np.void, fits[0])

    def _segment(self, together: Array) -> tuple[Claim, float] | None:
        """From one group of sites to another; and the price of listing the two groups, which its score has paid."""
        sites = self._places.topology.sites
        if not len(core := self._core(together)):
            return None
        fit = self._fit_within(self._places.between(core), core, 1.0, self._demands.min_share)
        names = sum(_log_ways(*(len(np.unique(sites[x, end])) for x in (self._measured, core))) for end in (0, 1))
        touching, score = np.isin(sites[together], sites[core]).any(axis=1), float(fit["score"]) - names
        return (self._claim([SEGMENT], together[touching], fit, score), names) if score > self._price else None

    def _scattered(self, found: Sequence[Claim]) -> list[Claim]:
        """Links that have nothing in common but the moment are one event, if each is proved and chance cannot do it."""
        taken, everywhere = {x for claim in found for x in claim.conditions}, np.arange(len(self._table))
        left = np.array(
            [n for n, x in self._of_link.items() if x.is_proved and not x.is_sparse and x not in taken], int
        )
        left = left[self._history[left] >= LOOKBACK]  # with less, chance cannot be judged yet
        if not (fit := self._fit_within(everywhere, left, BUSY, 0.0))["score"]:
            return []
        return [self._claim([SEGMENT], _agreeing(self._table, np.sort(left), fit), fit, float(fit["score"]))]

    def _segments(self) -> Iterator[tuple[Claim, float]]:
        """Around each onset that stands out anywhere, among the links that changed by a like size."""
        table, everywhere = self._table.copy(), np.arange(len(self._table))
        fits = self._fits(table, np.arange(len(self._places.all)), self._demands._replace(min_share=0.0, contrast=0.0))
        for number in np.argsort(-fits["score"].round(6), kind="stable")[: np.count_nonzero(fits["score"])].tolist():
            if len(seeds := self._changed(table, number, fits[number])) >= self._demands.min_links:
                typical = np.median([self._of_link[link].size for link in seeds.tolist()])
                links = _agreeing(table, everywhere, fits[number])
                sizes = np.array([self._of_link[link].size for link in links.tolist()])
                alike = links[(sizes <= ALIKE * typical) & (typical <= ALIKE * sizes)]
                table["start"][alike] = 0
                if segment := self._segment(alike):
                    yield segment

    def _spare_each_other(self, parts: Sequence[Claim]) -> bool:
        """Sites that are wholly unwell by faults of their own would be so towards each other too."""
        topology = self._places.topology
        sites = {topology.owner(x.place) for x in parts if x.place.is_end and (x.share or 0) >= WHOLLY}
        own = {link for each in parts for link in self._places.links_of(each.place).tolist()}
        between = self._table[[n for n in own if len(sites.intersection(topology.links[n].ends)) == 2]]
        return len(between) > 1 and not between["start"].any() and between["well_at"].min() >= parts[0].onset

    def claims(self) -> list[Claim]:
        """Greed can take one large place for two small ones, so whole places, and whole sites, are tried first too."""
        found, ends = self._greedy(), np.arange(len(self._places.topology.ends))
        if any((each.share or 0) < WHOLLY for each in found):
            found = max(found, self._greedy((np.arange(len(self._places.all) - 1), WHOLLY)), key=self._worth)
        if not all(each.place.is_end for each in found):
            found = max(found, self._greedy((ends, WHOLLY)), key=self._worth)
        for segment, names in self._segments() if self._onsets else ():
            inside = {*segment.conditions}
            parts = [x for x in found if 2 * len(inside.intersection(x.conditions)) >= len(x.conditions)]
            others = {each for claim in found if claim not in parts for each in claim.conditions}
            segment.score *= len(inside - others) / len(inside)
            # It has the evidence of the places that it would replace, and says more closely which links are hit.
            evidence = sum(x.score + _entropy(len(x.conditions), x.share) for x in parts)
            count = sum(len(each.conditions) for each in parts)
            segment.score = max(segment.score, evidence - _entropy(count, segment.share) - names)
            nobody_to_call = (SEGMENT_PLACES - 1) * self._price * bool(parts)
            if self._worth([segment]) - nobody_to_call > self._worth(parts) or self._spare_each_other(parts):
                inside = inside.union(*(each.conditions for each in parts)) - others
                segment.conditions = sorted(inside, key=lambda each: each.link)
                found = [*(each for each in found if each not in parts), segment]
        return found + self._scattered(found) if self._onsets else found
