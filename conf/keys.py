"""Lists the keys of the settings, and explains what is wrong with a key or its value."""

from collections.abc import Iterator, Sequence
from typing import get_args, get_origin

from pydantic import BaseModel, ValidationError

from ..models import DETECTORS
from .errors import InputError
from .section import close_match, nearest
from .settings import Settings

_ANY_NAME = "*"
KeyPath = Sequence[str]  # It holds the parts of a dotted key, such as ["windows", "tick"].


def section_in(annotation: object) -> type[BaseModel] | None:
    """Return the first section that a field's type names, such as Mute for `list[Mute]`, or None for a plain value."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in get_args(annotation):
        section = section_in(argument)
        if section is not None:
            return section
    return None


def setting_paths(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    """Yield every key with dots, such as `notify.*.url`. `*` stands for a list position or a name that users choose."""
    for name, field in model.model_fields.items():
        path = prefix + name
        section = section_in(field.annotation)
        if section is None:
            yield path
        elif get_origin(field.annotation):  # The field is a list or a dictionary of sections.
            yield from setting_paths(section, prefix=f"{path}.{_ANY_NAME}.")
        else:
            yield from setting_paths(section, prefix=f"{path}.")


def _known_paths() -> list[KeyPath]:
    """Return the path of every setting, and then of every parameter of a loaded detector."""
    dotted_keys = list(setting_paths())
    for name, detector_class in DETECTORS.items():
        dotted_keys += [f"parameters.{name}.{parameter}" for parameter in detector_class.model_fields]
    return [key.split(".") for key in dotted_keys]


def _is_inside(path: KeyPath, section: KeyPath) -> bool:
    """Tell whether a known path lies in the section, as `notify.*.url` lies in `notify.ops`."""
    if len(path) <= len(section):
        return False
    return all(known in (_ANY_NAME, given) for known, given in zip(path, section, strict=False))


def _hint_for_unknown_key(path: KeyPath) -> str:
    """Suggest a similar key of the same section, or else of any section, or else list the section's keys."""
    *section, name = path
    known_paths = _known_paths()
    siblings = {known[len(section)] for known in known_paths if _is_inside(known, section)}
    if close_match(name, siblings) is None:
        similar_name = close_match(name, {known[-1] for known in known_paths})
        for known in known_paths:
            if known[-1] == similar_name:
                return f"did you mean {'.'.join(known)!r}?"
    return nearest(name, siblings)


def explain(error: ValidationError, section: KeyPath = ()) -> InputError:
    """Put the first problem that pydantic found into one line. `section` is the path of what was validated."""
    problem = error.errors()[0]
    path = [*section, *map(str, problem["loc"])]
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        return InputError(f"unknown setting {key!r}; {_hint_for_unknown_key(path)}")
    message = problem["msg"].removeprefix("Value error, ")
    if not path:
        return InputError(f"settings: {message}")
    return InputError(f"setting {key}: {message}")
