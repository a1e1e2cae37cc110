"""Parses the YAML of settings, within limits of size, and with errors that do not quote the file."""

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from .decoding import decode
from .errors import InputError

_MIB = 1 << 20
MAX_BYTES = 1 * _MIB
MAX_DEPTH = 20
MAX_VALUES = 500_000
_NULL_SPELLINGS = ("", "~", "null")
_NO_BREAK_SPACE = "\u00a0"
Tree = dict[str, Any]  # This is settings as nested dictionaries, before the schema has checked them.


class _TextLoader(yaml.BaseLoader):
    """Leaves scalars as text for the schema to convert, so that a site called NO or 007 keeps its name."""

    def construct_scalar(self, node: yaml.ScalarNode | yaml.MappingNode) -> Any:
        """Return the scalar's text, or None for an unquoted null."""
        is_unquoted = isinstance(node, yaml.ScalarNode) and not node.style
        if is_unquoted and node.value in _NULL_SPELLINGS:
            return None
        return node.value

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        """Refuse a key that is given twice, of which PyYAML would silently keep the last."""
        seen_keys = set()
        for key, _ in node.value:
            if str(key.value) in seen_keys:
                raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
            seen_keys.add(str(key.value))
        return super().construct_mapping(node, deep)


class _OpenCollection(NamedTuple):
    """This is a list or a mapping whose end the parser has not reached yet."""

    anchor: str | None
    values_before: int


def _check_limits(text: str, origin: str) -> None:
    """Refuse YAML that is too deep or too large, before anything is built from it.

    An alias counts as all the values that it stands for, since a few lines of aliases can stand for billions.
    """
    value_count = 0
    open_collections: list[_OpenCollection] = []
    size_by_anchor: dict[str | None, int] = {}
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.AliasEvent):
            value_count += size_by_anchor.get(event.anchor, 1)
        else:
            value_count += 1

        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append(_OpenCollection(event.anchor, values_before=value_count))
        elif isinstance(event, yaml.CollectionEndEvent):
            collection = open_collections.pop()
            size_by_anchor[collection.anchor] = value_count - collection.values_before

        if len(open_collections) > MAX_DEPTH:
            raise InputError(f"{origin}: nested deeper than {MAX_DEPTH} levels")
        if value_count > MAX_VALUES:
            raise InputError(f"{origin}: holds over {MAX_VALUES:,} values once its aliases are written out")


def _describe_syntax_error(error: yaml.MarkedYAMLError, origin: str) -> str:
    """Say where and what the problem is. PyYAML's own text would quote the line, which may hold a password."""
    where = origin
    if error.problem_mark:
        where += f", line {error.problem_mark.line + 1}"
    message = f"{where}: {error.problem}"
    if "\\t" in str(error.problem):
        message += "; indent with spaces, not tabs"
    return message


def parse_yaml(text: str, origin: str) -> Any:
    """Return the YAML's content, with every scalar as text or None. `origin` names the text in an error's message."""
    try:
        _check_limits(text, origin)
        return yaml.load(text, _TextLoader)
    except InputError:  # It is a ValueError too, but has its message already.
        raise
    except yaml.MarkedYAMLError as error:
        raise InputError(_describe_syntax_error(error, origin)) from None
    except (yaml.YAMLError, ValueError):
        raise InputError(f"{origin}: holds a character that YAML does not allow") from None


def read_settings_file(path: Path) -> Tree:
    """Return the content of a settings file. No-break spaces, as in text pasted from a web page, count as spaces."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: a settings file may hold at most {MAX_BYTES // _MIB} MiB")
    text = decode(raw, encoding=None, origin=str(path), advice="save the file as UTF-8")
    tree = parse_yaml(text.replace(_NO_BREAK_SPACE, " "), origin=str(path)) or {}
    if not isinstance(tree, dict):
        raise InputError(f"{path}: expected lines of the form 'key: value'")
    return tree
