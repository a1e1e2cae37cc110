"""Settings from their four sources. Later ones win: preset, file, environment, command line."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args, get_origin

import yaml
from pydantic import BaseModel, ValidationError

from ..models import DETECTORS
from ..models.registry import plugins
from .decoding import decode
from .errors import InputError
from .section import nearest
from .settings import Settings

log = logging.getLogger(__name__)
_PREFIX = "MESHSIFT_"
_NOT_SETTINGS = ("MESHSIFT_CONFIG", "MESHSIFT_DATA", "MESHSIFT_TEST_")
_SURROGATE = re.compile("[\ud800-\udfff]")
MAX_BYTES = 1 << 20
MAX_DEPTH = 20
MAX_VALUES = 500_000
Tree = dict[str, Any]


class _TextLoader(yaml.BaseLoader):
    """Leaves scalars as text for the schema to convert, so that a site called NO or 007 keeps its name."""

    def construct_scalar(self, node: yaml.ScalarNode | yaml.MappingNode) -> Any:
        unquoted = isinstance(node, yaml.ScalarNode) and not node.style
        return None if unquoted and node.value in ("", "~", "null") else node.value

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _check_limits(text: str, origin: str) -> None:
    """Before anything is built. An alias counts as all the values that it stands for."""
    values, unclosed, size_of = 0, list[tuple[str | None, int]](), dict[str | None, int]()
    for event in yaml.parse(text, yaml.BaseLoader):
        values += size_of.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = unclosed.pop()
            size_of[anchor] = values - before
        if len(unclosed) > MAX_DEPTH:
            raise InputError(f"{origin}: nested deeper than {MAX_DEPTH} levels")
        if values > MAX_VALUES:
            raise InputError(f"{origin}: holds over {MAX_VALUES:,} values once its aliases are written out")


def _parse_yaml(text: str, origin: str) -> Any:
    try:
        _check_limits(text, origin)
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:  # its own text would quote the line, which may hold a password
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"{origin}{line}: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{origin}: holds a character that YAML does not allow") from None


def _read_file(path: Path) -> Tree:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: a settings file may hold at most {MAX_BYTES >> 20} MiB")
    text = decode(raw, None, str(path), "save the file as UTF-8").replace("\u00a0", " ")
    tree = _parse_yaml(text, str(path)) or {}
    if not isinstance(tree, dict):
        raise InputError(f"{path}: expected lines of the form 'key: value'")
    return tree


def _read_preset(name: str) -> Tree:
    presets = {item.name.removesuffix(".yaml"): item for item in (files(__package__) / "presets").iterdir()}
    if name not in presets:
        raise InputError(f"unknown preset {name!r}; {nearest(name, presets)}")
    return _parse_yaml(presets[name].read_text("utf-8"), name) or {}


def _merge(base: Tree, over: Tree) -> Tree:
    merged = dict(base)
    for key, value in over.items():
        below = merged.get(key)
        if isinstance(below, dict) and (value is None or isinstance(value, dict)):
            merged[key] = _merge(below, value or {})
        else:
            merged[key] = value
    return merged


def _nested(path: list[str], text: str) -> Tree:
    """One assignment as a tree. Secrets and patterns are taken as typed; other values may be YAML lists or mappings."""
    structured = text.lstrip()[:1] in ("[", "{") and path[-1] not in ("password", "api_key", "token", "ends")
    tree: Any = _parse_yaml(text, ".".join(path)) if structured else None if text in ("", "null") else text
    for key in reversed(path):
        tree = {key: tree}
    return dict(tree)


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)


def setting_paths(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    """Every key, dotted; `*` stands for a list position or a name of the user's choice."""
    for name, field in model.model_fields.items():
        section = next(_sections_in(field.annotation), None)
        if section is None:
            yield prefix + name
        else:
            yield from setting_paths(section, prefix + name + (".*." if get_origin(field.annotation) else "."))


def _from_environment(environment: Mapping[str, str]) -> Iterator[Tree]:
    flat = {path.replace(".", "_"): path for path in setting_paths()}
    for variable, text in sorted(environment.items()):
        if not variable.startswith(_PREFIX) or variable.startswith(_NOT_SETTINGS) or not text:
            continue
        name = variable.removeprefix(_PREFIX).lower()
        if "__" in name or name in flat:
            yield _nested(name.split("__") if "__" in name else flat[name].split("."), text)
        elif name.split("_")[0] in Settings.model_fields:
            raise InputError(f"unknown setting in {variable}; {nearest(name, flat)}")
        else:  # not refused: Kubernetes sets such variables for a service called meshsift
            log.warning("ignoring %s, which names no setting", variable)


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _texts_in(item)
    else:
        yield str(value)


def _explain(error: ValidationError, prefix: tuple[str, ...] = ()) -> InputError:
    problem = error.errors()[0]
    path = [*prefix, *map(str, problem["loc"])]
    if problem["type"] != "extra_forbidden":
        message = problem["msg"].removeprefix("Value error, ")
        return InputError(f"setting {'.'.join(path)}: {message}" if path else f"settings: {message}")
    parameters = [f"parameters.{name}.{key}" for name, kind in DETECTORS.items() for key in kind.model_fields]
    known = [key.split(".") for key in (*setting_paths(), *parameters)]
    depth = len(path) - 1
    siblings = {
        key[depth]
        for key in known
        if len(key) > depth and all(part in ("*", given) for part, given in zip(key, path[:-1], strict=False))
    }
    hint = nearest(path[-1], siblings)
    if not hint.startswith("did") and (leaf := nearest(path[-1], {key[-1] for key in known})).startswith("did"):
        hint = f"did you mean {next('.'.join(key) for key in known if repr(key[-1]) in leaf)!r}?"
    return InputError(f"unknown setting {'.'.join(path)!r}; {hint}")


def load_settings(
    config: Path | str | None = None,
    preset: str | None = None,
    overrides: Iterable[str] = (),
    environment: Mapping[str, str] | None = None,
) -> Settings:
    """Settings as the command line builds them. `overrides` are `key=value` texts, as for `--set`."""
    environment = os.environ if environment is None else environment
    config = config or environment.get("MESHSIFT_CONFIG")
    from_file = _read_file(Path(config)) if config else {}
    named_in_file = from_file.pop("preset", None)
    tree = _merge(_read_preset(preset or str(named_in_file or "default")), from_file)
    for layer in _from_environment(environment):
        tree = _merge(tree, layer)
    for assignment in overrides:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError("--set needs key=value, such as --set sensitivity=2")
        tree = _merge(tree, _nested(key.strip().split("."), text))

    if any(map(_SURROGATE.search, set(_texts_in(tree)))):  # a set, since aliases can repeat a long text
        raise InputError("a setting holds bytes that are not UTF-8; check the file, the environment and --set")
    try:
        settings = Settings.model_validate(tree)
    except ValidationError as error:
        raise _explain(error) from None
    for name in settings.parameters:
        if name not in DETECTORS and name in plugins():  # it is not in use, so it is not loaded
            continue
        if name not in DETECTORS:
            raise InputError(f"unknown setting 'parameters.{name}'; {nearest(name, DETECTORS)}")
        try:
            settings.detector(name)
        except ValidationError as error:
            raise _explain(error, ("parameters", name)) from None
    return settings
