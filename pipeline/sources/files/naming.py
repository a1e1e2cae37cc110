"""Links that their files do not name: ends taken from paths, and equal names told apart by their folders."""

import re
from functools import cache

from ....conf import InputError
from ...measurements.mesh import Link
from .notes import shown
from .unpacking import bare_name

_FIELD = re.compile(r"(\{[^{}]*\}|\*)")


@cache
def _expressions(pattern: str) -> tuple[re.Pattern[str], ...]:
    """The reading with the shortest source, and that with the longest."""
    parts = _FIELD.split(pattern)
    if sorted(part for part in parts[1::2] if part != "*") != ["{dest}", "{src}"] or len(parts) > 9:
        raise InputError("--ends needs {src} and {dest} once each, and may have a * or two: '{src}-{dest}'")
    return tuple(
        re.compile(
            "".join(
                re.escape(x) if n % 2 == 0 else "[^/]*?" if x == "*" else f"(?P<{x[1:-1]}>[^/]+{lazy})"
                for n, x in enumerate(parts)
            )
        )
        for lazy in ("?", "")
    )


def path_parts(origin: str) -> list[str]:
    return [bare_name(each) for each in re.split("[/:]", origin)]


def with_ends(link: Link, origin: str, pattern: str) -> Link:
    """The pattern must fit the link's name, or else whole parts of its file's path; the last that fit count."""
    parts, depth = path_parts(origin), pattern.count("/") + 1
    expressions = _expressions(bare_name(pattern.replace("/", "\0")).replace("\0", "/"))
    for text in (link.src, *("/".join(parts[at : at + depth]) for at in range(len(parts) - depth, -1, -1))):
        shortest, longest = (each.fullmatch(text[:300]) for each in expressions)
        if shortest and longest:
            if shortest.groupdict() != longest.groupdict():
                raise InputError(f"{origin}: --ends fits {shown(text)} in more than one way; spell out more of it")
            return link._replace(src=shortest["src"], dest=shortest["dest"])
    raise InputError(f"{origin}: --ends {shown(pattern)} fits no part of this path")


def in_its_folder(link: Link, origin: str, others: list[str]) -> Link:
    """Named by as much of its path as tells it from the others."""
    own, rest = path_parts(origin), [path_parts(each) for each in others if each != origin]
    depth = next((n for n in range(2, len(own)) if all(each[-n:] != own[-n:] for each in rest)), len(own))
    name = "/".join([*own[-depth:-1], link.src])
    return link._replace(src=name, dest=name)
