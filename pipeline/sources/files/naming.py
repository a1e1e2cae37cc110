"""Names the links that their files do not name, from the paths of those files."""

import re
from functools import cache

from ....conf import InputError
from ...measurements.mesh import Link
from .notes import shown
from .unpacking import bare_name

_FIELD = re.compile(r"(\{[^{}]*\}|\*)")  # {src}, {dest} or *
# These two limits keep the matching fast.
_MOST_FIELDS = 4
_LONGEST_NAME = 300  # characters


@cache
def _expression(pattern: str, shortest_first_end: bool) -> re.Pattern[str]:
    """Compile a pattern of `--ends`. Where a name can be split in several ways, the flag says which way is taken."""
    pieces = _FIELD.split(pattern)
    fields = pieces[1::2]
    named_fields = sorted(field for field in fields if field != "*")
    if named_fields != ["{dest}", "{src}"] or len(fields) > _MOST_FIELDS:
        raise InputError("--ends needs {src} and {dest} once each, and may have a * or two: '{src}-{dest}'")

    host = "[^/]+?" if shortest_first_end else "[^/]+"
    expression_of = {"*": "[^/]*?", "{src}": f"(?P<src>{host})", "{dest}": f"(?P<dest>{host})"}
    return re.compile("".join(expression_of.get(piece, re.escape(piece)) for piece in pieces))


def _without_endings(pattern: str) -> str:
    """Strip endings such as `.csv.gz` from a pattern. Its slashes are hidden meanwhile, so that its folders stay."""
    return bare_name(pattern.replace("/", "\0")).replace("\0", "/")


def _path_parts(origin: str) -> list[str]:
    """Split a file's origin into its folders, its archives and its own name, all without endings."""
    return [bare_name(part) for part in re.split("[/:]", origin)]


def _candidates(link: Link, origin: str, pattern: str) -> list[str]:
    """Return the link's name, then every stretch of the path that has as many parts as the pattern, last first."""
    parts = _path_parts(origin)
    depth = pattern.count("/") + 1
    starts = reversed(range(len(parts) - depth + 1))
    return [link.src] + ["/".join(parts[start : start + depth]) for start in starts]


def with_ends(link: Link, origin: str, pattern: str) -> Link:
    """Return the link with the ends that a pattern such as `{src}-{dest}` finds in its name, or else in its path."""
    bare_pattern = _without_endings(pattern)
    for text in _candidates(link, origin, pattern):
        shortest = _expression(bare_pattern, shortest_first_end=True).fullmatch(text[:_LONGEST_NAME])
        longest = _expression(bare_pattern, shortest_first_end=False).fullmatch(text[:_LONGEST_NAME])
        if not (shortest and longest):
            continue
        if shortest.groupdict() != longest.groupdict():
            raise InputError(f"{origin}: --ends fits {shown(text)} in more than one way; spell out more of it")
        return link._replace(src=shortest["src"], dest=shortest["dest"])
    raise InputError(f"{origin}: --ends {shown(pattern)} fits no part of this path")


def _telling_depth(parts: list[str], other_paths: list[list[str]]) -> int:
    """Return how many of a path's last parts it takes to tell it from the other paths. One folder always counts."""
    for depth in range(2, len(parts)):
        if all(other[-depth:] != parts[-depth:] for other in other_paths):
            return depth
    return len(parts)


def named_by_folder(link: Link, origin: str, all_origins: list[str]) -> Link:
    """Return the link with as many folders before its name as it takes to tell its file from the others."""
    parts = _path_parts(origin)
    other_paths = [_path_parts(other) for other in all_origins if other != origin]
    folders = parts[-_telling_depth(parts, other_paths) : -1]
    name = "/".join([*folders, link.src])
    return link._replace(src=name, dest=name)
