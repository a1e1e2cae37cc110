"""Cuts a list into pages. A cursor names the last item given, so new records never make an item come twice."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Protocol

from ....conf import InputError
from ....pipeline.facts.records import BEFORE_ALL, Position
from ....pipeline.records.encoding import Json
from .shapes import LONGEST_PAGE

_CURSOR = re.compile(r"(?P<start>[0-9]{1,18})\.(?P<id>\w+)")


class Item(Protocol):
    def to_json(self) -> Json: ...


def bad_cursor() -> InputError:
    return InputError("that is no cursor; give the `next` of the answer before")


def position_of(cursor: str | None) -> Position:
    if not cursor:
        return BEFORE_ALL
    match = _CURSOR.fullmatch(cursor)
    if not match:
        raise bad_cursor()
    return Position(int(match["start"]), match["id"])


def cursor_of(position: Position) -> str:
    return f"{position.start}.{position.id}"


def page_of(items_with_cursors: Iterable[tuple[str, Item]], limit: int) -> Json:
    """Return the first items, and the last one's cursor if more follow."""
    length = min(limit, LONGEST_PAGE)
    taken = list(islice(items_with_cursors, length + 1))
    shown = taken[:length]
    last_cursor = shown[-1][0] if len(taken) > length else None
    return {"items": [item.to_json() for _, item in shown], "next": last_cursor}
