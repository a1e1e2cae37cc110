"""The styles and scripts of the pages. The live pages serve them, and the report holds them inside itself."""

import base64
import posixpath
import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

from ...pipeline.measurements.mesh import digest

CONTENT_TYPES = {".css": "text/css", ".js": "text/javascript"}
_RELATIVE_IMPORT = re.compile(r'from "(?P<path>\.{1,2}/[\w/.-]+)"')
_EDITION_LENGTH = 8


@cache
def static_files() -> dict[str, str]:
    """Return the text of each style and script, by its path below `static/`."""
    return dict(sorted(_files_below(files(__package__) / "static", prefix="")))


def _files_below(folder: Traversable, prefix: str) -> Iterator[tuple[str, str]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _files_below(entry, f"{prefix}{entry.name}/")
        elif entry.name.endswith(tuple(CONTENT_TYPES)):
            yield prefix + entry.name, entry.read_text("utf-8")


@cache
def edition() -> str:
    """Return a digest of all the files. It is part of their address, so an upgrade never meets cached older ones."""
    return digest(*static_files().values())[:_EDITION_LENGTH]


def embedded_modules(entry: str) -> dict[str, str]:
    """Return an import map that holds a module, and all that it imports, as data addresses.

    A module in a data address has no folder, so each relative import becomes a name of the map.
    """
    addresses: dict[str, str] = {}
    waiting = [entry]
    while waiting:
        path = waiting.pop()
        if path in addresses:
            continue
        source, imported = _with_named_imports(path)
        addresses[path] = "data:text/javascript;base64," + base64.b64encode(source.encode()).decode()
        waiting += imported
    return addresses


def _with_named_imports(path: str) -> tuple[str, list[str]]:
    """Return a module's text with each import named by its path below `static/`, and those paths."""
    imported = []

    def name_import(match: re.Match[str]) -> str:
        name = posixpath.normpath(posixpath.join(posixpath.dirname(path), match["path"]))
        imported.append(name)
        return f'from "{name}"'

    return _RELATIVE_IMPORT.sub(name_import, static_files()[path]), imported
