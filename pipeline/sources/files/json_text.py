"""Parses JSON text that holds one value, a value on each line, or several values in a row."""

import json
import re
from contextlib import suppress
from typing import Any

import orjson

from .notes import CUT_SHORT, Context

MAX_DEPTH = 32
_SEPARATORS = re.compile(r"[\s\x1e\ufeff]*")  # white space, record separators and byte order marks
_NOT_A_NUMBER = re.compile(r"(?<=[:,\[ ])(NaN|-?Infinity)(?=\s*[,}\]])")
_NEW_VALUE_ON_A_LINE = re.compile(r"\n[{\[]")
_ESCAPED_SURROGATE = re.compile(r"\\ud[89a-f]", re.I)


def _one_value(text: str) -> Any:
    """Parse one value. Python writes NaN for a missing number, which JSON does not have; it is read as null."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return orjson.loads(_NOT_A_NUMBER.sub("null", text))


def _after_separators(text: str, position: int) -> int:
    """Return where the next value starts, at or after `position`."""
    separators = _SEPARATORS.match(text, position)
    return separators.end() if separators else position


def _values_in_a_row(text: str, context: Context) -> list[Any]:
    """Parse values that follow each other, however they are laid out. A last one that is cut short is set aside."""
    values: list[Any] = []
    decoder = json.JSONDecoder()
    position = _after_separators(text, 0)
    while position < len(text):
        try:
            value, end = decoder.raw_decode(text, position)
        except RecursionError:
            raise context.error(f"is not valid JSON, or nested deeper than {MAX_DEPTH} levels") from None
        except json.JSONDecodeError as error:
            if not values or _NEW_VALUE_ON_A_LINE.search(text, position):
                raise context.error(f"is not valid JSON: {error.msg} on line {error.lineno}") from None
            context.notes.set_aside[CUT_SHORT] += 1
            break
        except ValueError as error:
            raise context.error(f"is not valid JSON: {str(error)[:100]}") from None
        values.append(value)
        position = _after_separators(text, end)

    if _ESCAPED_SURROGATE.search(text):  # unlike orjson, json lets half of a surrogate pair through
        values = json.loads(json.dumps(values, ensure_ascii=False).encode(errors="replace"))
    return values


def _values_by_line(text: str, context: Context) -> list[Any] | None:
    """Parse a value on each line, or return None if the text is laid out otherwise.

    A last line that is cut short is set aside.
    """
    all_lines = re.split("\r\n|\r|\n", text)
    lines = {number: line for number, line in enumerate(all_lines, 1) if line.strip()}
    values: list[Any] = []
    for number, line in lines.items():
        try:
            values.append(_one_value(line))
        except orjson.JSONDecodeError as error:
            if not values or "}{" in line:
                return None
            is_cut_short = number == max(lines) and line.count("{") != line.count("}")
            if not is_cut_short:
                raise context.error(f"line {number} is not valid JSON: {error.msg}") from None
            context.notes.set_aside[CUT_SHORT] += 1
    return values


def parse_values(text: str, context: Context) -> list[Any]:
    """Return the JSON values in the text. The fastest layout is tried first."""
    with suppress(orjson.JSONDecodeError):
        return [_one_value(text)]
    values = _values_by_line(text, context)
    if values is None:
        return _values_in_a_row(text, context)
    return values
