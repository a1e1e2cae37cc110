"""Holds what every section of the settings shares: a base class, lists of names, and hints about misspelt words."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator


def close_match(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` most likely misspells, or None if no word is close."""
    matches = difflib.get_close_matches(word.lower(), sorted(known), n=1)
    return matches[0] if matches else None


def nearest(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the closest known word, or else all of them."""
    choices = sorted(known)
    match = close_match(word, choices)
    if match is None:
        return f"choose from {', '.join(choices)}"
    return f"did you mean {match!r}?"


def as_list(value: object) -> object:
    """Turn text such as `a,b`, or a lone number, into a list. Flags and environment variables give lists so."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    if isinstance(value, int | float):
        return [value]
    return value


Names = Annotated[list[str], BeforeValidator(as_list)]


class Section(BaseModel):
    """A section is a frozen group of settings. It refuses unknown keys, and its errors hide values, for secrets' sake.

    A section's class name is public: users read it in the message "should be a valid dictionary or instance of ...".
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _allow_empty_section(cls, value: Any) -> Any:
        """Read None as a section of defaults. YAML gives None for a heading whose lines are all commented out."""
        return {} if value is None else value
