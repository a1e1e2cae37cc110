"""Writes what a page shows as JSON, for `?format=json` and for the drawings.

A dataclass is written field by field. The metadata here says where a field is written in another way.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import orjson

from ...pipeline.records.encoding import Json

INLINE = {"inline": True}  # The field's own fields are written in its place.
UNWRITTEN = {"unwritten": True}  # Only the templates use the field.


def called(name: str) -> dict[str, str]:
    """Return the metadata of a field that has another name in JSON."""
    return {"name": name}


def as_json(value: object) -> str:
    """Return the value as JSON. It has no "<", so no name in it can end the script element that holds it."""
    options = orjson.OPT_PASSTHROUGH_DATACLASS | orjson.OPT_SERIALIZE_NUMPY
    return orjson.dumps(value, default=_encodable, option=options).decode().replace("<", "\\u003c")


def fields_of(value: Any) -> Json:
    """Return a dataclass's fields by their names in JSON. Their values are left as they are."""
    written: Json = {}
    for field in fields(value):
        content = getattr(value, field.name)
        if field.metadata.get("unwritten"):
            continue
        if not field.metadata.get("inline"):
            written[field.metadata.get("name", field.name)] = content
        elif content is not None:
            written |= _encodable(content)
    return written


def _encodable(value: Any) -> Any:
    """Turn a value that orjson cannot write into one that it can."""
    if hasattr(value, "to_json"):
        return value.to_json()
    if is_dataclass(value):
        return fields_of(value)
    if isinstance(value, tuple):  # This is a named tuple.
        return list(value)
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")
