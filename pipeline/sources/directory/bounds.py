"""Bounds the memory and the time that a fetched document can take, before they are spent."""

from typing import Any

import orjson

from ....conf import InputError

MAX_BYTES = 32 << 20
JSON_MARKS = ",[{"
# A parser takes up to 200 bytes for each value, however few the value has in the text.
MOST_VALUES = 1_000_000
_DEEPEST_JSON = 64


def count_marks(text: str, marks: str) -> int:
    """Return how often these characters occur. If they part a format's values, the text has no more values."""
    return sum(map(text.count, marks))


def require_few_values(count: int, most: int = MOST_VALUES) -> None:
    if count > most:
        raise InputError(f"holds over {most:,} values")


def _require_shallow(document: object) -> None:
    """Refuse JSON that is nested so deeply that code which follows it could run out of stack."""
    level = [document]
    for _ in range(_DEEPEST_JSON):
        deeper: list[object] = []
        for value in level:
            if isinstance(value, dict):
                deeper += value.values()
            elif isinstance(value, list):
                deeper += value
        if not deeper:
            return
        level = deeper
    raise InputError(f"is nested over {_DEEPEST_JSON} levels deep")


def parse_json(text: str) -> Any:
    """Parse JSON, with an error for the user if it is not valid, too large or too deep."""
    require_few_values(count_marks(text, JSON_MARKS))
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError(f"is not valid JSON ({error.msg}); it may be cut short") from None
    _require_shallow(document)
    return document


class Allowance:
    """An amount that all parts of one document share. Using more refuses the document."""

    def __init__(self, amount: int, refusal: str) -> None:
        self._left = amount
        self._refusal = refusal

    def use(self, amount: int = 1) -> None:
        self._left -= amount
        if self._left < 0:
            raise InputError(self._refusal)
