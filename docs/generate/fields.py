"""Reads what a model says of each of its fields: its description, its default and the values that it takes."""

import ast
import inspect
from collections.abc import Iterator
from decimal import Decimal
from functools import cache
from itertools import pairwise
from typing import Literal, get_args, get_origin

from pydantic import BaseModel, PlainSerializer
from pydantic.fields import FieldInfo

from meshsift.conf.times import format_duration, iso

from .markdown import Undescribed, code, one_of

_WORDS_BY_BOUND = {"ge": "at least", "gt": "over", "le": "at most", "lt": "under"}


@cache
def _docstrings_of_fields(model: type[BaseModel]) -> dict[str, str]:
    """Return the text under each field that this class itself defines.

    pydantic can read these too, but every command would then wait for that as it starts.
    """
    definition = ast.parse(inspect.getsource(model).strip()).body[0]
    docstrings = {}
    for field, following in pairwise(definition.body):
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr):
            docstrings[field.target.id] = " ".join(following.value.value.split())
    return docstrings


def owner_of(model: type[BaseModel], name: str) -> type[BaseModel]:
    """Return the class that defines a field: the model, or the base class that it has the field from."""
    return next(base for base in model.__mro__ if name in inspect.get_annotations(base))


def description_of(model: type[BaseModel], name: str) -> str:
    docstrings = _docstrings_of_fields(owner_of(model, name))
    if name not in docstrings:
        raise Undescribed(f"{model.__name__}.{name} has no docstring under it")
    return docstrings[name]


def _parts_of(annotation: object) -> Iterator[object]:
    """Yield an annotation, and all the types and constraints inside it."""
    yield annotation
    for argument in get_args(annotation):
        yield from _parts_of(argument)


def _is_written_by(field: FieldInfo, writer: object) -> bool:
    """Say whether this function turns the field's value into text. That tells durations and times from numbers."""
    parts = [*field.metadata, *_parts_of(field.annotation)]
    return any(isinstance(part, PlainSerializer) and part.func is writer for part in parts)


def as_written(value: object, field: FieldInfo) -> str:
    """Return a value as a user writes it, such as `20m`, `true` or `[a, b]`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return f"[{', '.join(value)}]"
    if _is_written_by(field, format_duration):
        return format_duration(value) if value else "0s"
    if isinstance(value, float):
        return f"{Decimal(str(value)).normalize():f}"
    return str(value)


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default in (None, [], {}) or isinstance(field.default, BaseModel):
        return ""
    return code(as_written(field.default, field))


def values_of(field: FieldInfo) -> str:
    """Say which values a field takes, such as "a duration, at least `1m`". It is empty for plain text."""
    phrases = []
    if _is_written_by(field, format_duration):
        phrases.append("a duration")
    if _is_written_by(field, iso):
        phrases.append("a time")
    origins = [get_origin(part) for part in _parts_of(field.annotation)]
    if list in origins and dict not in origins:
        phrases.append("a list")
    for part in _parts_of(field.annotation):
        if get_origin(part) is Literal:
            choices = one_of(get_args(part))
            phrases.append(f"by {choices}" if dict in origins else choices)
    for constraint in field.metadata:
        for bound, words in _WORDS_BY_BOUND.items():
            if hasattr(constraint, bound):
                phrases.append(f"{words} {code(as_written(getattr(constraint, bound), field))}")
    return ", ".join(phrases)
