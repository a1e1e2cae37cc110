"""Finding the id, host or site that an operator means by what they typed."""

from collections.abc import Iterable, Sequence

from ...conf import InputError
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Link
from ...pipeline.records import wording

_MOST_IN_A_MESSAGE = 5
_MOST_OFFERED = 8


class NotFound(InputError):
    """An id, host, site or time is unknown or ambiguous. Pages offer the `nearest` right ones in place of `given`."""

    def __init__(self, message: str, given: str = "", nearest: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.given = given
        self.nearest = nearest


def resolve(text: str, known: Sequence[str], what: str) -> str:
    """Return the known name that the text is, or is the start of. Case and a trailing dot do not matter.

    `what` says in an error what sort of name was looked for, such as "incident".
    """
    if text in known:
        return text
    wanted = text.lower().rstrip(".")
    by_lower_case = {name.lower(): name for name in known}
    if wanted in by_lower_case:
        return by_lower_case[wanted]

    starting = sorted(name for lower_case, name in by_lower_case.items() if wanted and lower_case.startswith(wanted))
    if len(starting) == 1:
        return starting[0]
    if starting:
        choices = wording.listed(starting, _MOST_IN_A_MESSAGE).replace(" and ", " or ")
        raise NotFound(f"the {what} {text!r} is ambiguous: it may be {choices}", text, starting[:_MOST_OFFERED])
    nearest = wording.nearest_names(text.rstrip("."), known)
    raise NotFound(f"there is no {what} {text!r}{wording.suggestion(nearest)}", text, nearest)


def names_in(links: Iterable[Link]) -> list[str]:
    """Return the links' sites and hosts, sorted."""
    names: set[str | None] = set()
    for link in links:
        names.update((link.src, link.dest, link.src_site, link.dest_site))
    return sorted(name for name in names if name)


def place_called(text: str, links: Sequence[Link], directory: Directory) -> str:
    """Return the site or host that the text means. An RC site stands for its network, if it has only one."""
    known = names_in(links)
    wanted = text.upper()
    networks = [name for name in known if wanted in map(str.upper, directory.names_of(name))]
    if len(networks) == 1:
        return networks[0]
    if networks and wanted not in map(str.upper, networks):
        raise NotFound(f"{text!r} has several networks: {wording.listed(networks, _MOST_OFFERED)}", text, networks)
    return resolve(text, known, "site or host")
