"""Remembers the archive's name for each address in the templates, so that commands know it without the archive."""

from collections.abc import Callable, Sequence
from pathlib import Path

import orjson

from ....conf.times import DAY
from ...measurements.planned import StoredName
from .keeping import keep

# This asks an archive for the names of some addresses, from a start to an end.
NameFinder = Callable[[Sequence[str], int, int], dict[str, StoredName]]
_NEVER = 0  # the time of an address that the archive has no document of


class AddressNames:
    """The names, as a file has them or as the archive has given them since."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._names = self._kept()

    @property
    def by_address(self) -> dict[str, str]:
        return {address: stored.name for address, stored in self._names.items()}

    def look_up(self, find_names: NameFinder, addresses: Sequence[str], until: int) -> None:
        """Ask the archive about the last day, and about all time for the addresses that it has not shown so far."""
        seen = {address: stored for address, stored in self._names.items() if stored.time != _NEVER}
        seen |= find_names(addresses, until - DAY, until)
        unseen = [address for address in addresses if address not in seen]
        seen |= find_names(unseen, _NEVER, until)
        self._names = {address: seen.get(address, StoredName(_NEVER, address)) for address in addresses}
        self._save()

    def _kept(self) -> dict[str, StoredName]:
        """Return the names in the file, or none if it is missing or damaged."""
        try:
            rows = orjson.loads(self._path.read_bytes())
            return {str(address): StoredName(int(time), str(name)) for address, time, name in rows}
        except (OSError, ValueError, TypeError):
            return {}

    def _save(self) -> None:
        """Write the file. A backfill learns the names of the past, which must not replace newer ones there."""
        kept = self._kept()
        rows = [[address, *max(stored, kept.get(address, stored))] for address, stored in self._names.items()]
        keep(self._path, orjson.dumps(rows))
