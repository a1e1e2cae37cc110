"""A fast `dataclasses.replace` for records, since a large mesh changes thousands of them at each tick.

mypy is shown the standard function, so that it checks the name and type of every field that is replaced.
"""

from typing import TYPE_CHECKING

__all__ = ["replace"]

# An interval caches these properties, and they are made from the fields below.
_CACHED_PROPERTIES = ("series", "link_key", "ends")
_FIELDS_BEHIND_CACHES = frozenset(("src", "dest", "ip_version", "test", "metric", "src_site", "dest_site"))

if TYPE_CHECKING:
    from dataclasses import replace
else:

    def replace(record, /, **changes):
        """Return a copy of a frozen dataclass with some fields changed. It is fast since it skips `__init__`."""
        values = record.__dict__ | changes
        if len(values) != len(record.__dict__):
            misspelt = min(changes.keys() - record.__dict__.keys())
            raise TypeError(f"{type(record).__name__} has no field {misspelt!r}")
        if not _FIELDS_BEHIND_CACHES.isdisjoint(changes):
            for name in _CACHED_PROPERTIES:
                values.pop(name, None)
        copy = object.__new__(type(record))
        object.__setattr__(copy, "__dict__", values)
        return copy
