"""Tells a place's incident by its harmed side, where the other side has suffered far less.

When all that a site receives slows to a sixth, what it sends often slows a little too. One figure for both would fit
neither, and "to and from" would send its operators the wrong way. Only the words and the listed links follow this rule.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from ...conf import Settings
from ...models.changes.steps import size_of
from ..evidence.readings import scale_of
from ..measurements.mesh import Link, link_from_listed
from ..places.topology import Topology
from ..records.fault import Fault
from ..records.parts import Place
from ..records.vocabulary import Side
from ..shares import is_half_or_more
from ..tuning import ALIKE, SHOWN
from .extent import Account, extent_of
from .troubles import Trouble, Troubles
from .updates import Degraded, LookedBack, Recovering, Update

_FEWEST_LINKS = 3  # A side with fewer does not outweigh the other.


class _OneSide:
    """The links that a site or host sends on, or those that it receives on."""

    def __init__(self, place: Place, side: Side, topology: Topology) -> None:
        self.side = side
        self._is_sending = side == Side.FROM
        self._owner = topology.owner(place)
        self._topology = topology

    def has(self, link: Link) -> bool:
        return self._has_ends(link.src, link.dest, link.ends)

    def _has_ends(self, src: str, dest: str, sites: tuple[str, str]) -> bool:
        src_site, dest_site = sites
        if self._is_sending:
            return self._owner == self._topology.site_of.get(src, src_site)
        return self._owner == self._topology.site_of.get(dest, dest_site)

    def _has_trouble(self, trouble: Trouble) -> bool:
        interval = trouble.interval
        return interval is not None and self._has_ends(interval.src or "", interval.dest or "", interval.ends)

    def troubles_among(self, troubles: Troubles) -> Troubles:
        kept = {metric: list(filter(self._has_trouble, of_metric)) for metric, of_metric in troubles.items()}
        return {metric: of_metric for metric, of_metric in kept.items() if of_metric}

    def of_fault(self, fault: Fault) -> Fault:
        """Return the fault with only this side's links."""
        numbers = self._topology.numbers
        links = []
        for listed in fault.extent.listed:
            number = numbers.get(listed.key)
            links.append(link_from_listed(listed) if number is None else self._topology.links[number])
        unwell = links[: fault.extent.unwell]
        extent = extent_of(filter(self.has, unwell), filter(self.has, links))
        return replace(fault, place=fault.place._replace(side=self.side), extent=extent)

    def of_account(self, account: Account) -> Account:
        links = list(filter(self.has, account.links))
        return Account(self.of_fault(account.fault), self.troubles_among(account.troubles), links, account.cause)


def _middle_size(troubles: Sequence[Trouble], settings: Settings) -> float:
    """Return the size of the change on the middle link. The troubles are of one metric."""
    scale = scale_of(troubles[0].metric, settings)
    return median(size_of(trouble.level, trouble.baseline, scale) for trouble in troubles)


def _outweighs(troubles: Troubles, others: Troubles, settings: Settings) -> bool:
    """Say whether one side's troubles are far larger than the other side's, on every metric that those have.

    A few bad links do not hide many that suffer less, so it needs half as many links as the other side.
    """
    for metric, of_other_side in others.items():
        of_this_side = troubles.get(metric, [])
        if len(of_this_side) < _FEWEST_LINKS or not is_half_or_more(len(of_this_side), of=len(of_other_side)):
            return False
        if _middle_size(of_this_side, settings) <= ALIKE * _middle_size(of_other_side, settings):
            return False
    return bool(others)


def _harmed_side(fault: Fault, spell: Troubles, topology: Topology, settings: Settings) -> _OneSide | None:
    """Return the side that has suffered far more over the spell than the other, if one has."""
    lists_every_link = len(fault.extent.listed) == fault.extent.count
    if not fault.place.is_end or not lists_every_link:
        return None
    outgoing = _OneSide(fault.place, Side.FROM, topology)
    incoming = _OneSide(fault.place, Side.TO, topology)
    of_outgoing = outgoing.troubles_among(spell)
    if not of_outgoing:  # A side can only outweigh one that has trouble too.
        return None
    of_incoming = incoming.troubles_among(spell)
    if _outweighs(of_outgoing, of_incoming, settings):
        return outgoing
    return incoming if _outweighs(of_incoming, of_outgoing, settings) else None


def by_its_harmed_side(update: Update, topology: Topology, settings: Settings) -> Update:
    """Return the update without the links of a side that has suffered far less, unless only those are still unwell."""
    match update:
        case Degraded():
            side = _harmed_side(update.fault, update.overall, topology, settings)
            if side and side.troubles_among(update.account.troubles):
                return replace(
                    update,
                    fault=side.of_fault(update.fault),
                    account=side.of_account(update.account),
                    overall=side.troubles_among(update.overall),
                )
        case LookedBack():
            if side := _harmed_side(update.fault, update.account.troubles, topology, settings):
                return LookedBack(side.of_fault(update.fault), side.of_account(update.account))
        case Recovering():
            if side := _harmed_side(update.fault, update.spell.troubles, topology, settings):
                return Recovering(side.of_fault(update.fault), side.of_account(update.spell))
    return update


def has_other_side_recovered(fault: Fault, topology: Topology) -> bool:
    """Say whether the fault names one side of its place, while a fair part of its links is on the other and well."""
    extent = fault.extent
    side = fault.place.side or Side.BOTH
    if not fault.place.is_end or side == Side.BOTH or not extent.recovered:
        return False
    on_named_side = _OneSide(fault.place, side, topology).of_fault(fault).extent.count
    return len(extent.listed) - on_named_side > SHOWN * on_named_side
