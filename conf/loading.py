"""Builds the settings from four sources. Later ones win: preset, file, environment, command line."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from pathlib import Path

from pydantic import ValidationError

from ..models import DETECTORS
from ..models.registry import plugins
from .errors import InputError
from .keys import explain, setting_paths
from .origin import Origin, keys_of
from .parsing import Tree, parse_yaml, read_settings_file
from .section import nearest
from .settings import Settings

log = logging.getLogger(__name__)
_VARIABLE_PREFIX = "MESHSIFT_"
_PREFIXES_OF_OTHER_VARIABLES = ("MESHSIFT_CONFIG", "MESHSIFT_DATA", "MESHSIFT_TEST_")
_KEYS_NEVER_PARSED = ("password", "api_key", "token", "ends")  # Secrets and patterns may start with a bracket.
_SURROGATE = re.compile("[\ud800-\udfff]")  # Python decodes bytes that are not UTF-8 to these characters.


def load_settings(
    config: Path | str | None = None,
    preset: str | None = None,
    overrides: Iterable[str] = (),
    environment: Mapping[str, str] | None = None,
) -> Settings:
    """Return the settings as the command line builds them. `overrides` are `key=value` texts, as for `--set`."""
    if environment is None:
        environment = os.environ
    config = config or environment.get("MESHSIFT_CONFIG")
    tree = _read_preset_and_file(preset, config)
    stated = keys_of(tree)
    overridden: frozenset[str] = frozenset()
    for assignment in [*_assignments_in_environment(environment), *map(_parse_override, overrides)]:
        tree = _merge(tree, assignment)
        overridden |= keys_of(assignment)

    _check_is_utf8(tree)
    try:
        settings = Settings.model_validate(tree)
    except ValidationError as error:
        raise explain(error) from None
    _check_detector_parameters(settings)
    return settings.with_origin(Origin(Path(config).absolute() if config else None, preset, stated, overridden))


def _read_preset_and_file(preset: str | None, config: Path | str | None) -> Tree:
    """Return the file's settings on top of a preset: the given one, or else the file's, or else the default."""
    from_file = read_settings_file(Path(config)) if config else {}
    preset_in_file = from_file.pop("preset", None)
    preset_name = preset or preset_in_file or "default"
    return _merge(_read_preset(str(preset_name)), from_file)


def _read_preset(name: str) -> Tree:
    folder = files(__package__) / "presets"
    presets = {file.name.removesuffix(".yaml"): file for file in folder.iterdir()}
    if name not in presets:
        raise InputError(f"unknown preset {name!r}; {nearest(name, presets)}")
    return parse_yaml(presets[name].read_text("utf-8"), origin=name) or {}


def _merge(earlier: Tree, later: Tree) -> Tree:
    """Return both trees as one, in which later values win. Sections merge key by key; an empty one changes nothing."""
    merged = dict(earlier)
    for key, value in later.items():
        earlier_value = merged.get(key)
        could_be_section = value is None or isinstance(value, dict)
        if isinstance(earlier_value, dict) and could_be_section:
            merged[key] = _merge(earlier_value, value or {})
        else:
            merged[key] = value
    return merged


def _assignments_in_environment(environment: Mapping[str, str]) -> Iterator[Tree]:
    """Yield a tree for each variable that names a setting: MESHSIFT_WINDOWS_TICK, or MESHSIFT_WINDOWS__TICK."""
    key_by_flat_name = {key.replace(".", "_"): key for key in setting_paths()}
    for variable, text in sorted(environment.items()):
        if not text or not _could_name_a_setting(variable):
            continue
        name = variable.removeprefix(_VARIABLE_PREFIX).lower()
        first_word, _, _ = name.partition("_")
        if "__" in name:
            yield _assignment(name.split("__"), text)
        elif name in key_by_flat_name:
            yield _assignment(key_by_flat_name[name].split("."), text)
        elif first_word in Settings.model_fields:
            raise InputError(f"unknown setting in {variable}; {nearest(name, key_by_flat_name)}")
        else:
            # This is no error, because Kubernetes sets such variables for a service called meshsift.
            log.warning("ignoring %s, which names no setting", variable)


def _could_name_a_setting(variable: str) -> bool:
    return variable.startswith(_VARIABLE_PREFIX) and not variable.startswith(_PREFIXES_OF_OTHER_VARIABLES)


def _parse_override(override: str) -> Tree:
    """Return the `key=value` of a `--set` flag as a tree."""
    key, equals_sign, text = override.partition("=")
    if not equals_sign:
        raise InputError("--set needs key=value, such as --set sensitivity=2")
    return _assignment(key.strip().split("."), text)


def _assignment(path: list[str], text: str) -> Tree:
    """Return a tree that sets one key: ["windows", "tick"] and "1h" give {"windows": {"tick": "1h"}}."""
    *sections, key = path
    tree: Tree = {key: _parse_value(path, text)}
    for section in reversed(sections):
        tree = {section: tree}
    return tree


def _parse_value(path: list[str], text: str) -> object:
    """Return the value typed for a key: None if it is empty or `null`, a YAML list or mapping, or else the text."""
    if text in ("", "null"):
        return None
    starts_with_bracket = text.lstrip().startswith(("[", "{"))
    if starts_with_bracket and path[-1] not in _KEYS_NEVER_PARSED:
        return parse_yaml(text, origin=".".join(path))
    return text


def _texts_in(value: object) -> Iterator[str]:
    """Yield every key and every scalar of a tree as text."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield str(key)
            yield from _texts_in(item)
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in(item)
    else:
        yield str(value)


def _check_is_utf8(tree: Tree) -> None:
    distinct_texts = set(_texts_in(tree))  # Aliases can repeat a long text many times.
    if any(_SURROGATE.search(text) for text in distinct_texts):
        raise InputError("a setting holds bytes that are not UTF-8; check the file, the environment and --set")


def _check_detector_parameters(settings: Settings) -> None:
    """Build each detector that is given parameters, so that a wrong one is refused before any tick runs."""
    for name in settings.parameters:
        if name not in DETECTORS:
            if name in plugins():  # The plug-in is installed but not in use, so it is not loaded.
                continue
            raise InputError(f"unknown setting 'parameters.{name}'; {nearest(name, DETECTORS)}")
        try:
            settings.detector(name)
        except ValidationError as error:
            raise explain(error, section=("parameters", name)) from None
