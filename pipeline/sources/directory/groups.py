"""Lists the members of a pSConfig group: the pairs of addresses, or the single ones, that a task is run for."""

from collections.abc import Iterator
from itertools import product

from .addresses import AddressBook, Endpoint, Selected
from .bounds import Allowance
from .template import Group


class Members:
    """The members of one group. Their number is known before any pair is made."""

    def __init__(self, group: Group, addresses: AddressBook, work: Allowance) -> None:
        self._group = group
        self._addresses = addresses
        is_disjoint = group.type == "disjoint"
        self._a_side = addresses.select(group.a_addresses if is_disjoint else group.addresses)
        self._b_side = addresses.select(group.b_addresses) if is_disjoint else self._a_side
        self._has_way_back = is_disjoint and not group.unidirectional  # A mesh has both ways among its a-to-b pairs.

        self._excluded: set[tuple[Selected, Selected]] = set()
        for rule in group.excludes:
            sources = addresses.select([rule.local_address])
            targets = addresses.select(rule.target_addresses)
            work.use(len(sources) * len(targets))
            self._excluded.update(product(sources, targets))

    @property
    def most(self) -> int:
        """How many there are before any is left out."""
        if self._group.type == "list":
            return len(self._a_side)
        one_way = len(self._a_side) * len(self._b_side)
        return 2 * one_way if self._has_way_back else one_way

    def __iter__(self) -> Iterator[list[Endpoint]]:
        """Yield the ends of each member: one in a list, and otherwise two. Disabled ones are left out."""
        if self._group.type == "list":
            for selected in self._a_side:
                if end := self._end(selected, far_end=None):
                    yield [end]
            return
        for first, second in self._pairs():
            is_excluded = (first, second) in self._excluded
            if is_excluded or self._addresses.are_the_same(first.name, second.name, self._group.excludes_self):
                continue
            first_end = self._end(first, far_end=second.name)
            second_end = self._end(second, far_end=first.name)
            if first_end and second_end:
                yield [first_end, second_end]

    def _end(self, selected: Selected, far_end: str | None) -> Endpoint | None:
        return self._addresses.endpoint(selected.name, selected.label or self._group.default_address_label, far_end)

    def _pairs(self) -> Iterator[tuple[Selected, Selected]]:
        """Yield each ordered pair of addresses once, even if they are on both sides."""
        if not self.most:
            return
        yield from product(self._a_side, self._b_side)
        if not self._has_way_back:
            return
        on_both_sides = set(self._a_side).intersection(self._b_side)
        for first, second in product(self._b_side, self._a_side):
            if first not in on_both_sides or second not in on_both_sides:
                yield first, second
